"""Array functions follow numpy's shapes and values, and their derivatives are right.

The truth is numpy itself: every function here is analytic, or linear piece by piece, so
Cauchy's integral over complex inputs, or a difference, gives its derivatives to rounding.
"""

import numpy as np
import pytest

import hyperarray as ha

RNG = np.random.default_rng(3)
A, C = RNG.normal(size=(3, 3)), RNG.normal(size=(2, 3, 4))


def vec(x):
    return x[:3]


def mats(x, n=2):
    """A stack of matrices, (points, n, n), whose first pivot is not on the diagonal."""
    rows = [
        [x[(i * n + j) % 4] * (1 + i) + 5 * (j == (i + 1) % n) for j in range(n)] for i in range(n)
    ]
    return np.moveaxis(np.array(rows), -1, 0)


def last(a):
    return np.moveaxis(a, 0, -1)


def filled(x):
    out = np.zeros_like(x, shape=(3, x.shape[1]))
    out[0], out[1:] = x[1] ** 2, x[2:] * x[0]
    out[2] += np.ones_like(x[0]) + np.full_like(x[0], 2.0) * x[3]
    view = out[:2]
    view *= x[1]
    return out


def masked(x):
    out, low = np.empty_like(x), x[0].real < 0.9
    out[:, low] = x[:, low] ** 3
    out[:, ~low] = np.exp(x[1][~low])
    out[out.real > 2] = 2.0
    return out


ANALYTIC = {
    "array": lambda x: np.array([x[0] * x[1], np.sin(x[2])]) * x[3],
    "nested array": lambda x: np.einsum(
        "ijn,jn->in", np.array([[x[0], x[1]], [x[2], x[3]]]), x[:2]
    ),
    "lists": lambda x: (
        np.sum([x[0], x[1] ** 2], axis=0) * np.sin([x[2], x[3]]) + np.multiply.reduce([x[0], x[1]])
    ),
    "asarray": lambda x: np.asarray(x) ** 2 + np.atleast_2d(x[0]),
    "stack": lambda x: np.stack([x[0], x[1] ** 2], axis=-1).T,
    "vstack": lambda x: np.vstack([x[:2] ** 2, np.ones(x.shape[1]), x[3]]),
    "hstack": lambda x: np.hstack([x.T, x.T**2]).T,
    "column_stack": lambda x: np.column_stack([x[0] * x[1], x[2]]).T,
    "concatenate": lambda x: np.concatenate([x[2:], x[:1] * x[1]]),
    "append": lambda x: np.append(x, x[:1] ** 2, axis=0),
    "insert": lambda x: np.delete(np.insert(x**2, 1, 7.0, axis=0), 3, axis=0),
    "block": lambda x: np.block([[x[:2]], [x[2:] ** 2]]),
    "reshape": lambda x: (x.reshape(2, 2, -1).swapaxes(0, 1) ** 2).reshape(4, -1),
    "transpose": lambda x: np.transpose(x[:, None] * x, (1, 0, 2))[1:, ::2],
    "squeeze": lambda x: np.squeeze(np.expand_dims(x, 1) ** 2, 1),
    "broadcast": lambda x: np.broadcast_to(x[0], x.shape) * np.broadcast_arrays(x[1], x)[0],
    "flip and roll": lambda x: np.flip(x, 0) * np.roll(x, 1, axis=0),
    "tile and repeat": lambda x: np.tile(x, (2, 1)) * np.repeat(x, 2, axis=0),
    "take and split": lambda x: np.take(x, [3, 0], axis=0) * np.split(x, 2)[1] + x[[1, 1]],
    "fill": filled,
    "masks": masked,
    "sum": lambda x: np.sum(x * x, axis=0) + (x[:, None] * x).sum(axis=(0, -2)),
    "long sum": lambda x: np.sum(np.tile(x, (9, 1)) ** 2, axis=0, keepdims=True),
    "builtin sum": lambda x: sum(x**2),
    "prod": lambda x: np.prod(x, axis=-2),
    "mean": lambda x: (x**2).mean(axis=0),
    "cumsum": lambda x: np.cumsum(x**2, axis=0) * np.cumprod(x, axis=0),
    "diff": lambda x: np.diff(x**2, 2, axis=0),
    "reduce": lambda x: np.multiply.reduce(x) + np.subtract.reduce(x**2),
    "constant matrix": lambda x: A @ vec(x) ** 2 + (vec(x).T @ A).T + A[0] @ vec(x),
    "stacked matmul": lambda x: last(mats(x) @ mats(x).mT),
    "matvec": lambda x: (mats(x) @ x[:2].T[..., None])[..., 0].T,
    "dot": lambda x: np.dot(C, x**2) + np.dot(2.0, x[0]) + A.dot(vec(x)),
    "inner": lambda x: np.inner(C, (x**2).T),
    "tensordot": lambda x: np.tensordot(C, vec(x)[:, None] * x, axes=2),
    "einsum": lambda x: np.einsum("ij,i...,j...->...", A, vec(x), x[1:]),
    "einsum implicit": lambda x: np.einsum("kj,jn", A, vec(x) ** 2),
    "einsum trace": lambda x: (
        np.einsum("nii->n", mats(x) ** 2) + np.trace(mats(x), axis1=1, axis2=2)
    ),
    "outer": lambda x: np.outer(A[0], x[0] ** 2) + np.multiply.outer(A[1], x[1]),
    "cross": lambda x: np.cross(vec(x), x[1:], axis=0) + np.cross(vec(x).T, A[0]).T,
    "cross axes": lambda x: np.cross(vec(x), x[1:].T, axisa=0, axisc=0),
    "solve": lambda x: np.linalg.solve(mats(x, 3), vec(x).T[..., None])[..., 0].T,
    "solve vector": lambda x: np.linalg.solve(mats(x, 3), A[0]).T,
    "solve constant": lambda x: np.linalg.solve(A, vec(x) ** 2),
    "inv": lambda x: last(np.linalg.inv(mats(x))),
    "det": lambda x: np.linalg.det(mats(x, 3)),
    "large det": lambda x: np.linalg.det(mats(x, 7)) / 1e5,
    "triu": lambda x: np.tril(x[0][None] ** 2 * np.ones((2, 1)), k=1000),
    "polyval": lambda x: np.polyval([2, 0, -1, 3], x[0]) + np.polyval(x[1:], x[0]),
}

# Each is paired with an analytic function that equals it near the test points.
PIECEWISE = {
    "norm": (lambda x: np.linalg.norm(x, axis=0), lambda x: np.sqrt((x * x).sum(0))),
    "3-norm": (lambda x: np.linalg.norm(-x, 3, 0), lambda x: (x**3).sum(0) ** (1 / 3)),
    "inf-norm": (lambda x: np.linalg.norm(-x, np.inf, 0) ** 2, lambda x: x[3] ** 2),
    "Frobenius": (
        lambda x: np.linalg.norm(mats(x), axis=(1, 2)), lambda x: np.sqrt((mats(x) ** 2).sum((1, 2)))),
    "lists compared": (lambda x: np.max([x[0], x[1]], axis=0) * np.linalg.norm([x[2], x[3]], axis=0), lambda x: x[1] * np.sqrt(x[2] ** 2 + x[3] ** 2)),
    "vecdot": (lambda x: np.vecdot(x, x**2, axis=0), lambda x: (x**3).sum(0)),
    "max and min": (lambda x: x.max(axis=0) * np.min(x, axis=0), lambda x: x[3] * x[0]),
    "var": (lambda x: np.std(x, axis=0), lambda x: np.sqrt((x * x).mean(0) - x.mean(0) ** 2)),
    "any": (lambda x: np.any(x > 3, axis=0) * np.all(x > 0, axis=0) * x[0] ** 2, lambda x: x[0] ** 2),
    "count": (lambda x: (np.sum(x > 1.5, axis=0) + np.cumsum(x > 0, axis=0)[-1]) * x[0], lambda x: 7 * x[0]),
    "where": (lambda x: np.where(x > 1.5, x**2, -x), lambda x: [-x[0], *x[1:] ** 2]),
    "select": (
        lambda x: np.select([x > 3.5, x > 2.5], [x**2, x**3], default=4.0),
        lambda x: [4 + 0 * x[0], 4 + 0 * x[0], x[2] ** 3, x[3] ** 2]),
    "clip": (
        lambda x: np.clip(x, 1.5, x[2] + 0.1) ** 2,
        lambda x: [2.25 + 0 * x[0], x[1] ** 2, x[2] ** 2, (x[2] + 0.1) ** 2]),
    "piecewise": (
        lambda x: np.piecewise(x, [x < 1.5, x > 3.5], [np.exp, 3.0, lambda z: z**3]),
        lambda x: [np.exp(x[0]), x[1] ** 3, x[2] ** 3, 3 + 0 * x[0]]),
    "interp": (
        lambda x: np.interp(x, [1.5, 2.5, 3.5], [0, 2, -1], left=9) * x,
        lambda x: [9 * x[0], 2 * (x[1] - 1.5) * x[1], (2 - 3 * (x[2] - 2.5)) * x[2], -x[3]]),
    "periodic interp": (
        lambda x: np.interp(x[3], [2.5, 0.5], [1, 3], period=3), lambda x: 3 - (x[3] - 3.5)),
    "round": (lambda x: np.round(x) * x, lambda x: np.arange(1, 5)[:, None] * x),
}  # fmt: skip
if hasattr(np, "matvec"):
    PIECEWISE["matvec ufunc"] = (
        lambda x: (np.matvec(A, vec(x).T) * np.vecmat(vec(x).T, A)).T,
        lambda x: (A @ vec(x)) * (A.T @ vec(x)),
    )

X = (
    np.arange(1, 5)[:, None]
    + np.array([-0.25, 0.0, 0.2, 0.1, 0.3])
    + RNG.uniform(-0.02, 0.02, (4, 5))
)


def along(function, direction, radius=0.02):
    """The first and second derivative along a direction, by Cauchy's integral."""
    roots = np.exp(2j * np.pi * np.arange(16) / 16)
    values = np.array([function(X + radius * root * direction[:, None]) for root in roots])
    series = np.fft.fft(values, axis=0).real / len(roots)
    return series[1] / radius, 2 * series[2] / radius**2


@pytest.mark.parametrize("method", ["fused", "hd", "bc"])
@pytest.mark.parametrize("name", [*ANALYTIC, *PIECEWISE])
def test_array_function(name, method):
    function, twin = PIECEWISE.get(name) or (ANALYTIC[name],) * 2
    value, first, second = ha.derivatives(function, X, method)
    np.testing.assert_allclose(value, twin(X), rtol=1e-12, atol=1e-13)
    size = 1 + np.abs(value).max()
    for direction in np.random.default_rng(0).uniform(-1, 1, (3, 4)):
        slope, curvature = along(twin, direction)
        np.testing.assert_allclose(np.einsum("...in,i", first, direction), slope, atol=1e-12 * size)
        found = np.einsum("...ijn,i,j->...n", second, direction, direction)
        np.testing.assert_allclose(found, curvature, atol=1e-11 * size)


@pytest.mark.parametrize("number", [ha.HyperDual, ha.Bicomplex])
@pytest.mark.parametrize(
    "function",
    [
        np.sum, np.prod, np.mean, np.max, np.cumsum, np.linalg.norm, np.sort, np.diag, np.tril,
        np.trace, np.argmax, np.ravel, np.linalg.inv, np.linalg.det,
        lambda a: np.sum(a, axis=(), keepdims=True),
        lambda a: np.sum(a[:0], axis=0),
        lambda a: np.sum(a, where=A > 0, initial=2.0),
        lambda a: np.dot(a, C[:, :, :2]),
        lambda a: np.vdot(a, a),
        lambda a: a[0] @ a[1],
        lambda a: np.linalg.norm(a, 1),
        lambda a: np.linalg.norm(a, np.inf, keepdims=True),
        lambda a: np.interp(0.3, [0, 1, 2], a[0]),
        lambda a: np.searchsorted([-1, 0, 1], a),
        lambda a: a[A > 0],
        lambda a: np.stack([np.sin(np.array([a[0], a[1]]))[1], a[2]]),
        lambda a: a[2] * np.linalg.norm(np.array([a[0], a[1]]), axis=0),
    ],
)  # fmt: skip
def test_whole_array_forms_agree_with_numpy(number, function):
    found, expected = function(number(A)), function(A)
    assert np.shape(found) == np.shape(expected)
    np.testing.assert_allclose(found.real, expected, rtol=1e-12)


@pytest.mark.parametrize(
    "function",
    [lambda a: a @ a[:1], lambda a: np.dot(a, a[:1]), lambda a: np.vecdot(a, a[:, :1]),
     lambda a: np.einsum("ij,j->k", a, a[0]), lambda a: np.linalg.solve(a, a[:1])],
)  # fmt: skip
def test_misaligned_shapes_do_not_broadcast(function):
    with pytest.raises(ValueError):
        function(ha.HyperDual(A))


def test_numpys_own_code_on_an_object_array_keeps_the_derivative():
    pair = np.array([ha.HyperDual([3.0], 1.0), ha.HyperDual([4.0])])
    assert np.linalg.norm(pair, axis=0)[0].e1 == pytest.approx(0.6)
    assert pair.var(axis=0)[0].e1 == pytest.approx(-0.5)
