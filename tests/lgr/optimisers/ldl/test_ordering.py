"""Large fronts and the order of minimum degree, against dense linear algebra."""

import numpy as np
import pytest
from scipy import sparse

from lgr.optimisers import ldl


def saddle(random, n, m, density):
    """A KKT matrix with an indefinite Hessian that has zeros on its diagonal, and the partners."""
    W = sparse.random_array(
        (n, n), density=density, random_state=random, data_sampler=random.standard_normal
    )
    W = W + W.T + sparse.diags_array(random.normal(size=n) * (np.arange(n) >= m // 2))
    A = sparse.eye_array(m, n) + sparse.random_array((m, n), density=density, random_state=random)
    return sparse.block_array([[W, A.T], [A, None]]).tocoo(), np.r_[:n, :m]


@pytest.mark.parametrize("order", ["one front", "two fronts", "minimum degree"])
@pytest.mark.parametrize("seed", range(12))
def test_solution_and_inertia(seed, order):
    random = np.random.default_rng(seed)
    n = random.integers(30, 200)
    matrix, partners = saddle(random, n, random.integers(1, n), random.choice([0.01, 0.03, 0.3]))
    size, lower = matrix.shape[0], sparse.tril(matrix)
    stages = [random.integers(1 + (order == "two fronts"), size=size)]
    if order == "minimum degree":
        stages = ldl.minimum_fill(*lower.coords, partners)[:2]
    factors = ldl.Factors(ldl.analyse(size, *lower.coords, *stages))
    assert factors.factor(lower.data).negative == (np.linalg.eigvalsh(matrix.toarray()) < 0).sum()
    x = random.normal(size=size)
    np.testing.assert_allclose(factors.solve(matrix @ x), x, atol=1e-6)


def cost_of(matrix):
    rows, columns = sparse.tril(matrix).coords
    stages, ranks, cost = ldl.minimum_fill(rows, columns, np.arange(matrix.shape[0]))
    assert ldl.predicted_cost(
        ldl.analyse(matrix.shape[0], rows, columns, stages, ranks)
    ) == pytest.approx(cost)
    return cost


def test_members_that_share_a_few_unknowns_add_up():
    def arrow(members):
        chain = sparse.diags_array([1.0, 1.0], offsets=[0, -1], shape=(20, 20))
        shared = sparse.hstack([sparse.eye_array(20)] * members)
        return sparse.block_array(
            [[sparse.block_diag([chain] * members), shared.T], [shared, None]]
        )

    assert cost_of(arrow(500)) < 12 * cost_of(arrow(50))
