"""Checking again, at the points that matter, that a method differentiates the user's function.

Set-up checks a model near one place. Elsewhere it may take a path that depends on the type of
its arguments, or on the other points, and the method then stands for another function.
"""

from __future__ import annotations

import numpy as np

from ..errors import DerivativeError
from ..functions.operation import Floats
from . import METHODS
from .interface import Evaluator
from .model import ROUNDING, Model
from .seeded import SeededMethod

# The points are evaluated in this many groups of neighbours, of which the first and the last
# point are two.
GROUPS = 6


def _values_seen(model: Model, method: str, x: Floats) -> list[Floats]:
    """The values of each stand-in for the function on which a method relies."""
    seen = [model.recorded_values(x)] if model.faithful() else []
    kind = METHODS.get(method)
    if isinstance(kind, type) and issubclass(kind, SeededMethod):
        seen.append(model(kind.number(x)).data["real"])
    return seen


def witnesses(evaluator: Evaluator, x: Floats) -> Floats:
    """The columns of x at which the method and the plain function disagree, the worst first.

    Raises ModelError if the function mixes these points.
    """
    model, methods, count = evaluator.model, evaluator.methods, x.shape[1]
    joint = len(set(methods.values())) == 1 and model.faithful()
    if joint and methods[model.parts[0].name] == "fused":  # Mostly they agree to rounding.
        recorded = model.recorded_values(x)
        with np.errstate(invalid="ignore"):
            if (
                np.abs(model(x) - recorded) <= ROUNDING * np.abs(recorded).max(axis=1)[:, None]
            ).all():
                return x[:, :0]
    misfit = np.zeros(count)
    for part in [model] if joint else model.parts:
        plain, method = part.at(x), methods[part.parts[0].name]
        for values in _values_seen(part, method, x):
            try:
                plain.check_values(values, method)
            except DerivativeError:
                misfit = np.maximum(misfit, _misfit(values, plain.expected))
        if misfit.any() or not joint:  # What equals its recording is pointwise, as that is.
            edges = np.unique([0, *np.linspace(1, count - 1, GROUPS - 1).astype(int), count])
            for piece in part.parts:
                piece.at(x).check_groups(list(map(slice, edges[:-1], edges[1:])))
    return x[:, np.argsort(-misfit)[: np.count_nonzero(misfit)]]


def _misfit(values: Floats, expected: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        gaps = np.where(np.isfinite(expected), np.abs(values - expected), 0.0)
    gaps = np.nan_to_num(gaps, nan=1e300, posinf=1e300)
    sizes = np.nan_to_num(np.abs(expected), posinf=0).max(axis=1, keepdims=True)
    return np.asarray((gaps / (sizes + gaps + 1e-300)).max(axis=0))
