"""The methods as a whole: agreement, sparsity, fall-back, and never dropping a derivative."""

import copy
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special
from scipy.interpolate import CubicSpline, RectBivariateSpline, RegularGridInterpolator

import hyperarray as ha
import lgr
import problems
from hyperarray.methods.sparsity import dense_sparsity
from lgr.cli.loading import load_problem

RNG = np.random.default_rng(11)
GRID = np.linspace(-2, 2, 6)
CURVE, SURFACE = ha.Table(GRID, RNG.normal(size=6)), ha.Table((GRID, GRID), RNG.normal(size=(6, 6)))
SPLINE = CubicSpline(GRID, GRID**3)
X = RNG.uniform(-1.5, 1.5, (4, 23))

OPERATIONS = [
    lambda a, b, c: a + b,
    lambda a, b, c: a - 2 * b,
    lambda a, b, c: a * b,
    lambda a, b, c: -a * a + c,
    lambda a, b, c: a / (2 + np.cos(b)),
    lambda a, b, c: np.sin(a),
    lambda a, b, c: np.log(1 + a * a),
    lambda a, b, c: (1.5 + np.tanh(a)) ** np.sin(b),
    lambda a, b, c: np.arctan2(a, 2 + np.sin(b)),
    lambda a, b, c: special.erf(a),
    lambda a, b, c: np.where(a > 0.123, b, c),
    lambda a, b, c: np.where(a > 0.2, np.sqrt(a), c),
    lambda a, b, c: np.maximum(a, b + 0.0137) + abs(c - 0.017),
    lambda a, b, c: CURVE(np.sin(a)),
    lambda a, b, c: SURFACE(np.tanh(a), np.cos(b)),
]
STEP = st.tuples(st.sampled_from(OPERATIONS), *[st.integers(0, 30)] * 3)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.lists(STEP, min_size=1, max_size=10))
def test_random_expressions(steps):
    def function(x):
        values = list(x)
        for operation, *picks in steps:
            values.append(operation(*(values[~(i % len(values))] for i in picks)))
        return np.stack(values[-3:])

    model, weights = ha.Model(function, X), np.cos(7 * X[:3])
    fused = ha.as_method("fused").prepare(model)
    dense = dense_sparsity(model)
    for name in ("hd", "bc"):
        # On a dense pattern, so that a nonzero outside the recorded one would show.
        full = type(ha.as_method(name).prepare(model))(model, dense, ha.as_method(name))
        for table, every, found, expected in (
            (fused.sparsity.first, dense.first, fused.first(X), full.first(X)),
            (fused.sparsity.second, dense.second, fused.second(X), full.second(X)),
            (
                fused.sparsity.pairs,
                dense.pairs,
                fused.hessian(X, weights),
                full.hessian(X, weights),
            ),
        ):
            spread = np.zeros((4,) * len(table) + (23,))
            spread[tuple(table)] = found
            atol = 1e-12 * (1 + np.abs(expected).max())
            np.testing.assert_allclose(spread[tuple(every)], expected, rtol=0, atol=atol)


@pytest.mark.parametrize("name", problems.PAPER)
@pytest.mark.parametrize("method", ["hd", "bc"])
def test_the_papers_probing_finds_the_recorded_pattern(name, method):
    nlp = lgr.transcribe(load_problem(f"problems.{name}"), mesh=lgr.Mesh.uniform(1))
    for block in nlp.blocks:
        model = block.evaluator.model
        sample = model.sample * RNG.uniform(0.9, 1.1, model.sample.shape)
        sample += block.sizes[:, None] * RNG.uniform(0, 0.1, sample.shape)
        probed = ha.as_method(method).probe_sparsity(ha.Model(model.function, sample, model.varied))
        recorded = block.evaluator.sparsity
        np.testing.assert_array_equal(probed.first, recorded.first)
        np.testing.assert_array_equal(probed.pairs, recorded.pairs)
        # Output by output the record cannot see terms cancel, as some do in the station.
        assert {*map(tuple, probed.second.T)} <= {*map(tuple, recorded.second.T)}


def test_patterns():
    def function(x):
        return np.stack(
            [x[0] * x[1] + x[2], np.where(x[0] > 99, x[3] ** 2, 1.0), np.fmax(x[1], 99)]
        )

    exact, over = (ha.as_method(m).prepare(ha.Model(function, X)).sparsity for m in ("ec", "oc"))
    assert (
        exact.first.T.tolist() == over.first.T.tolist() == [[0, 0], [0, 1], [0, 2], [1, 3], [2, 1]]
    )
    assert exact.second.T.tolist() == [[0, 1, 0], [1, 3, 3]]
    assert over.second.shape[1] == 6 + 1 + 1


@pytest.mark.parametrize("method", ["ec", "oc"])
def test_differences(method):
    def function(x):
        return [np.sin(x[0] * x[1]), x[2] ** 3 * x[0]]

    found, exact = (ha.derivatives(function, X, m) for m in (method, "hd"))
    for order, tolerance in enumerate((1e-15, 1e-8, 1e-6)):
        np.testing.assert_allclose(found[order], exact[order], atol=tolerance)
    # For x**3 the central difference is 3 x**2 + h**2, with h = h0 (1 + |x|).
    assert ha.derivatives(lambda x: x[0] ** 3, [2.0], method, step=0.1)[1] == pytest.approx(12.09)


@pytest.mark.parametrize("method", ha.METHODS)
def test_shapes_and_constants(method):
    def shapes(f, x):
        return [np.shape(a) for a in ha.derivatives(f, x, method)]

    assert shapes(lambda x: x[0], X) == [(23,), (4, 23), (4, 4, 23)]
    assert shapes(lambda x: [x[0], 0], X[:, 0]) == [(2,), (2, 4), (2, 4, 4)]
    assert [a.tolist() for a in ha.derivatives(lambda x: 3, [1], method)] == [3, [0], [[0]]]


def test_many_points_cross_blocks():
    x = np.linspace(0, 1, 1001)[None]
    _, first, _ = ha.derivatives(lambda x: CURVE(np.sin(x[0])) * x[0], x, "fused")
    np.testing.assert_allclose(
        first, ha.derivatives(lambda x: CURVE(np.sin(x[0])) * x[0], x, "hd")[1]
    )


def stored(x):
    out = np.zeros(x.shape)
    out[0] = x[0] ** 3
    return out[0]


def accumulated(x):
    out = np.zeros(x.shape[1])
    out += x[0] ** 3
    return out


DROPPERS = {
    "float": (lambda x: np.array([float(v) ** 3 for v in x[0]]), "np.sin for math.sin"),
    "math": (lambda x: np.array([math.pow(v, 3) for v in x[0]]), "np.sin for math.sin"),
    "vectorize": (lambda x: np.vectorize(math.pow)(x[0], 3), "np.sin for math.sin"),
    "store": (stored, "np.zeros_like"),
    "in place": (accumulated, "a = a \\+ x"),
    "spline": (lambda x: SPLINE(x[0]), "hyperarray.lift"),
    "grid": (lambda x: RegularGridInterpolator([GRID], GRID)(x[:1].T) ** 3, "hyperarray.lift"),
    "surface": (
        lambda x: RectBivariateSpline(GRID, GRID, np.outer(GRID**3, GRID)).ev(x[0], 1),
        "lift",
    ),
    "ufunc": (lambda x: x[0] ** 3 + 0 * special.j0(x[0]), "j0 is not supported.*black_box"),
    "function": (lambda x: x[0] ** 3 + 0 * np.median(x, axis=0), "numpy.median is not supported"),
    "argument": (lambda x: np.mean(x[:1] ** 3, axis=0, where=True), "with these arguments"),
}


@pytest.mark.parametrize("name", DROPPERS)
def test_a_derivative_is_never_dropped(name):
    function, advice = DROPPERS[name]
    for method in ("fused", "hd", "bc"):
        with pytest.raises(ha.DerivativeError, match=advice):
            ha.derivatives(function, X, method)
    with pytest.warns(ha.DifferencesWarning, match="test_methods.py, line") as caught:
        _, first, _ = ha.derivatives(function, X)
    assert [w.filename for w in caught] == [__file__]
    np.testing.assert_allclose(first[0], 3 * X[0] ** 2, atol=1e-8)


def test_a_branch_on_values_runs_on_hyper_duals_with_a_safe_pattern():
    def function(x):
        out = x[0].copy()
        if np.any(x[0] > 50):
            out[x[0] > 50] = (x[1] * x[2])[x[0] > 50]
        return out[None]

    with pytest.raises(ha.RecordingError, match=r"np\.where"):
        ha.derivatives(function, X, "fused")
    evaluator = ha.as_method("auto").prepare(ha.Model(function, X))
    assert list(evaluator.methods.values()) == ["hd"]
    np.testing.assert_array_equal(
        evaluator.first(np.array([[60.0], [2], [3], [4]])).T, [[0, 3, 2, 0]]
    )


def test_a_late_branch_that_hyper_duals_cannot_follow_falls_back_then():
    def function(x):
        return (np.where(x > 50, np.vectorize(math.log)(abs(x)), x) if np.any(x > 50) else x)[:1]

    evaluator = ha.as_method("auto").prepare(ha.Model(function, X))
    with pytest.warns(ha.DifferencesWarning):
        assert evaluator.first(np.full((4, 1), 100.0))[0] == pytest.approx(0.01)
    assert list(evaluator.methods.values()) == ["ec"]


def test_a_model_that_behaves_otherwise_on_hyper_arrays_is_not_trusted():
    def function(x):
        return x[0] ** 2 if isinstance(x, np.ndarray) else x[0]

    with pytest.raises(ha.DerivativeError, match="other values"):
        ha.derivatives(function, X, "fused")
    with pytest.warns(ha.DifferencesWarning):
        np.testing.assert_allclose(ha.derivatives(function, X)[1][0], 2 * X[0], atol=1e-8)


@pytest.mark.parametrize("method", ha.METHODS)
@pytest.mark.parametrize(
    "function",
    [
        lambda x: x[0] - np.mean(x[0]),
        lambda x: x[0] / np.linalg.norm(x),
        lambda x: np.cumsum(x[0]),
        lambda x: x[0] - x[0][0],
        lambda x: np.diff(x[0], prepend=0),
        lambda x: np.roll(x[0], 1),
        lambda x: x[0] / x[0].max(),
        lambda x: x[0] * len(x[0]),
        lambda x: x[0] * np.linspace(0, 1, x.shape[1]),
    ],
)
def test_mixing_points_is_caught(function, method):
    with pytest.raises(ha.ModelError, match="mixes points"):
        ha.derivatives(function, X[:, 0], method)


def test_randomness_is_caught():
    with pytest.raises(ha.ModelError, match="same input"):
        ha.derivatives(lambda x: x[0] + RNG.random(x.shape[1]), X)


@pytest.mark.parametrize("method", ["fused", "hd", "bc"])
def test_primitive(method):
    bessel = ha.primitive(special.i0, special.i1, lambda x: special.ivp(0, x, 2))
    product = ha.primitive(
        lambda a, b: a * b * b,
        lambda a, b: (b * b, 2 * a * b),
        lambda a, b: [[0, 2 * b], [2 * b, 2 * a]],
    )
    _, first, second = ha.derivatives(lambda x: bessel(2 * x[0]) + product(x[1], x[2]), X, method)
    np.testing.assert_allclose(first[:3], [2 * special.i1(2 * X[0]), X[2] ** 2, 2 * X[1] * X[2]])
    np.testing.assert_allclose(second[0, 0], 4 * special.ivp(0, 2 * X[0], 2))
    np.testing.assert_allclose(second[2, 1:3], [2 * X[2], 2 * X[1]])


@pytest.mark.parametrize("method", ["fused", "hd", "bc"])
def test_black_box(method):
    def inner(v, w, gain=1.0):
        return np.stack([v[0] * v[1], np.exp(w)]) * gain, np.sin(w)

    def opaque(v, w, gain):
        assert isinstance(v, np.ndarray) and gain == 2
        return inner(v, w, gain)

    def model(call):
        def function(x):
            vector, scalar = call(x[:2], x[2] ** 2, gain=2)
            return vector * scalar + x[3] ** 5

        return function

    found = ha.derivatives(model(ha.black_box(opaque)), X, method)
    exact = ha.derivatives(model(inner), X, "hd")
    for order, tolerance in enumerate((1e-13, 1e-7, 1e-4)):
        np.testing.assert_allclose(found[order], exact[order], atol=tolerance)
    np.testing.assert_allclose(found[2][:, 3, 3], exact[2][:, 3, 3], rtol=1e-14)


def test_a_black_box_behind_a_mask_sees_only_its_points():
    logarithm = ha.black_box(np.vectorize(math.log, otypes=[float]))

    def function(x):
        out = np.zeros_like(x[0])
        out[x[0] > 0] = logarithm(x[0][x[0] > 0])
        return out

    np.testing.assert_allclose(ha.derivatives(function, [[-1.0, 2.0]])[1], [[0, 0.5]])
    assert logarithm(ha.HyperDual(2.0, 1)).e1 == pytest.approx(0.5)


class Arm:
    calls = 0

    def mass(self, q):
        return np.array([[2 + q, q], [q, 1 + 0 * q]])

    def __call__(self, x):
        return np.linalg.det(self.mass(x[0]).T)

    def counted(self, x):
        self.calls += 1
        return x[0] ** 2


def test_methods_of_a_class_are_models_too():
    arm = Arm()
    for function in (arm, arm.__call__, lambda x: np.linalg.det(arm.mass(x[0]).T)):
        assert ha.derivatives(function, [3.0], "fused")[1] == pytest.approx(-5)
    assert ha.derivatives(arm.counted, [3.0], "fused")[1] == 6
    assert arm.calls > 0


@pytest.mark.parametrize("number", [ha.HyperDual, ha.Bicomplex])
def test_the_number_types(number):
    z = number([[1.0], [2.0]], [3, 4, 5])
    assert (z.shape, z.data.dtype.names) == ((2, 3), number.PLANES)
    assert repr(z[1, 2]).startswith(f"{number.__name__}(real=2., ")
    for twin in (pickle.loads(pickle.dumps(z)), copy.copy(z), copy.deepcopy(z), z + 0):
        twin.real = 0
        assert type(twin) is number and z.real.sum() == 9
    z[0] = z[1, 0]
    assert z.data[0].tolist() == [(2, 3, 0, 0)] * 3
    with pytest.raises(ha.DerivativeError, match="cannot combine"):
        ha.HyperDual(1) * ha.Bicomplex(1)


def test_the_two_algebras():
    assert (ha.HyperDual(0, 1) ** 2).real == 0
    assert (ha.Bicomplex(0, 1) ** 2).real == -1
    assert (ha.Bicomplex(0, i12=1) ** 2).real == 1
    assert (ha.HyperDual(0, e1=2) * ha.HyperDual(0, e2=3)).e12 == 6
