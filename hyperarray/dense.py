"""`derivatives`: a function's value, gradient and Hessian as plain arrays."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arrays.base import operand
from .functions.operation import Floats
from .methods import as_method
from .methods.interface import Method
from .methods.model import SAMPLES, Model
from .numpy_api.namespace import Adaptable
from .signals import guarding


@guarding
def derivatives(
    f: Callable[[Any], Any], x: ArrayLike, method: str | Method = "auto", step: float | None = None
) -> tuple[Floats, Floats, Floats]:
    """The value and the first and second derivatives of a pointwise function.

    Parameters
    ----------
    f
        Maps (n, M) to (M,) or (m, M): the points run along the last axis.
    x
        Shape (n, N), or (n,) for one point.
    method
        "auto", "fused", "hd", "bc", "ec", "oc" or a `Method`.
    step
        The step of "hd" or "bc", or the h0 of the differences' h0 (1 + |x|).

    Returns
    -------
    Arrays of shape (..., N), (..., n, N) and (..., n, n, N). For one point they lack the
    last axis.
    """
    chosen = as_method(method, step)
    if np.iscomplexobj(x) or np.ndim(x) not in (1, 2) or not np.size(x):
        raise ValueError(f"x must be real, of shape (n,) or (n, N); its shape is {np.shape(x)}.")
    points = np.array(x, dtype=np.float64, order="C").reshape(np.shape(x)[0], -1)
    (n, count), adapted, shapes = points.shape, Adaptable(f), []

    def rows(z: Any) -> Any:
        result = _broadcast(adapted(z, z), z.shape[1])
        shapes.append(result.shape[:-1])
        return result.reshape(-1, z.shape[1])

    model = _checked_model(rows, points, f"f ({getattr(f, '__name__', type(f).__name__)})")
    evaluator = chosen.prepare(model)
    first = np.zeros((model.outputs, n, count))
    first[tuple(evaluator.sparsity.first)] = evaluator.first(points)
    second = np.zeros((model.outputs, n, n, count))
    k, i, j = evaluator.sparsity.second
    second[k, i, j] = second[k, j, i] = evaluator.second(points)
    last = (count,) if np.ndim(x) == 2 else ()
    value, first, second = (
        array.reshape(shapes[0] + (n,) * order + last)[()]
        for order, array in enumerate((evaluator.values(points), first, second))
    )
    return value, first, second


def _broadcast(result: Any, count: int) -> Any:
    """A result as one array with a last axis of points, to which constants are spread."""
    if isinstance(result, (list, tuple)):
        return np.stack([_broadcast(row, count) for row in result])
    array = operand(result)
    if array.shape[-1:] not in ((), (1,), (count,)):
        raise ValueError(
            f"f must return (M,) or (m, M) for M points along the last axis; for {count} points "
            f"it returned shape {array.shape}."
        )
    return np.broadcast_to(array, (*array.shape[:-1], count))


def _checked_model(rows: Callable[[Any], Any], points: Floats, name: str) -> Model:
    """The model, checked at points near the given ones or, if f refuses those, at them."""
    given = points[:, np.linspace(0, points.shape[1] - 1, SAMPLES).astype(int)]
    nudge = np.random.default_rng(0).uniform(-1e-2, 1e-2, given.shape)
    model = Model(rows, given + nudge * np.where(given == 0, 1.0, given), name=name)
    try:
        model.expected  # noqa: B018
    except Exception:
        model = Model(rows, given, name=name)
    model.check_pointwise()
    return model
