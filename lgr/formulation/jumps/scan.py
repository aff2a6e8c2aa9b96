"""Finding where, along straight segments of its input, a function changes abruptly.

A segment is a pair of columns, one in `starts` and one in `ends`, each of shape (n, K).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...support.arrays import Floats

#: Maps points (n, P) to rows (m, P).
Rows = Callable[[Floats], Floats]

# A search that has found more changes than this goes no deeper.
MOST_CHANGES = 200_000
MOST_PASSAGES = 5_000_000


def _cut(starts: Floats, ends: Floats, parts: int) -> Floats:
    """Equally spaced points on each segment, (n, K, parts + 1)."""
    points = starts[..., None] + (ends - starts)[..., None] * np.linspace(0, 1, parts + 1)
    points[..., -1] = ends
    return np.asarray(points)


def _on(rows: Rows, points: Floats) -> Floats:
    return rows(points.reshape(len(points), -1)).reshape(-1, *points.shape[1:])


def changes(labels: Rows, path: Floats, resolution: float) -> tuple[Floats, Floats]:
    """The segments of a polyline (n, P) across which a label changes, in order.

    Its last row measures the way, and each segment is shrunk to `resolution` of that. Every part
    that shows a change is followed. So a window between two thresholds is found however narrow it
    is, if some label is different on its two sides.
    """
    points, done = path[:, None], []
    while points.size:
        found = _on(labels, points)
        segment, part = np.nonzero((found[..., 1:] != found[..., :-1]).any(axis=0))
        pairs = np.array([points[:, segment, part], points[:, segment, part + 1]])
        long = pairs[1, -1] - pairs[0, -1] > resolution
        long &= np.count_nonzero(long) <= MOST_CHANGES
        done.append(pairs[..., ~long])
        points = _cut(pairs[0][:, long], pairs[1][:, long], 64 if len(segment) < 64 else 8)
    starts, ends = np.concatenate(done, axis=2)
    order = np.argsort(ends[-1], kind="stable")
    return starts[:, order], ends[:, order]


def passages(times: Floats, values: Floats, levels: Floats) -> Floats:
    """The times at which the polyline through some samples passes each of the sorted levels."""
    ranks = np.searchsorted(levels, np.nan_to_num(values), side="right")
    counts = np.abs(np.diff(ranks))
    if counts.sum() > MOST_PASSAGES:
        return times[:0]
    segment = np.repeat(np.arange(len(counts)), counts)
    within = np.arange(len(segment)) - np.repeat(np.cumsum(counts) - counts, counts)
    level = levels[np.minimum(ranks[:-1], ranks[1:])[segment] + within]
    share = (level - values[segment]) / np.diff(values)[segment]
    return np.sort(times[segment] + np.nan_to_num(share) * np.diff(times)[segment])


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
