"""Operations that a recording keeps whole, against the same unrolled and against hyper-dual arrays."""

import numpy as np
import pytest
from scipy import sparse, special

import hyperarray as ha
import lgr
from bench.peers.small.on_hyperlgr import matrix_problem
from hyperarray.whole import choice

RANDOM = np.random.default_rng(0)
W1, W2, W3, BIAS = (
    RANDOM.normal(size=s) / s[-1] ** 0.5 for s in [(32, 6), (32, 32), (3, 32), (32, 1)]
)
BAND = np.eye(6) * 4 + np.eye(6, k=1)
WIDE = sparse.random(40, 64, density=0.2, random_state=0, format="csr")
GRID = np.linspace(0.5, 1.5, 12)[:, None]


def network(x, activation=np.tanh):
    return W3 @ activation(W2 @ activation(W1 @ x + BIAS))


def mass(x):
    return np.moveaxis(np.cos(x[:, None] - x) * x[:, None] + 7 * np.eye(6)[..., None], -1, 0)


def masked(x):
    hidden = W1 @ x
    hidden[hidden < 0] = 0
    return W3 @ hidden**2


def pairs(x):
    y = np.concatenate([x, x**2])
    return (np.sin(y[:, None] - GRID * y) * y * np.tri(12)[..., None]).sum(axis=1)[:4]


MODELS = {
    "network": network,
    "relu": lambda x: network(x, lambda z: np.maximum(z, 0.1 * z) ** 2),
    "mask": masked,
    "softplus and sigmoid": lambda x: W3 @ special.expit(W2 @ np.log(1 + np.exp(W1 @ x))),
    "by rows": lambda x: (np.tanh(np.tanh(x.T @ W1.T) @ W2.T) @ W3.T).T,
    "einsum": lambda x: np.einsum("ij,jp->ip", W3, np.sin(np.einsum("jp,ij->ip", x, W1))),
    "between scalar code": lambda x: np.clip(network(np.sin(x) * x[0])[:2] * x[1:3], -0.1, 5) ** 2,
    "twice": lambda x: network(np.concatenate([network(x), x[:3]])),
    "gated": lambda x: ((W1 @ x) * (W2 @ (W1 @ x)) / (9 + (W1 @ x) ** 2)).mean(axis=0),
    "one point": ha.one_point(lambda x: (2 if x[0] > 1 else 1) * W3 @ np.tanh(W2 @ np.tanh(W1 @ x))),
    "sparse": lambda x: (WIDE @ np.sin(np.concatenate([W1, -W1]) @ x))[:5],
    "solve": lambda x: np.linalg.solve(mass(x), (x**2).T[..., None])[..., 0].T,
    "inverse": lambda x: np.linalg.inv(mass(x))[:, :2, 3].T,
    "triangular": lambda x: np.linalg.solve(BAND * np.exp(x).T[:, None], np.eye(6)[:, 4:] + x.T[..., None])[..., 0].T,
    "pairs": pairs,
}  # fmt: skip


def unrolled(monkeypatch):
    for name in ("OUTER", "ENTRIES", "ROWS", "ORDER"):
        monkeypatch.setattr(choice, name, 10**9)


def evaluator(f, x, method="fused"):
    return ha.as_method(method).prepare(ha.Model(lambda z: np.atleast_2d(ha.adapt(f)(z)), x))


@pytest.mark.parametrize("name", MODELS)
def test_whole_equals_unrolled(name, monkeypatch):
    f, x = MODELS[name], np.random.default_rng(1).uniform(0.5, 1.5, (6, 23))
    whole = evaluator(f, x)
    unrolled(monkeypatch)
    plain = evaluator(f, x)
    assert whole.graph.tape and not plain.graph.tape
    assert {*zip(*whole.sparsity.first, strict=True)} <= {*zip(*plain.sparsity.first, strict=True)}
    weights = np.cos(np.arange(whole.model.outputs * 23)).reshape(-1, 23)

    def jacobian(own):
        dense = np.zeros((own.model.outputs, 6, 23))
        dense[tuple(own.sparsity.first)] = own.first(x)
        return dense

    def hessian(own):
        dense = np.zeros((6, 6, 23))
        dense[tuple(own.sparsity.pairs)] = own.hessian(x, weights)
        return dense

    for read in (lambda own: own.values(x), jacobian, hessian):
        np.testing.assert_allclose(
            read(whole), expected := read(plain), rtol=0, atol=1e-12 * np.abs(expected).max()
        )


@pytest.mark.parametrize("name", MODELS)
def test_every_method_agrees(name):
    x = np.random.default_rng(1).uniform(0.5, 1.5, (6, 3))
    expected = ha.derivatives(MODELS[name], x, "fused")
    for method, slack in (("hd", 1e-12), ("bc", 1e-12), ("ec", 1e-4)):
        for ours, theirs in zip(ha.derivatives(MODELS[name], x, method), expected, strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=0, atol=slack * np.abs(theirs).max())


@pytest.mark.parametrize("method", ["fused", "hd", "bc"])
@pytest.mark.parametrize("product", [
    lambda m, x: sparse.csr_array(m) @ x,
    lambda m, x: sparse.coo_matrix(m).dot(x),
    lambda m, x: sparse.csc_matrix(m) * x,
    lambda m, x: (x.T @ sparse.dia_array(m).T).T,
    lambda m, x: m @ x,
])  # fmt: skip
def test_a_sparse_matrix_keeps_its_pattern(method, product):
    matrix, x = np.eye(60, k=1) - 2 * np.eye(60), np.random.default_rng(1).uniform(1, 2, (60, 23))
    found = evaluator(lambda z: product(matrix, z**2), x, method)
    rows, columns = matrix.nonzero()
    np.testing.assert_array_equal(found.sparsity.first, [rows, columns])
    np.testing.assert_allclose(found.first(x), 2 * matrix[rows, columns, None] * x[columns])


@pytest.mark.parametrize("method", ["fused", "hd", "bc"])
@pytest.mark.parametrize("upper", [False, True])
def test_cholesky(method, upper):
    def square(x):
        return mass(x) + mass(x).mT

    def product(x):
        factor = np.linalg.cholesky(square(x), upper=upper)
        return (factor.mT @ factor if upper else factor @ factor.mT)[:, 1:4, 2].T

    x = np.random.default_rng(1).uniform(0.5, 1.5, (6, 2))
    for pair in zip(
        ha.derivatives(product, x, method),
        ha.derivatives(lambda z: square(z)[:, 1:4, 2].T, x, method),
        strict=True,
    ):
        np.testing.assert_allclose(*pair, atol=1e-12)
    np.testing.assert_allclose(
        np.linalg.cholesky(ha.HyperDual(square(x)), upper=upper).real,
        np.linalg.cholesky(square(x), upper=upper),
    )


def test_mixing_points_is_refused():
    with pytest.raises(ha.ModelError, match="mixes points"):
        ha.derivatives(lambda x: W3 @ (np.tanh(W1 @ x) - np.tanh(W1 @ x).mean()), np.ones((6, 3)))


def test_a_singular_matrix_and_an_infinite_slope_keep_to_their_points():
    x = np.ones((6, 23)) + np.arange(23) / 23
    solve = evaluator(lambda z: np.linalg.solve(BAND * z.T[:, None], np.ones((6, 1)))[..., 0].T, x)
    root = evaluator(lambda z: W3 @ np.where(W1 @ z > 0, np.sqrt(W1 @ z), 0.0), x)
    assert np.isfinite(root.hessian(x, np.ones((3, 23)))).all()
    x[2, 5] = 0
    assert np.isfinite(solve.first(x)).all(axis=0).tolist() == [p != 5 for p in range(23)]


def test_many_points_go_in_blocks(monkeypatch):
    x = np.random.default_rng(1).uniform(0.5, 1.5, (6, 40))
    expected = ha.derivatives(network, x, "hd")
    monkeypatch.setattr("hyperarray.whole.block.ROOM", 3000)
    monkeypatch.setattr("hyperarray.methods.seeded.BLOCK", 100)
    for method in ("fused", "hd"):
        np.testing.assert_allclose(ha.derivatives(network, x, method)[2], expected[2], atol=1e-13)


@pytest.mark.parametrize(
    ("kind", "size", "optimum"), [("network", 48, 0.4723142), ("arm", 9, 232.72933)]
)
def test_solves(kind, size, optimum):
    """The optima are CasADi's on this mesh."""
    solution = lgr.solve(matrix_problem(kind, size), refine=False, collocation="flipped")
    assert solution.success and solution.objective == pytest.approx(optimum, rel=1e-6)


def test_a_network_beside_a_jump_and_with_a_nan(one_state):
    def learned(y, u, last=np.tanh):
        return (W3 @ last(W2 @ np.tanh(W1[:, :3] @ np.stack([y.x, u.u, y.x**2]))))[0]

    problem = one_state(
        lambda t, y, u, s: u.u + np.where(y.x < 1.5, 2.0, 1.0) + learned(y, u),
        objective=lambda e, s: e.integrals.cost + (e.final.x - 3) ** 2,
    )
    solution = lgr.solve(problem)
    assert solution.verify().ok and solution.phase.at(solution.phase.junctions).states[
        "x"
    ] == pytest.approx([1.5])
    with pytest.warns(lgr.ConvergenceWarning, match="a matrix operation at .*test_matrices"):
        lgr.solve(one_state(lambda t, y, u, s: learned(y, u, np.sqrt)))
