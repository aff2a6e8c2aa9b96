import numpy as np
import pytest

import lgr
from lgr.mesh.radau import radau


@pytest.mark.parametrize("n", [1, 2, 3, 5, 14, 60, 200])
def test_radau_rule_is_exact_for_polynomials(n):
    support, weights, D = radau(n)
    for degree in {0, n - 1, 2 * n - 2}:
        exact = (1 + (-1) ** degree) / (degree + 1)
        assert weights @ support[:-1] ** degree == pytest.approx(exact, abs=1e-10)
    np.testing.assert_allclose(D @ support**n, n * support[:-1] ** (n - 1), atol=1e-11 * n**2)


def test_three_points_in_closed_form():
    root = np.sqrt(6)
    np.testing.assert_allclose(radau(3).support, [-1, (1 - root) / 5, (1 + root) / 5, 1])
    np.testing.assert_allclose(radau(3).weights, [2 / 9, (16 + root) / 18, (16 - root) / 18])


def test_interpolation_reproduces_polynomials():
    mesh, at = lgr.Mesh([0, 0.2, 0.7, 1], [3, 6, 4]), np.linspace(0, 1, 41)
    np.testing.assert_allclose(
        mesh.interpolate(mesh.fractions[None] ** 3, at)[0], at**3, atol=1e-14
    )
    controls = mesh.fractions[None, :-1] ** 2
    np.testing.assert_allclose(mesh.interpolate(controls, at)[0], at**2, atol=1e-14)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: lgr.Mesh([0, 2], 3), "from 0 to 1"),
        (lambda: lgr.Mesh([0, 0.5, 0.5, 1], 3), "increase"),
        (lambda: lgr.Mesh([0, np.nan, 1], 3), "NaN"),
        (lambda: lgr.Mesh([0, 0.5, 1], [3, 3, 3]), "each of the 2 intervals"),
        (lambda: lgr.Mesh([0, 1], 2.5), "whole"),
        (lambda: lgr.Mesh.uniform(0), "at least 1"),
        (lambda: lgr.Mesh.uniform(10**12), "limit of 1,000,000"),
        (lambda: lgr.Mesh.uniform(3, 10**6), "limit of 200"),
        (lambda: lgr.Mesh.uniform(10**5, 100), "total of points"),
    ],
)
def test_wrong_meshes(make, message):
    with pytest.raises(lgr.ProblemError, match=message):
        make()
