"""ONNX's operators, on tensors that have a last axis of points.

Each is a function of a node's attributes and its operands.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from scipy.special import erf, expit, ndtr

from . import tensors
from .kernels import machine_kernel, squared_distances
from .tensors import Attributes, axis_of, reshaped, room

SELU = 1.6732632423543772, 1.0507009873554805
#: ONNX's codes of the real types, and of the truth values.
REAL, BOOL = (1, 10, 11, 16), 9


def _column(values: Any) -> Any:
    return np.array(values, dtype=np.float64).reshape(-1, 1)


def _broadcast(function: Callable[..., Any]) -> Callable[..., Any]:
    def operator(a: Attributes, *operands: Any) -> Any:
        room(np.broadcast_shapes(*(own.shape[:-1] for own in operands)))
        return function(*operands) if function is np.where else reduce(function, operands)

    return operator


def _plain(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda a, x: function(x)


def _divide(x: Any, y: Any) -> Any:
    whole = isinstance(x, np.ndarray) and x.dtype.kind in "iu"
    return np.trunc(x / y).astype(x.dtype) if whole else x / y


def _power(x: Any, y: Any) -> Any:
    return x ** (y.item() if isinstance(y, np.ndarray) and y.size == 1 and y.ndim <= x.ndim else y)


def _elu(x: Any, alpha: float) -> Any:
    return np.where(x > 0, x, alpha * np.expm1(np.where(x > 0, 0.0, x)))


def _gelu(a: Attributes, x: Any) -> Any:
    if a.get("approximate", "none") == "none":
        return x * ndtr(x)
    return x * (1 + np.tanh(math.sqrt(2 / math.pi) * (x + 0.044715 * x**3))) / 2


def _selu(a: Attributes, x: Any) -> Any:
    given = a.get("alpha", SELU[0]), a.get("gamma", SELU[1])
    alpha, gamma = SELU if np.allclose(given, SELU, 2e-7) else given
    return gamma * _elu(x, alpha)


def _softmax(a: Attributes, x: Any) -> Any:
    axis = axis_of(a.get("axis", -1 if a["opset"] >= 13 else 1), x)
    axes = axis if a["opset"] >= 13 else tuple(range(axis, x.ndim - 1))
    rows = (
        x if isinstance(axes, int) else reshaped(x, (*x.shape[:axis], math.prod(x.shape[axis:-1])))
    )
    total = np.expand_dims(reduce(np.logaddexp, np.moveaxis(rows, axis, 0)), axis)
    return (rows - total).reshape(x.shape)


def _clip(a: Attributes, x: Any) -> Any:
    x = np.maximum(x, a["min"]) if "min" in a else x
    return np.minimum(x, a["max"]) if "max" in a else x


def _cast(a: Attributes, x: Any) -> Any:
    if a["to"] in REAL:
        return x.astype(np.float64, copy=False) if isinstance(x, np.ndarray) else x
    return x != 0 if a["to"] == BOOL else x.astype(np.int64)


def times(x: Any, matrix: Any) -> Any:
    """A constant (m, n) matrix on the last axis of x, as one product for each of its rows."""
    rows = x.reshape(math.prod(x.shape[:-2]), *x.shape[-2:])
    shape = room((*x.shape[:-2], len(matrix)))
    return reshaped(
        matrix @ rows[0] if len(rows) == 1 else np.stack([matrix @ own for own in rows]), shape
    )


def _is_matrix(x: Any) -> bool:
    return isinstance(x, np.ndarray) and x.ndim == 3 and x.shape[-1] == 1


def _matmul(a: Attributes, x: Any, y: Any) -> Any:
    if x.ndim == 2:
        return np.squeeze(_matmul(a, x[None], y), -2 if y.ndim == 2 else -3)
    if y.ndim == 2:
        return _matmul(a, x, y[:, None])[..., 0, :]
    if _is_matrix(y):
        return times(x, y[..., 0].T)
    if _is_matrix(x):
        return times(y.swapaxes(-2, -3), x[..., 0]).swapaxes(-2, -3)
    return _broadcast(np.multiply)(a, x[..., None, :], y[..., None, :, :, :]).sum(axis=-3)


def _gemm(a: Attributes, x: Any, y: Any, offset: Any = None) -> Any:
    x, y = (
        own.swapaxes(0, 1) if a.get(f"trans{name}") else own for own, name in ((x, "A"), (y, "B"))
    )
    found = _matmul(a, x, y)
    found = found if a.get("alpha", 1) == 1 else a["alpha"] * found
    return found if offset is None else _broadcast(np.add)(a, found, a.get("beta", 1) * offset)


def _batch_norm(a: Attributes, x: Any, *constants: Any) -> Any:
    if a.get("training_mode") or a["results"] > 1:
        raise ValueError("it is in training mode. Export the model in evaluation mode.")
    scale, offset, mean, variance = (own.reshape(-1, *[1] * (x.ndim - 2)) for own in constants)
    return (x - mean) * (scale / np.sqrt(variance + a.get("epsilon", 1e-5))) + offset


def _normalised(a: Attributes, x: Any, first: int, centred: bool = True) -> Any:
    axes = tuple(range(axis_of(first, x), x.ndim - 1))
    x = x - x.mean(axis=axes, keepdims=True) if centred else x
    return x / np.sqrt((x * x).mean(axis=axes, keepdims=True) + a.get("epsilon", 1e-5))


def _layer_norm(a: Attributes, x: Any, scale: Any, offset: Any = None) -> Any:
    return _normalised(a, x, a.get("axis", -1)) * scale + (0.0 if offset is None else offset)


def _instance_norm(a: Attributes, x: Any, *constants: Any) -> Any:
    scale, offset = (own.reshape(-1, *[1] * (x.ndim - 2)) for own in constants)
    return _normalised(a, x, 2) * scale + offset


def _dropout(a: Attributes, x: Any) -> Any:
    if a.get("training_mode") and a.get("ratio", 0.5):
        raise ValueError("it is in training mode. Export the model in evaluation mode.")
    return x


def _reduction(
    function: Callable[..., Any], before: Any = np.positive, after: Any = np.positive
) -> Any:
    def operator(a: Attributes, x: Any) -> Any:
        axes = a.get("axes") or (() if a.get("noop_with_empty_axes") else range(x.ndim - 1))
        own = tuple(axis_of(axis, x) for axis in axes)
        return after(function(before(x), axis=own, keepdims=bool(a.get("keepdims", 1))))

    return operator


def _untransformed(a: Attributes) -> None:
    if a.get("post_transform", "NONE") != "NONE" or a.get("one_class"):
        raise ValueError("only a plain regression is supported")


def _linear(a: Attributes, x: Any) -> Any:
    _untransformed(a)
    matrix = np.reshape(a["coefficients"], (a.get("targets", 1), -1))
    return times(x, matrix) + _column(a.get("intercepts", 0))


def _machine(a: Attributes, x: Any) -> Any:
    _untransformed(a)
    weights = _column(a["coefficients"]).T
    if a.get("n_supports"):
        centres, kind = (
            np.reshape(a["support_vectors"], (a["n_supports"], -1)),
            a.get("kernel_type", "LINEAR").lower(),
        )
        gamma, offset, degree = a.get("kernel_params", [0, 0, 0])
        x = np.stack([machine_kernel(kind, gamma, offset, degree, centres, own) for own in x])
    return times(x, weights) + _column(a.get("rho", 0))


def _distances(a: Attributes, x: Any, centres: Any) -> Any:
    if a["metric"] not in ("sqeuclidean", "euclidean") or not _is_matrix(centres):
        raise ValueError("only Euclidean distances to constants are supported")
    room((len(x), len(centres)))
    squares = np.stack([squared_distances(centres[..., 0], own) for own in x])
    return np.sqrt(squares) if a["metric"] == "euclidean" else squares


ELEMENTWISE: dict[str, Any] = {
    **{
        name: getattr(np, name.lower())
        for name in "Abs Ceil Cos Cosh Exp Floor Log Reciprocal Sign Sin Sinh Sqrt Tan Tanh".split()
    },
    **{"A" + name: getattr(np, "arc" + name) for name in "cos cosh sin sinh tan tanh".split()},
    "Erf": erf,
    "HardSwish": lambda x: x * np.clip(x / 6 + 0.5, 0, 1),
    "Identity": lambda x: x,
    "Mish": lambda x: x * np.tanh(np.logaddexp(0.0, x)),
    "Neg": np.negative,
    "Not": np.logical_not,
    "Relu": lambda x: np.maximum(x, 0.0),
    "Sigmoid": expit,
    "Softplus": lambda x: np.logaddexp(0.0, x),
    "Softsign": lambda x: x / (1 + np.abs(x)),
}
BROADCASTING: dict[str, Any] = {
    "Add": np.add,
    "And": np.logical_and,
    "Div": _divide,
    "Equal": np.equal,
    "Greater": np.greater,
    "GreaterOrEqual": np.greater_equal,
    "Less": np.less,
    "LessOrEqual": np.less_equal,
    "Max": np.maximum,
    "Min": np.minimum,
    "Mul": np.multiply,
    "Or": np.logical_or,
    "Pow": _power,
    "PRelu": lambda x, slope: np.where(x > 0, x, slope * x),
    "Sub": np.subtract,
    "Sum": np.add,
    "Where": np.where,
}
REDUCTIONS: dict[str, Any] = {
    "ReduceL1": _reduction(np.sum, np.abs),
    "ReduceL2": _reduction(np.sum, np.square, np.sqrt),
    "ReduceMax": _reduction(np.max),
    "ReduceMean": _reduction(np.mean),
    "ReduceMin": _reduction(np.min),
    "ReduceProd": _reduction(np.prod),
    "ReduceSum": _reduction(np.sum),
    "ReduceSumSquare": _reduction(np.sum, np.square),
}
OPERATORS: dict[str, Callable[..., Any]] = {
    **{name: _plain(function) for name, function in ELEMENTWISE.items()},
    **{name: _broadcast(function) for name, function in BROADCASTING.items()},
    **REDUCTIONS,
    "ArrayFeatureExtractor": lambda a, x: tensors.gather(
        {"axis": -1, "indices": np.ravel(a["indices"])}, x
    ),
    "BatchNormalization": _batch_norm,
    "Cast": _cast,
    "CastLike": lambda a, x, like: (
        _cast({"to": 11}, x)
        if getattr(like, "dtype", np.dtype(float)).kind not in "iub"
        else x.astype(like.dtype)
    ),
    "CDist": _distances,
    "Celu": lambda a, x: a.get("alpha", 1.0) * _elu(x / a.get("alpha", 1.0), 1.0),
    "Clip": _clip,
    "Concat": tensors.concat,
    "Constant": tensors.constant,
    "ConstantOfShape": tensors.filled,
    "Dropout": _dropout,
    "Einsum": tensors.einsum,
    "Elu": lambda a, x: _elu(x, a.get("alpha", 1.0)),
    "Expand": tensors.expand,
    "Flatten": tensors.flatten,
    "Gather": tensors.gather,
    "GatherND": tensors.gather_by_rows,
    "Gelu": _gelu,
    "Gemm": _gemm,
    "HardSigmoid": lambda a, x: np.clip(a.get("alpha", 0.2) * x + a.get("beta", 0.5), 0, 1),
    "InstanceNormalization": _instance_norm,
    "LayerNormalization": _layer_norm,
    "LeakyRelu": lambda a, x: np.where(x > 0, x, a.get("alpha", 0.01) * x),
    "LinearRegressor": _linear,
    "LogSoftmax": _softmax,
    "MatMul": _matmul,
    "Mean": lambda a, *parts: _broadcast(np.add)(a, *parts) / len(parts),
    "Reshape": tensors.reshape,
    "RMSNormalization": lambda a, x, scale: _normalised(a, x, a.get("axis", -1), False) * scale,
    "Scaler": lambda a, x: (x - _column(a.get("offset", 0))) * _column(a.get("scale", 1)),
    "Selu": _selu,
    "Shape": lambda a, x: np.array(x.shape[:-1][a.get("start") : a.get("end")], np.int64)[:, None],
    "Size": lambda a, x: np.array([math.prod(x.shape[:-1])]),
    "Slice": tensors.sliced,
    "Softmax": lambda a, x: np.exp(_softmax(a, x)),
    "Split": tensors.split,
    "Squeeze": tensors.squeeze,
    "SVMRegressor": _machine,
    "Tile": tensors.tile,
    "Transpose": lambda a, x: x.transpose(*a.get("perm", range(x.ndim - 1)[::-1]), x.ndim - 1),
    "Unsqueeze": lambda a, x: np.expand_dims(
        x, tuple(axis_of(own, x, np.size(a["axes"])) for own in np.ravel(a["axes"]))
    ),
}
#: By operator, the names of its operands after the first, which must be constants.
SETTINGS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys([*REDUCTIONS, "Squeeze", "Unsqueeze"], ("axes",)),
    **dict.fromkeys(["Reshape", "Expand"], ("shape",)),
    **dict.fromkeys(["Gather", "GatherND", "ArrayFeatureExtractor"], ("indices",)),
    "Clip": ("min", "max"),
    "Dropout": ("ratio", "training_mode"),
    "Slice": ("starts", "ends", "axes", "steps"),
    "Split": ("split",),
    "Tile": ("repeats",),
}
