"""Models that people bring from elsewhere work, or are told what to change."""

import warnings

import numpy as np
import pytest
import sympy
from scipy.interpolate import interp1d
from scipy.spatial.transform import Rotation

import lgr

A = -np.eye(3)


def filled(x, u):
    rates = np.zeros(3)
    rates[0], rates[1], rates[2] = x[1], x[2], u
    return rates


FOR_ONE_POINT = {
    "filled": filled,
    "dot": lambda x, u: u - np.dot(x, x) * x,
    "cross": lambda x, u: u + np.cross([0, 0, 1.0], x),
    "quadratic form": lambda x, u: u + (x @ A @ x) * x,
    "input matrix": lambda x, u: A @ x + np.ones((3, 1)) @ u,
    "solve": lambda x, u: np.linalg.solve(np.array([[2 + x[0]] * 3] * 3), x),
    "reshape": lambda x, u: A @ x.reshape(3, 1) + u,
    "norm": lambda x, u: u - np.linalg.norm(x) * x,
    "constant vector": lambda x, u: u + x + np.array([0, 0, 9.8]),
    "max": lambda x, u: x + max(u, 0),
}


@pytest.mark.parametrize("way", FOR_ONE_POINT)
def test_a_model_for_one_point_is_told_of_the_last_axis(one_state, way):
    problem = one_state(
        lambda t, y, u, s: FOR_ONE_POINT[way](y.x, u.u), x=lgr.State(size=3, initial=1)
    )
    with pytest.raises((ValueError, TypeError)) as caught:
        lgr.solve(problem)
    text = str(caught.value) + str(getattr(caught.value, "__notes__", ""))
    assert "last axis" in text and "one_point" in text


def test_an_array_with_a_constant_entry(solved, one_state):
    """Rest to rest over a unit distance costs 12."""
    x = lgr.State(size=3, initial=0, final=lgr.between([1, 0, -1], [1, 0, 1]))
    solution = solved(one_state(lambda t, y, u, s: np.array([y.x[1], u.u, 0]), x=x), 12)
    assert solution.methods["dynamics"] == "fused"


def test_a_lambdified_matrix_with_a_constant_entry(solved, cart):
    """The mass matrix's inverse has 1 / 2 in its corner wherever x is, so the cost is 4 * 12."""
    x = sympy.Symbol("x")
    mass = sympy.lambdify([x], sympy.Matrix([[2, 0], [sympy.cos(x), 3]]), cse=True)

    def rate(t, y, u, s):
        force = np.array([u.u, y.v]).T[..., None]
        return np.linalg.solve(np.moveaxis(mass(y.x), -1, 0), force)[:, 0, 0]

    solution = solved(cart(lambda t, y, u, s: u.u**2, rate=rate, u=lgr.Control(), tf=1), 48)
    assert solution.methods["dynamics"] == "fused"


TABLE = interp1d([-9, 0, 3, 9], [-9, 0, 3, 9], "cubic", fill_value="extrapolate")
OPAQUE = {
    "lift": lambda x: -TABLE(x),
    "black_box": lambda x: Rotation.from_euler("zy", x.T).apply([1, 0, 0]).T[:2],
}


@pytest.mark.parametrize("advice", OPAQUE)
def test_the_fall_backs_advice_fits_its_cause(one_state, advice):
    problem = one_state(
        lambda t, y, u, s: OPAQUE[advice](y.x) + u.u, x=lgr.State(size=2, initial=1)
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert lgr.solve(problem).success
    (warning,) = caught
    assert advice in str(warning.message).rpartition(", line ")[2]
