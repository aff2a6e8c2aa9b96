"""The names that the first release gave the files of a sweep, so that its folders still resume."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from .fingerprints import PLAIN, RELEASED_DEPTH, described, hashed

RENAMED = {"OnPoints": "Interpolant"}


def _spline_state(spline: Any) -> dict[str, Any]:
    """A table then also held its arrays packed for a kernel."""
    axes, orders, coefficients = spline.axes, spline.orders, spline.coefficients
    strides = [math.prod(coefficients.shape[d + 1 :]) for d in range(len(axes))]
    stencil = np.array(strides) @ np.indices(orders).reshape(len(axes), -1)
    cells = [len(axis.first) for axis in axes]
    breaks = np.zeros((len(axes), max(cells) + 1))
    first = np.zeros((len(axes), max(cells)), np.intp)
    basis = np.zeros((*first.shape, max(orders), max(orders)))
    for d, (axis, n, k) in enumerate(zip(axes, cells, orders, strict=True)):
        breaks[d, : n + 1], basis[d, :n, :k, :k] = axis.breaks, axis.basis
        first[d, :n] = axis.first * strides[d]
    packed: Any = breaks, first, basis, np.array([cells, orders]), stencil, coefficients.ravel()
    if len(axes) == 1:
        used = coefficients[axes[0].first[:, None] + stencil]
        packed = breaks[0], np.einsum("cj,cjp->cp", used, basis[0])
    return spline.__getstate__() | {"stencil": stencil, "packed": packed, "_counts": {}}


def _describe(value: Any, depth: int) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, PLAIN):
        return value
    if not depth:
        return type(value).__name__
    inner = partial(_describe, depth=depth - 1)
    if (type(value).__module__, type(value).__name__) == ("hyperarray.tables.spline", "Spline"):
        return inner([((type(value),), _spline_state(value))])
    if isinstance(value, type) and value.__module__.startswith("hyperarray."):
        return RENAMED.get(value.__name__, value.__name__)
    return described(value, inner)


def fingerprint(value: Any) -> str:
    return hashed(_describe(value, RELEASED_DEPTH))
