"""Points at which other tools have given NaN or a wrong derivative."""

import numpy as np
import pytest

import hyperarray as ha

INF = np.inf


def squared_in_place(x):
    x *= x
    return x[0]


def overwrites_its_input(x):
    x[0] = np.sin(x[0])
    return x[0]


def with_out(x):
    np.multiply(x, x, out=x)
    return np.add(x[0], 1, out=np.zeros_like(x[0]), where=x[0] > 0)


def exponents(x):
    return (x[0] ** np.array([[0.0], [1.0], [2.0]])).sum(axis=0)


def norm(x):
    return np.linalg.norm(x, axis=0)


# function, point, value, gradient, Hessian
CASES = {
    "square at zero": (
        lambda x: (1 - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2, [0, 0], 1, [-2, 0], [[2, 0], [0, 200]]),
    "zeroth power": (lambda x: x[0] ** 0, [0], 1, [0], [[0]]),
    "first power": (lambda x: x[0] ** 1, [0], 0, [1], [[0]]),
    "array of exponents": (exponents, [0], 1, [1], [[2]]),
    "negative base": (lambda x: x[0] ** 2.0, [-2], 4, [-4], [[2]]),
    "negative base, array": (lambda x: (x ** np.array([[3.0]]))[0], [-2], -8, [12], [[-12]]),
    "power 1.5": (lambda x: x[0] ** 1.5, [0], 0, [0], [[INF]]),
    "power 2.5": (lambda x: x[0] ** 2.5, [0], 0, [0], [[0]]),
    "zero base": (lambda x: x[0] ** x[1], [0, 3], 0, [0, 0], [[0, 0], [0, 0]]),
    "infinite slope": (lambda x: np.sqrt(x[0]) + x[1], [0, 1], 1, [INF, 1], [[-INF, 0], [0, 0]]),
    "infinite slope, product": (
        lambda x: np.sqrt(x[0]) * x[1], [0, 2], 0, [INF, 0], [[-INF, INF], [INF, 0]]),
    "arcsin at one": (lambda x: np.arcsin(x[0]) + x[1], [1, 0], np.pi / 2, [INF, 1], [[INF, 0], [0, 0]]),
    "branch not taken": (lambda x: np.where(x[0] > 0, np.sqrt(x[0]), 0), [-3], 0, [0], [[0]]),
    "pole not taken": (lambda x: np.where(x[0] != 0, 1 / x[0], x[0]), [0], 0, [1], [[0]]),
    "contact force": (lambda x: np.maximum(x[0], 0) ** 1.5, [-1], 0, [0], [[0]]),
    "clipped arccos": (lambda x: np.arccos(np.clip(x[0], -1, 1)), [2], 0, [0], [[0]]),
    "squared norm": (lambda x: 0.5 * norm(x) ** 2, [0, 0], 0, [0, 0], [[1, 0], [0, 1]]),
    "norm at the origin": (norm, [0, 0], 0, [0, 0], [[0, 0], [0, 0]]),
    "hypot at the origin": (lambda x: np.hypot(*x), [0, 0], 0, [0, 0], [[0, 0], [0, 0]]),
    "drag at rest": (lambda x: norm(x) * x[0], [0, 0], 0, [0, 0], [[0, 0], [0, 0]]),
    "mixed drag at rest": (lambda x: norm(np.stack([x[0] + 1e-4 * x[1], x[1]])) * x[0], [0, 0], 0, [0, 0], [[0, 0], [0, 0]]),
    "second quadrant": (
        lambda x: np.arctan2(x[1], x[0]), [-2, 3], 2.158798930342464, [-3 / 13, -2 / 13],
        np.array([[-12, 5], [5, 12]]) / 169),
    "abs": (lambda x: abs(x[0]), [-2], 2, [-1], [[0]]),
    "abs at zero": (lambda x: abs(x[0]), [0], 0, [1], [[0]]),
    "abs squared": (lambda x: abs(x[0]) ** 2, [0], 0, [0], [[2]]),
    "logaddexp tie": (lambda x: np.logaddexp(0, x[0]), [0], np.log(2), [0.5], [[0.25]]),
    "softplus by hand": (
        lambda x: np.maximum(0, x[0]) + np.log1p(np.exp(-abs(x[0]))), [0], np.log(2), [0.5], [[0.25]]),
    "max plus min": (lambda x: np.maximum(*x) + np.minimum(*x), [1, 1], 2, [1, 1], [[0, 0], [0, 0]]),
    "fmax skips NaN": (lambda x: np.fmax(np.log(x[0]), x[0]), [-1], -1, [1], [[0]]),
    "product with a zero": (lambda x: np.prod(x, axis=0), [0, 3], 0, [3, 0], [[0, 1], [1, 0]]),
    "in place": (squared_in_place, [3], 9, [6], [[2]]),
    "out and where": (with_out, [3], 10, [6], [[2]]),
    "overwritten input": (overwrites_its_input, [1.2], np.sin(1.2), [np.cos(1.2)], [[-np.sin(1.2)]]),
    "mask as a factor": (lambda x: (abs(x[1]) <= 1) * x[0], [5, 2], 0, [0, 0], [[0, 0], [0, 0]]),
    "sum of masks": (lambda x: ((x[0] > 0) + (x[0] > 1)) * x[0], [2], 2, [1], [[0]]),
    "a square is not negative": (lambda x: np.where(x[0] * x[0] >= 0, x[0], 7), [0], 0, [1], [[0]]),
    "real part": (lambda x: x[0].real ** 2 + np.real(x[0]), [3], 12, [7], [[2]]),
    "singular determinant": (
        lambda x: np.linalg.det(np.array([[x[0], x[1]], [x[1], x[0]]]).T), [0, 0], 0, [0, 0],
        [[2, 0], [0, -2]]),
}  # fmt: skip


@pytest.mark.parametrize("method", ["fused", "hd", "bc"])
@pytest.mark.parametrize("name", CASES)
def test_hard_case(name, method):
    function, point, *expected = CASES[name]
    x = np.array(point, dtype=float)
    for found, right in zip(ha.derivatives(function, x, method), expected, strict=True):
        np.testing.assert_allclose(found, right, rtol=1e-14, atol=1e-15)
    np.testing.assert_array_equal(x, point)


@pytest.mark.parametrize("method", ["fused", "hd", "bc"])
@pytest.mark.parametrize("function", [np.log, np.log2, np.log1p, np.sqrt, np.arcsin, np.arctanh])
def test_outside_the_domain_everything_is_nan(function, method):
    assert all(np.isnan(a).all() for a in ha.derivatives(lambda x: function(x[0]), [-2.0], method))


def test_raw_numbers_keep_an_infinite_slope_to_its_own_direction():
    z = np.sqrt(ha.HyperDual(0.0, e1=0, e2=1)) * ha.HyperDual(2.0) + ha.HyperDual(1.0, e1=1)
    assert (z.real, z.e1, z.e2, z.e12) == (1, 1, INF, 0)
