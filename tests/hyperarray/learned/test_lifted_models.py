"""Lifted models, against onnxruntime, `predict` and PyTorch."""

import copy
import pickle
import sys

import numpy as np
import onnx
import onnxruntime
import pytest
from onnx import helper, numpy_helper
from sklearn import (
    compose,
    cross_decomposition,
    decomposition,
    ensemble,
    kernel_ridge,
    linear_model,
    svm,
    tree,
)
from sklearn import preprocessing as pre
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as k
from sklearn.multioutput import MultiOutputRegressor
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline

import hyperarray as ha
import lgr

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
X = np.random.default_rng(0).uniform(-1, 1, (40, 3))
Y = np.c_[np.sin(X[:, 0]) + X[:, 1] * X[:, 2], X[:, 2] - X[:, 0] ** 2]
AT = np.random.default_rng(1).uniform(-1, 1, (3, 7))


def exporter():
    """It may lag behind the newest scikit-learn."""
    return pytest.importorskip("skl2onnx", exc_type=ImportError)


def to_onnx(*arguments):
    return exporter().to_onnx(*arguments)


def network(activation="tanh", sizes=(40, 8)):
    return MLPRegressor(
        hidden_layer_sizes=sizes, activation=activation, max_iter=30, random_state=0
    )


def process(kernel):
    return GaussianProcessRegressor(kernel, alpha=1e-2, optimizer=None, normalize_y=True)


#: Each with its number of outputs. Those that skl2onnx exports come first.
EXPORTED = {
    "tanh network": (make_pipeline(pre.StandardScaler(), network()), 1),
    "relu network": (network("relu"), 1),
    "logistic network": (make_pipeline(pre.MinMaxScaler(), network("logistic")), 1),
    "linear": (linear_model.LinearRegression(), 2),
    "polynomial": (
        make_pipeline(pre.RobustScaler(), pre.PolynomialFeatures(3), linear_model.Ridge()),
        2,
    ),
    "lasso": (make_pipeline(pre.MaxAbsScaler(), linear_model.Lasso(0.01)), 1),
    "rbf machine": (svm.SVR(), 1),
    "polynomial machines": (MultiOutputRegressor(svm.SVR(kernel="poly", coef0=1)), 2),
    "sigmoid machine": (svm.NuSVR(kernel="sigmoid"), 1),
    "rbf process": (process(2.0 * k.RBF(1.5)), 1),
    "components": (make_pipeline(decomposition.PCA(2), linear_model.Ridge()), 1),
    "partial least squares": (cross_decomposition.PLSRegression(2), 2),
}
ESTIMATORS = EXPORTED | {
    "network of two outputs": (network(), 2),
    "matern process": (process(k.Matern([1, 2, 3], nu=2.5) + k.WhiteKernel() + 0.5), 2),
    "mixed process": (process(k.RationalQuadratic() * k.Matern(nu=1.5) + k.DotProduct() ** 2), 1),
    "kernel ridge": (kernel_ridge.KernelRidge(kernel="rbf"), 2),
    "scaled target": (
        compose.TransformedTargetRegressor(network(), transformer=pre.StandardScaler()),
        2,
    ),
}


def fitted(name):
    estimator, outputs = ESTIMATORS[name]
    if name == "components":
        exporter()
    return copy.deepcopy(estimator).fit(X, Y if outputs > 1 else Y[:, 0])


def steered(model):
    phase = lgr.Phase(
        states={"x": lgr.State(initial=0.5)},
        controls={"u": lgr.Control(lower=-1, upper=1)},
        dynamics=lambda t, y, u, s: {"x": u.u + 0.2 * model([y.x, u.u, 0.3])[0]},
        integrals={"cost": lgr.Integral(lambda t, y, u, s: y.x**2 + u.u**2)},
        t0=0,
        tf=1,
    )
    return lgr.Problem(phase, objective=lambda e, s: e.integrals.cost)


def check_exact(model):
    """All exact methods agree, with each other and with differences, and a solve records it."""
    _, slopes, curvatures = ha.derivatives(model, AT[:, 0], "hd")
    steps = 1e-6 * np.eye(3)
    np.testing.assert_allclose(
        slopes, (model(AT[:, :1] + steps) - model(AT[:, :1] - steps)) / 2e-6, atol=1e-6
    )
    for method in ("fused", "bc"):
        np.testing.assert_allclose(
            ha.derivatives(model, AT[:, 0], method)[2], curvatures, atol=1e-9
        )
    problem = lgr.transcribe(steered(model), mesh=lgr.Mesh.uniform(2), derivatives="fused")
    assert np.isfinite(problem.jacobian(problem.x0)).all()


@pytest.mark.parametrize("name", ESTIMATORS)
def test_estimators(name):
    estimator = fitted(name)
    model = pickle.loads(pickle.dumps(ha.lift(estimator)))
    np.testing.assert_allclose(model(AT), estimator.predict(AT.T).reshape(7, -1).T, atol=1e-11)
    check_exact(model)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", EXPORTED)
def test_exported_estimators(name, tmp_path):
    onnx.save(to_onnx(fitted(name), X[:1].astype(np.float32)), path := tmp_path / "model.onnx")
    (wanted,) = onnxruntime.InferenceSession(path).run(None, {"X": AT.T.astype(np.float32)})
    np.testing.assert_allclose(ha.lift(path)(AT), wanted.reshape(7, -1).T, atol=5e-5)
    check_exact(ha.lift(str(path)))


@pytest.mark.parametrize(
    "name", ["tanh network", "polynomial", "rbf machine", "matern process", "components"]
)
def test_a_solve_is_exact(name):
    solution = lgr.solve(steered(ha.lift(fitted(name))), verbose=False)
    assert solution.success and set(solution.methods.values()) == {"fused"} and solution.verify().ok


def test_a_sweep_folder_notices_new_weights(tmp_path):
    estimator = fitted("linear")
    first, again = (
        lgr.sweep(
            steered,
            [{"model": ha.lift(estimator)}],
            executor="serial",
            folder=tmp_path,
            verbose=False,
        )
        for _ in "12"
    )
    assert len(list(tmp_path.glob("*.npz"))) == 1 and first[0].objective == again[0].objective
    estimator.coef_ += 1
    (changed,) = lgr.sweep(
        steered, [{"model": ha.lift(estimator)}], executor="serial", folder=tmp_path, verbose=False
    )
    assert changed.objective != pytest.approx(first[0].objective)


def modules():
    torch = pytest.importorskip("torch")
    pytest.importorskip("onnxscript")
    nn = torch.nn
    torch.manual_seed(0)

    class Residual(nn.Module):
        def __init__(self):
            super().__init__()
            self.inner, self.block, self.outer = (
                nn.Linear(5, 32),
                nn.Linear(32, 32),
                nn.Linear(16, 2),
            )

        def forward(self, x):
            h = self.inner(torch.cat([x, torch.sin(x[:, :1]), x[:, 1:2] * x[:, 2:]], 1))
            first, second = (h + torch.tanh(self.block(h))).chunk(2, 1)
            return (
                self.outer(first * torch.sigmoid(second)).view(-1, 2)
                / torch.einsum("bi,bj->b", x[:, [2, 0]], x).exp()[:, None]
            )

    def dense(*middle):
        return nn.Sequential(nn.Linear(3, 32), *middle, nn.Linear(32, 2))

    normalised = dense(nn.BatchNorm1d(32), nn.Dropout(), nn.SiLU())
    normalised(torch.randn(9, 3))
    return torch, {
        "tanh": dense(nn.Tanh()),
        "corners": dense(
            nn.ReLU(), nn.Linear(32, 32), nn.LeakyReLU(), nn.Linear(32, 32), nn.ELU(), nn.PReLU()
        ),
        "smooth": dense(nn.GELU(), nn.Softplus(), nn.Mish(), nn.GELU("tanh"), nn.SELU()),
        "batch norm": normalised,
        "layer norm": dense(nn.LayerNorm(32), nn.Softmax(1)),
        "residual": Residual(),
    }


@pytest.mark.parametrize(
    "name", ["tanh", "corners", "smooth", "batch norm", "layer norm", "residual"]
)
def test_pytorch(name):
    torch, found = modules()
    module, x = found[name], torch.tensor(AT[:, 0])
    model = ha.lift(module)
    assert module.training and next(module.parameters()).dtype == torch.float32
    module.double().eval()

    def single(x):
        return module(x[None])[0]

    jacobian = torch.autograd.functional.jacobian
    wanted = (
        single(x),
        jacobian(single, x),
        jacobian(lambda x: jacobian(single, x, create_graph=True), x),
    )
    for ours, theirs in zip(ha.derivatives(model, AT[:, 0], "fused"), wanted, strict=True):
        np.testing.assert_allclose(ours, theirs.detach(), rtol=0, atol=1e-10)
    check_exact(model)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["corners", "layer norm", "residual"])
def test_pytorch_files_with_a_fixed_batch(name, tmp_path):
    torch, found = modules()
    x = AT.T.astype(np.float32)
    torch.onnx.export(
        found[name].eval(),
        (torch.tensor(x),),
        path := tmp_path / "model.onnx",
        input_names=["x"],
        verbose=False,
    )
    (wanted,) = onnxruntime.InferenceSession(path).run(None, {"x": x})
    np.testing.assert_allclose(ha.lift(path)(AT[:, :4]), wanted[:4].T, atol=1e-6)


def graph(*nodes, batch=None, **constants):
    ends = [[helper.make_tensor_value_info(name, 1, [batch, 3])] for name in "xy"]
    tensors = [
        numpy_helper.from_array(np.asarray(value), name) for name, value in constants.items()
    ]
    nodes = [
        helper.make_node(kind, inputs.split(), [output], name=f"to {output}")
        for kind, inputs, output in nodes
    ]
    return helper.make_model(helper.make_graph(nodes, "graph", *ends, tensors))


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (lambda: graph(("Hardmax", "x", "y")), "Hardmax of the node 'to y' is not supported"),
        (lambda: graph(("Add", "x w", "y"), w=np.ones(4)), "Add of the node 'to y' fails"),
        (lambda: graph(("ConstantOfShape", "n", "y"), n=[10**6, 10**6]), "limit"),
        (lambda: graph(("Tile", "x n", "y"), n=[10**6, 10**6]), "limit"),
        (
            lambda: graph(("ReduceMean", "x", "m"), ("Sub", "x m", "y"), batch=4),
            "mixes the samples",
        ),
        (lambda: tree.DecisionTreeRegressor().fit(X, Y), "no slope"),
        (
            lambda: make_pipeline(pre.StandardScaler(), ensemble.GradientBoostingRegressor()).fit(
                X, Y[:, 0]
            ),
            "no slope",
        ),
        (
            lambda: to_onnx(tree.DecisionTreeRegressor().fit(X, Y), X[:1].astype(np.float32)),
            "no slope",
        ),
        (lambda: linear_model.LogisticRegression().fit(X, Y[:, 0] > 0), "classes"),
        (lambda: make_pipeline(pre.StandardScaler(), network()), "not fitted"),
        (GaussianProcessRegressor, "not fitted"),
    ],
)
def test_refusals(source, words):
    with pytest.raises(ValueError, match=words):
        ha.lift(source())


def test_a_wrong_number_of_features():
    with pytest.raises(ValueError, match="takes 3 feature"):
        ha.lift(fitted("linear"))(AT.T)


def test_a_missing_package_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "onnx", None)
    with pytest.raises(ImportError, match=r'pip install "hyperlgr\[learned\]"'):
        ha.lift("model.onnx")


def test_weights_are_read_only_from_the_models_own_folder(tmp_path):
    (folder := tmp_path / "models").mkdir()
    for place in (folder, tmp_path):
        (place / "weights").write_bytes(np.arange(3.0).tobytes())
    (folder / "link").symlink_to(tmp_path / "weights")

    def kept_in(location):
        model = graph(("Add", "x w", "y"), w=np.ones(3))
        onnx.external_data_helper.set_external_data(model.graph.initializer[0], location)
        model.graph.initializer[0].ClearField("raw_data")
        (folder / "model.onnx").write_bytes(model.SerializeToString())
        return folder / "model.onnx"

    np.testing.assert_allclose(ha.lift(kept_in("weights"))([1, 1, 1]), [1, 2, 3])
    for location in ("../weights", str(tmp_path / "weights"), "link"):
        with pytest.raises(ValueError, match="no file in the model's folder"):
            ha.lift(kept_in(location))


def test_damaged_and_oversized_files(tmp_path):
    content = to_onnx(fitted("polynomial"), X[:1].astype(np.float32)).SerializeToString()
    path, random, refused = tmp_path / "model.onnx", np.random.default_rng(0), 0
    for trial in range(200):
        damaged = np.frombuffer(content, np.uint8).copy()
        damaged[random.integers(len(content), size=2)] = random.integers(256, size=2)
        path.write_bytes(damaged.tobytes()[: None if trial % 4 else trial])
        try:
            model = ha.lift(path)
        except ValueError as error:
            refused += "model.onnx" in str(error)
        else:
            with np.errstate(all="ignore"):
                assert model(np.ones((model.features, 2))).shape[1] == 2
    assert refused > 100
    with open(path, "wb") as file:
        file.truncate(1 << 30)
    with pytest.raises(ValueError, match="limit of 512 MB"):
        ha.lift(path)
