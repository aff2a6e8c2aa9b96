"""Looking data up by a recorded index, as in `prices[t.astype(int)]`.

An ndarray cannot be taught to take such an index, so code that makes indices gets its arrays
as a subclass that can. The result is a step table, whose jumps the recording then knows.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..errors import RecordingError
from ..fused.recorded import NEEDS_VALUES, Mask, Recorded
from ..tables.spline import Spline, power_axis
from .registry import implements
from .shapes import on_values

# Code that uses one of these names may make an index.
INDEX_MAKERS = frozenset({"astype", "searchsorted", "digitize"})


def _steps(edges: Any, values: Any, x: Recorded) -> Any:
    """values[k] where k of the rising edges are at or below x."""
    breaks = np.concatenate([edges[:1] - 1 - abs(edges[0]), edges, edges[-1:] + 1 + abs(edges[-1])])
    return Spline([power_axis(breaks, 1)], values)(x)


def _item(data: Any, index: Recorded) -> Any:
    """`data[index]` along the first axis. Beyond its ends, where numpy raises, it is clamped."""
    count = len(data)
    if isinstance(index, Mask) or data.dtype.kind not in "fiub" or not count:
        raise RecordingError(NEEDS_VALUES)
    columns = np.concatenate([data, data]).reshape(2 * count, -1).T.astype(float)
    edges = np.arange(1 - count, count) - 0.5  # A negative index counts from the end.
    rows = np.stack([_steps(edges, column, index) for column in columns], axis=-1)
    return rows.reshape(index.shape + data.shape[1:])


class Lookup(np.ndarray[Any, Any]):
    """An array of data that also takes one recorded index."""

    def __getitem__(self, index: Any) -> Any:
        parts = index if isinstance(index, tuple) else (index,)
        recorded = [i for i, part in enumerate(parts) if isinstance(part, Recorded)]
        if not recorded:
            return super().__getitem__(index)
        (place, *others), data = recorded, np.asarray(self)
        if others or not all(isinstance(p, (int, slice, Recorded)) for p in parts):
            raise RecordingError(NEEDS_VALUES)
        chosen = parts[place]
        axis = sum(isinstance(part, slice) for part in parts[:place])
        rest = data[tuple(slice(None) if part is chosen else part for part in parts)]
        found = _item(np.moveaxis(rest, axis, 0), chosen)
        return np.moveaxis(found, range(chosen.ndim), range(axis, axis + chosen.ndim))

    def searchsorted(self, v: Any, *args: Any, **options: Any) -> Any:
        return np.searchsorted(np.asarray(self), v, *args, **options)


@implements(np.searchsorted)
def searchsorted(a: Any, v: Any, side: str = "left", sorter: Any = None) -> Any:
    if not isinstance(v, Recorded) or isinstance(a, Recorded) or sorter is not None or not len(a):
        return on_values(np.searchsorted)(a, v, side, sorter)
    edges = np.asarray(a, dtype=float)
    if not (np.diff(edges) >= 0).all() or not np.isfinite(edges).all():
        raise RecordingError(NEEDS_VALUES)
    distinct = np.unique(edges)
    counts = np.append(0, np.searchsorted(edges, distinct, "right"))
    return _steps(distinct if side == "right" else np.nextafter(distinct, np.inf), counts, v)


@implements(np.digitize)
def digitize(x: Any, bins: Any, right: bool = False) -> Any:
    if isinstance(x, Recorded):
        return searchsorted(bins, x, "left" if right else "right")
    return on_values(np.digitize)(x, bins, right)
