import numpy as np
import pytest
from scipy import linalg, sparse

import lgr
from lgr.optimisers import ldl
from lgr.optimisers.ipopt import hook
from problems import climb, goddard, robot, station

needs_hook = pytest.mark.skipif(not hook.available(), reason="this IPOPT has no hook for MA27")


def backward_error(matrix, x, b):
    return np.abs(matrix @ x - b).max() / (
        np.abs(matrix).sum(axis=1).max() * np.abs(x).max() + np.abs(b).max()
    )


def saddle_point(rng, singular):
    """[[H, J'], [J, 0]] with an indefinite H that has zeros on its diagonal."""
    n = rng.integers(2, 60)
    m = rng.integers(2, n + 1)
    H = rng.normal(size=(n, n)) * (rng.random((n, n)) < rng.uniform(0.02, 0.5))
    J = rng.normal(size=(m, n)) * (rng.random((m, n)) < 0.15) + np.eye(m, n)[:, rng.permutation(n)]
    if singular:
        J[-1] = rng.normal(size=m - 1) * (rng.random(m - 1) < 0.3) @ J[:-1]
    return np.block([[H + H.T, J.T], [J, np.zeros((m, m))]])


@pytest.mark.parametrize("spread", [0, 8])
@pytest.mark.parametrize("singular", [False, True])
def test_saddle_point_matrices(singular, spread):
    verdicts = []
    for seed in range(300):
        rng = np.random.default_rng(seed)
        balanced = saddle_point(rng, singular)
        size, eigenvalues = len(balanced), np.linalg.eigvalsh(balanced)
        scale = 10.0 ** rng.uniform(-spread, spread, size)  # A congruence keeps the inertia.
        matrix = balanced * scale * scale[:, None]
        rows, columns = np.nonzero(np.tril(matrix))
        stages = rng.integers(ldl.ANYWHERE, rng.integers(1, 20), size)
        # Each entry is given as two halves, one in each triangle.
        factors = ldl.Factors(ldl.analyse(size, np.r_[rows, columns], np.r_[columns, rows], stages))
        inertia = factors.factor(np.tile(matrix[rows, columns] / 2, 2))
        verdicts.append(inertia is None)
        if np.abs(eigenvalues).min() < 1e-14:
            assert inertia is None, seed
        elif inertia is not None:
            assert inertia == ((eigenvalues > 0).sum(), (eigenvalues < 0).sum()), seed
            b = matrix @ rng.normal(size=size)
            assert backward_error(matrix, factors.solve(b), b) < 1e-10, seed
        elif not spread:
            assert np.abs(eigenvalues).min() < 1e-10, seed
    assert all(verdicts) if singular else np.mean(verdicts) < 0.3


def test_bad_input():
    factors = ldl.Factors(ldl.analyse(2, [0, 1], [0, 1], [0, 1]))
    assert factors.factor([1, np.nan]) is None and factors.factor([1, 0]) is None
    for call in (
        lambda: factors.solve([1, 1]),
        lambda: factors.factor([1]),
        lambda: ldl.analyse(2, [2], [0], [0, 0]),
    ):
        with pytest.raises(ValueError):
            call()


@needs_hook
@pytest.mark.parametrize("module", [robot, climb, station, goddard])
def test_matrices_of_real_runs(module, monkeypatch):
    seen, factor = [], ldl.Factors.factor

    def spy(self, values, *tests):
        seen.append((self.analysis, values.copy(), tests))
        return factor(self, values, *tests)

    monkeypatch.setattr(ldl.Factors, "factor", spy)
    lgr.solve(module.build(), mesh=lgr.Mesh.uniform(3), refine=False)
    monkeypatch.undo()
    for analysis, values, tests in seen:
        size, triangle = len(analysis.order), np.bincount(analysis.places, values)
        lower = sparse.csc_array(
            (triangle, analysis.rows, analysis.column_starts), (size, size)
        ).toarray()
        position = np.argsort(analysis.order)
        matrix = (lower + np.tril(lower, -1).T)[np.ix_(position, position)]
        factors = ldl.Factors(analysis)
        inertia = factors.factor(values, *tests)
        scale = factors.storage.scale[position]
        eigenvalues = linalg.eigvalsh(matrix * scale * scale[:, None])
        if np.abs(eigenvalues).min() > 1e-13:  # Below that the reference has no sign either.
            assert inertia.negative == (eigenvalues < 0).sum()
        b = np.cos(np.arange(size))
        assert inertia is None or backward_error(matrix, factors.solve(b), b) < 1e-10
