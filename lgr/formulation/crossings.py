"""Finding where, along straight segments of its input, a function changes abruptly.

A segment is a pair of columns, one in `starts` and one in `ends`, each of shape (n, K).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Floats

#: Maps points (n, P) to rows (m, P).
Rows = Callable[[Floats], Floats]

# A search that has found more changes than this goes no deeper.
MOST_CHANGES = 100_000


def _cut(starts: Floats, ends: Floats, parts: int) -> Floats:
    """Equally spaced points on each segment, (n, K, parts + 1)."""
    points = starts[..., None] + (ends - starts)[..., None] * np.linspace(0, 1, parts + 1)
    points[..., -1] = ends
    return np.asarray(points)


def _on(rows: Rows, points: Floats) -> Floats:
    return rows(points.reshape(len(points), -1)).reshape(-1, *points.shape[1:])


def changes(labels: Rows, path: Floats, shrink: float) -> tuple[Floats, Floats]:
    """The segments of a polyline (n, P) across which a label changes, each shrunk by a factor.

    Every part that shows a change is followed. So a window between two thresholds is found
    however narrow it is, if some label is different on its two sides.
    """
    points, reached = path[:, None], 1.0
    while True:
        found = _on(labels, points)
        segment, part = np.nonzero((found[..., 1:] != found[..., :-1]).any(axis=0))
        starts, ends = points[:, segment, part], points[:, segment, part + 1]
        if reached >= shrink or not 0 < len(segment) <= MOST_CHANGES:
            return starts, ends
        parts = 64 if len(segment) < 64 else 8
        points, reached = _cut(starts, ends, parts), reached * parts


def jumps(
    values: Rows, starts: Floats, ends: Floats, least: Floats, shrink: float
) -> tuple[Floats, Floats]:
    """The segments across which a row jumps by more than `least` (m,), each shrunk by a factor.

    Of eight parts, the one whose step stands out most from the median is followed. Where the
    function is continuous that excess dies away with the length, and at a jump it stays.
    """
    reached = 1.0
    while reached < shrink and starts.size:
        points, reached = _cut(starts, ends, 8), reached * 8
        with np.errstate(all="ignore"):
            steps = np.diff(_on(values, points))
            excess = np.abs(steps - np.median(steps, axis=2, keepdims=True)) / least[:, None, None]
        excess = np.nan_to_num(excess, posinf=0).max(axis=0)
        (segment,) = np.nonzero(excess.max(axis=1) > 1)
        part = excess[segment].argmax(axis=1)
        starts, ends = points[:, segment, part], points[:, segment, part + 1]
    return starts, ends
