"""Functions that are defined piece by piece."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..arrays.base import HyperArray, operand
from ..errors import ModelError, calling_site, quoted
from ..fused.recorded import seamless
from ..tables.spline import Spline, linear_axis
from .registry import implements
from .shapes import leader

# Below this angle the derivatives of sin(y)/y cancel badly, and its series is exact.
SINC_SERIES_REACH = 0.5
SINC_SERIES = [(-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(10))]


@implements(np.where)
def where(condition: Any, *branches: Any) -> Any:
    if not branches:
        return np.nonzero(condition)
    args = [operand(value) for value in (condition, *branches)]
    return leader(*args).select(*args)


@implements(np.select)
def select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    result = default
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        result = np.where(condition, choice, result)
    return result


@implements(np.piecewise)
def piecewise(x: Any, condlist: Any, funclist: Any, *args: Any, **options: Any) -> Any:
    conditions = list(condlist) if isinstance(condlist, (list, tuple)) else condlist
    if np.ndim(conditions[0]) < np.ndim(x):
        conditions = [operand(condlist) != 0]
    conditions = list(conditions)
    if len(funclist) == len(conditions) + 1:
        conditions.append(np.sum(operand([1.0 * c for c in conditions]), axis=0) == 0)
    result = np.zeros_like(x)
    for condition, piece in zip(conditions, funclist, strict=True):
        result[condition] = piece(x[condition], *args, **options) if callable(piece) else piece
    return result


@implements(np.clip)
def clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    lower, upper = a_min if min is None else min, a_max if max is None else max
    a = np.copy(a) if lower is None else np.maximum(a, lower)
    return a if upper is None else np.minimum(a, upper)


def by_point(xp: Any, fp: Any) -> bool:
    """Whether the knots or the values of np.interp are model quantities, with an axis of points."""
    return bool(max(xp.ndim, fp.ndim) == 2 and min(xp.ndim, fp.ndim) >= 1 and len(xp) == len(fp))


def _interp_by_point(x: Any, xp: Any, fp: Any, left: Any, right: Any, period: Any) -> Any:
    """Each point has its own table, as when a vector parameter holds a forecast."""
    if xp.ndim == 1 and not isinstance(xp, HyperArray):  # Each value weighs one hat function.
        hats = (np.interp(x, xp, unit, period=period) for unit in np.eye(len(xp)))
        inside = sum(value * hat for value, hat in zip(fp, hats, strict=True))
    elif period is not None:
        raise ModelError("np.interp with a period needs knots that are plain numbers.")
    else:
        inside = fp[0] + 0 * x
        for k in range(len(xp) - 1):
            share = np.minimum(np.maximum((x - xp[k]) / (xp[k + 1] - xp[k]), 0.0), 1.0)
            inside = inside + (fp[k + 1] - fp[k]) * share
    if right is not None and period is None:
        inside = np.where(x > xp[-1], right, inside)
    return inside if left is None or period is not None else np.where(x < xp[0], left, inside)


@implements(np.interp)
def interp(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    x, xp, fp = operand(x), operand(xp), operand(fp)
    if by_point(xp, fp):
        return _interp_by_point(x, xp, fp, left, right, period)
    if xp.ndim != 1 or xp.shape != fp.shape:
        raise ValueError(f"interp: xp and fp must be alike and 1-D, not {xp.shape} and {fp.shape}")
    if period is not None:
        period, left, right = abs(period), None, None
        order = np.argsort(xp % period)
        x, xp, fp = x % period, (xp % period)[order], fp[order]
        xp = np.concatenate([xp[-1:] - period, xp, xp[:1] + period])
        fp = np.concatenate([fp[-1:], fp, fp[:1]])
    if not isinstance(xp, HyperArray) and (np.diff(xp) < 0).any():
        raise ModelError(
            "the knots of np.interp must increase, or numpy's result means nothing. Sort them, "
            f"or reverse xp and fp with [::-1],{quoted(calling_site()) or ' in the model'}"
        )
    if len(xp) == 1:
        inside = fp[0]
    elif isinstance(xp, HyperArray) or isinstance(fp, HyperArray):
        i = np.clip(np.searchsorted(xp, x, side="right") - 1, 0, len(xp) - 2)
        inside = fp[i] + (fp[i + 1] - fp[i]) / (xp[i + 1] - xp[i]) * (x - xp[i])
    else:
        inside = Spline([linear_axis(xp)], fp)(x)
    inside = np.where(x == xp[-1], fp[-1], inside)
    inside = np.where(x > xp[-1], fp[-1] if right is None else right, inside)
    return np.where(x < xp[0], fp[0] if left is None else left, inside)


@implements(np.sinc)
def sinc(x: Any) -> Any:
    angle = np.pi * x
    near = seamless(abs(angle) < SINC_SERIES_REACH)
    return np.where(near, np.polyval(SINC_SERIES, angle * angle), np.sin(angle) / angle)


@implements(np.round, np.around)
def round_(a: Any, decimals: int = 0) -> Any:
    return np.rint(a * 10.0**decimals) / 10.0**decimals


@implements(np.fix)
def fix(x: Any) -> Any:
    return np.trunc(x)


@implements(np.nan_to_num)
def nan_to_num(x: Any, *, nan: float = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    largest = np.finfo(np.float64).max
    fills = [nan, largest if posinf is None else posinf, -largest if neginf is None else neginf]
    return select([np.isnan(x), x == np.inf, x == -np.inf], fills, x)


@implements(np.isclose)
def isclose(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    return ((abs(a - b) <= atol + rtol * abs(b)) & np.isfinite(b)) | (a == b)
