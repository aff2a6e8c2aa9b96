"""Large fronts and the order of minimum fill, against dense linear algebra."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

from lgr.optimisers import ldl


def saddle(random, n, m, density):
    """A KKT matrix with an indefinite Hessian that has zeros on its diagonal, and the partners."""
    W = sparse.random_array(
        (n, n), density=density, random_state=random, data_sampler=random.standard_normal
    )
    W = W + W.T + sparse.diags_array(random.normal(size=n) * (np.arange(n) >= m // 2))
    A = sparse.eye_array(m, n) + sparse.random_array((m, n), density=density, random_state=random)
    return sparse.block_array([[W, A.T], [A, None]]).tocoo(), np.r_[:n, :m]


@pytest.mark.parametrize("order", ["one front", "two fronts", "minimum fill"])
@pytest.mark.parametrize("seed", range(12))
def test_solution_and_inertia(seed, order):
    random = np.random.default_rng(seed)
    n = random.integers(30, 200)
    matrix, partners = saddle(random, n, random.integers(1, n), random.choice([0.01, 0.03, 0.3]))
    size, lower = matrix.shape[0], sparse.tril(matrix)
    stages = [random.integers(1 + (order == "two fronts"), size=size)]
    if order == "minimum fill":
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


def entries(graph, ranks):
    """Of L below its diagonal."""
    analysis = ldl.analyse(graph.shape[0], *graph.coords, np.argsort(np.argsort(ranks)))
    return analysis.border_starts[-1]


def ranks_of(graph, turns=None):
    rows, columns = ldl.joined([graph.coords])
    return ldl.minimum_fill(rows, columns, np.arange(graph.shape[0]), turns)[1]


def grid(*sides):
    graph = sparse.eye_array(1)
    for side in sides:
        graph = sparse.kronsum(graph, sparse.eye_array(side, k=-1))
    return graph.tocoo()


@pytest.mark.parametrize("seed", range(5))
def test_a_tree_has_no_fill(seed):
    random, children = np.random.default_rng(seed), np.arange(1, 300)
    names = random.permutation(300)
    edges = names[children], names[random.integers(children)]
    tree = sparse.coo_array((np.ones(299), edges), (300, 300))
    assert entries(tree, ranks_of(tree)) == 299


@pytest.mark.parametrize("sides", [(40, 40), (11, 11, 11), (300, 5), None])
def test_no_more_fill_than_superlus_minimum_degree(sides):
    graph = grid(*sides) if sides else sparse.random_array((600, 600), density=4e-3, random_state=0)
    matrix = (graph + graph.T + 100 * sparse.eye_array(graph.shape[0])).tocsc()
    theirs = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).perm_c
    assert entries(graph, ranks_of(graph)) < 1.1 * entries(graph, theirs)


def test_unknowns_with_a_turn_wait_for_it():
    turns = np.zeros(400, np.intp)
    turns[[7, 300, 123]] = 2, 3, 1
    assert np.argsort(ranks_of(grid(20, 20), turns))[-3:].tolist() == [123, 7, 300]
