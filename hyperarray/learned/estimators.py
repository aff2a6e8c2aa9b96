"""scikit-learn's estimators.

ONNX keeps the coefficients of its own linear, scaling and kernel operators in single precision, so
the usual estimators are read from their fitted attributes. Any other goes through skl2onnx. Either
way the result is compared with the estimator itself.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import expit

from ..functions.operation import Floats
from ..quiet import quietly
from .function import Layer, Learned, agree, required, samples
from .kernels import MACHINES, Covariance, machine_kernel
from .onnx_files import from_onnx

PRECISION = 1e-9
ACTIVATIONS: dict[str, list[Layer]] = {
    "identity": [],
    "logistic": [expit],
    "tanh": [np.tanh],
    "relu": [partial(np.maximum, 0.0)],
    "exp": [np.exp],
}


def _floats(values: Any) -> Floats:
    return np.array(values.toarray() if sparse.issparse(values) else values, dtype=np.float64)


def _column(values: Any) -> Floats:
    return _floats(values).reshape(-1, 1)


def _affine(matrix: Floats, offset: Floats, x: Any) -> Any:
    return matrix @ x + offset


def _scaled(shift: Floats, factor: Floats, offset: Floats, x: Any) -> Any:
    return (x - shift) * factor + offset


def _in_turn(layers: Sequence[Layer], x: Any) -> Any:
    for layer in layers:
        x = layer(x)
    return x


def _side_by_side(layers: Sequence[Layer], x: Any) -> Any:
    return np.concatenate([layer(x) for layer in layers])


def _monomials(powers: list[list[int]], x: Any) -> Any:
    one = 1.0 + np.zeros_like(x[0])
    return np.stack(
        [math.prod((x[i] ** k for i, k in enumerate(own) if k), start=one) for own in powers]
    )


def _spread(kernel: Callable[[Floats, Any], Any], centres: Floats, x: Any) -> Any:
    return np.broadcast_to(kernel(centres, x), (len(centres), x.shape[-1]))


def _dense(weights: Any, offset: Any) -> Layer:
    return partial(_affine, np.ascontiguousarray(np.atleast_2d(_floats(weights))), _column(offset))


def _scaling(scaler: Any) -> tuple[Floats, Floats, Floats] | None:
    """The arguments of `_scaled`."""
    kind, shift, spread, offset = type(scaler).__name__, None, getattr(scaler, "scale_", None), 0.0
    if kind == "MinMaxScaler" and not scaler.clip:
        spread, offset = 1 / scaler.scale_, scaler.min_
    elif kind == "StandardScaler":
        shift = scaler.mean_ if scaler.with_mean else None
    elif kind == "RobustScaler":
        shift = scaler.center_
    elif kind != "MaxAbsScaler" or getattr(scaler, "clip", False):
        return None
    return (
        _column(0 if shift is None else shift),
        1 / _column(1 if spread is None else spread),
        _column(offset),
    )


def _machine(own: Any) -> list[Layer]:
    if own.kernel not in MACHINES:
        raise ValueError(f"cannot lift the kernel {own.kernel!r}. Use one of {MACHINES}.")
    if ridge := hasattr(own, "X_fit_"):
        gamma = 1 / own.n_features_in_ if own.gamma is None else own.gamma
    else:
        gamma = own._gamma
    centres = _floats(own.X_fit_ if ridge else own.support_vectors_)
    kernel = partial(machine_kernel, own.kernel, gamma, own.coef0, own.degree, centres)
    return [
        kernel,
        _dense(own.dual_coef_.T, 0) if ridge else _dense(own.dual_coef_, own.intercept_),
    ]


def _by_attributes(own: Any) -> list[Layer] | None:
    kind = type(own).__name__
    if scaling := _scaling(own):
        return [partial(_scaled, *scaling)]
    if kind == "PolynomialFeatures":
        return [partial(_monomials, own.powers_.tolist())]
    if kind == "MLPRegressor":
        names = [own.activation] * (len(own.coefs_) - 1) + [own.out_activation_]
        triples = zip(own.coefs_, own.intercepts_, names, strict=True)
        return [f for w, b, name in triples for f in (_dense(w.T, b), *ACTIVATIONS[name])]
    if kind in ("SVR", "NuSVR", "KernelRidge"):
        return _machine(own)
    if kind == "GaussianProcessRegressor":
        weights = _column(own._y_train_std) * own.alpha_.T
        return [
            partial(_spread, Covariance.of(own.kernel_), _floats(own.X_train_)),
            _dense(weights, own._y_train_mean),
        ]
    if kind == "MultiOutputRegressor":
        return [partial(_side_by_side, [_layer(each) for each in own.estimators_])]
    if kind == "TransformedTargetRegressor" and (scaling := _scaling(own.transformer_)):
        shift, factor, offset = scaling
        return [_layer(own.regressor_), partial(_scaled, offset, 1 / factor, shift)]
    if hasattr(own, "coef_") and hasattr(own, "intercept_") and hasattr(own, "predict"):
        logarithmic = (
            type(getattr(getattr(own, "_base_loss", None), "link", None)).__name__ == "LogLink"
        )
        centre = getattr(own, "_x_mean", np.zeros(own.n_features_in_))
        return [_dense(own.coef_, own.intercept_ - own.coef_ @ centre), *[np.exp] * logarithmic]
    return None


def _through_onnx(own: Any) -> Layer:
    converter, types = required("skl2onnx"), required("skl2onnx.common.data_types")
    inputs = [("x", types.DoubleTensorType([None, own.n_features_in_]))]
    try:
        with quietly():
            model = converter.convert_sklearn(copy.deepcopy(own), initial_types=inputs)
    except Exception as error:
        raise ValueError(f"cannot lift a {type(own).__name__}: {error!s:.200}") from None
    return from_onnx(model, None).function


def _refuse_without_slope(own: Any) -> None:
    kind, module = type(own).__name__, type(own).__module__
    if any(
        word in module
        for word in ("tree", "forest", "_gb", "boosting", "neighbors", "xgboost", "lightgbm")
    ):
        raise ValueError(
            f"a {kind} is flat between its jumps, so it has no slope to optimise along. Fit an "
            "MLPRegressor or a GaussianProcessRegressor to the same data."
        )
    if hasattr(own, "classes_"):
        raise ValueError(f"a {kind} gives classes, which have no slope. Lift a regressor.")
    if not hasattr(own, "n_features_in_"):
        raise ValueError(f"this {kind} is not fitted. Call its fit method first.")


def _layer(own: Any) -> Layer:
    if hasattr(own, "steps"):
        steps = [step for _, step in own.steps if step is not None and not isinstance(step, str)]
        return partial(_in_turn, [*map(_layer, steps)])
    if hasattr(own, "best_estimator_"):
        return _layer(own.best_estimator_)
    _refuse_without_slope(own)
    layers, x = _by_attributes(own), samples(own.n_features_in_)
    layer = _through_onnx(own) if layers is None else partial(_in_turn, layers)
    with quietly(), np.errstate(all="ignore"):
        wanted = _floats(own.predict(x.T) if hasattr(own, "predict") else own.transform(x.T))
        if not agree(layer(x), wanted.reshape(x.shape[1], -1).T, PRECISION):
            raise ValueError(
                f"cannot lift this {type(own).__name__} in double precision. Export it with "
                "skl2onnx, and lift that model if its accuracy will do."
            )
    return layer


def from_estimator(source: Any, features: int | None) -> Learned:
    layer, first = _layer(source), source
    while not hasattr(first, "n_features_in_"):
        first = next(step for _, step in first.steps if hasattr(step, "fit"))
    return Learned(layer, int(first.n_features_in_))
