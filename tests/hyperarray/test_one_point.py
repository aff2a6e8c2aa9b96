"""Functions for one point, against the same ones in vectorised numpy."""

import math
from math import exp
from types import SimpleNamespace

import numpy as np
import pytest
import sympy

from hyperarray import RecordingError, derivatives, one_point

A = np.array([[1.0, 2, 0], [0, -1, 3], [4, 0, 1]])
X = np.random.default_rng(0).uniform(-2, 2, (3, 40))


def filled(x):
    rates = np.zeros(3)
    rates[0], rates[1:] = x[1] * x[2], np.sin(x[:2])
    rates += 1
    return rates


def mass_matrix(x):
    mass = np.array([[3.0, 0], [0, 2]])
    mass[0, 1] = mass[1, 0] = math.cos(x[0])
    return np.linalg.solve(mass, x[1:])


def by_hand(x):
    c = np.cos(x[0])
    return np.array([2 * x[1] - c * x[2], 3 * x[2] - c * x[1]]) / (6 - c * c)


def layers(x):
    if x[0] < -1:
        return exp(x[1])
    elif x[0] < 0.5 and not x[2] > 0:
        return math.log(x[0] + 2, 10) * x[1]
    elif x[0] >= -1:
        return float(x[2]) ** 3


def aliased(x):
    first = total = x[0]
    for value in x[1:]:
        total += value**2
    return first * total


def guarded(x):
    if x[0] < -5:
        raise ValueError("out of range")
    return math.sqrt(x[0] + 5) if isinstance(x[0], float) else 0.0


@one_point
def inner(v):
    return v @ v if v[0] > 0 else v[1]


SYMBOLS = sympy.symbols("a b c")
EXPRESSION = sympy.Piecewise(
    (sympy.sin(SYMBOLS[0]) * SYMBOLS[1], SYMBOLS[2] > 0), (SYMBOLS[0] ** 2, True)
)
BY_MATH = sympy.lambdify(SYMBOLS, EXPRESSION, "math")
MATRIX = sympy.lambdify(SYMBOLS, sympy.Matrix([EXPRESSION, 2]), "numpy")


def piecewise(x):
    return np.where(x[2] > 0, np.sin(x[0]) * x[1], x[0] ** 2)


BUFFER = np.zeros(2)


def reusing(x):
    BUFFER[0], BUFFER[1] = x[1] * x[2], -x[0]
    return BUFFER


def catching(x):
    try:
        return math.asin(x[0]) * math.log(x[1])
    except ValueError:
        return x[2] ** 2


def overflowing(x):
    try:
        return x[2] * (exp(710 if x[0] > 0.5 else x[0]) > 0)
    except OverflowError:
        return x[1]


PAIRS = {
    "a reused array": (reusing, lambda x: np.array([x[1] * x[2], -x[0]])),
    "a domain error that is caught": (
        catching,
        lambda x: np.where(
            (abs(x[0]) > 1) | (x[1] <= 0),
            x[2] ** 2,
            np.arcsin(np.clip(x[0], -1, 1)) * np.log(abs(x[1])),
        ),
    ),
    "an overflow that is caught": (
        overflowing,
        lambda x: np.where(x[0] > 0.5, x[1], x[2]),
    ),
    "dot": (lambda x: np.dot(x, x) * x, lambda x: (x * x).sum(axis=0) * x),
    "cross": (
        lambda x: np.cross([0, 0, 1.0], x * x[0]),
        lambda x: np.array([-x[1], x[0], 0 * x[0]]) * x[0],
    ),
    "matrix": (lambda x: A @ x * (x @ A @ x), lambda x: A @ x * (x * (A @ x)).sum(axis=0)),
    "norm": (lambda x: x / np.linalg.norm(x), lambda x: x / np.linalg.norm(x, axis=0)),
    "filled": (filled, lambda x: 1 + np.array([x[1] * x[2], np.sin(x[0]), np.sin(x[1])])),
    "solve": (mass_matrix, by_hand),
    "min and max": (
        lambda x: max(min(x[0], x[1] ** 2, 1), -0.5) * max(x),
        lambda x: np.clip(np.minimum(x[0], x[1] ** 2), -0.5, 1) * x.max(axis=0),
    ),
    "math": (
        lambda x: math.atan2(x[0], math.hypot(x[1], x[2], 1)) + math.pi,
        lambda x: np.arctan2(x[0], np.sqrt(x[1] ** 2 + x[2] ** 2 + 1)) + np.pi,
    ),
    "if": (
        layers,
        lambda x: np.where(
            x[0] < -1,
            np.exp(x[1]),
            np.where((x[0] < 0.5) & (x[2] <= 0), np.log10(x[0] + 2) * x[1], x[2] ** 3),
        ),
    ),
    "+= on a scalar": (aliased, lambda x: x[0] * (x[0] + x[1] ** 2 + x[2] ** 2)),
    "a path that raises": (guarded, lambda x: np.sqrt(x[0] + 5)),
    "nested": (lambda x: 2 * inner(x), lambda x: 2 * np.where(x[0] > 0, (x * x).sum(axis=0), x[1])),
    "lambdify for math": (lambda x: BY_MATH(*x), piecewise),
    "lambdified matrix": (lambda x: MATRIX(*x), lambda x: np.array([piecewise(x), 2 + 0 * x[0]])),
}


@pytest.mark.parametrize("method", ["fused", "hd", "bc", "ec"])
@pytest.mark.parametrize("name", PAIRS)
def test_values_and_derivatives(name, method):
    single, vectorised = PAIRS[name]
    tolerance = 2e-4 if method == "ec" else 1e-11
    np.testing.assert_allclose(one_point(single)(X), vectorised(X), atol=1e-13)
    for ours, truth in zip(
        derivatives(one_point(single), X, method), derivatives(vectorised, X, "hd"), strict=True
    ):
        np.testing.assert_allclose(ours, truth, rtol=tolerance, atol=tolerance)


def test_a_point_outside_maths_domain_is_nan():
    np.testing.assert_equal(one_point(lambda x: math.sqrt(x))(np.array([4.0, -1])), [2, np.nan])


def test_too_many_paths():
    def halved(x):
        value = x[0]
        while value > 1e-3:
            value = value / 2
        return value

    with pytest.raises(RecordingError, match=r"over 256 paths.*while value"):
        derivatives(one_point(halved), X, "fused")


def test_arguments_in_containers():
    larger = one_point(
        lambda named, listed: named.a if named.a > listed[0]["b"] else listed[0]["b"]
    )
    value, first, _ = derivatives(
        lambda x: larger(SimpleNamespace(a=x[0]), [{"b": x[1]}]), X, "fused"
    )
    np.testing.assert_array_equal(value, X[:2].max(axis=0))
    np.testing.assert_array_equal(first[0], X[0] > X[1])
