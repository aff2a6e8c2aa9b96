"""What depends on the pattern alone: the order, the fronts, and where each entry goes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hyperarray.jit import kernel, unsigned
from hyperarray.simd import maximum, minimum

from ...support.arrays import Indices, Places, Short

# The stage of an unknown that should simply follow the last of its neighbours.
ANYWHERE = -1
# So many may follow one another: a phase's time, the row of its duration, and that row's slack.
FOLLOWERS = 4


class Analysis(NamedTuple):
    """Unknowns are renumbered in their order of elimination.

    Attributes
    ----------
    order
        The original number of each unknown.
    starts
        Front f's own unknowns are those from starts[f] up to starts[f + 1].
    border, border_starts
        By front, the later unknowns that its own are coupled to, directly or by fill, in order.
    first_child, sibling
        The fronts whose remainders a front adds up, as lists that end in -1.
    places
        For each given entry, its place in the lower triangle stored by columns.
    column_starts, rows
        That triangle's pattern.
    """

    order: Indices
    starts: Indices
    border: Indices
    border_starts: Indices
    first_child: Indices
    sibling: Indices
    places: Places
    column_starts: Indices
    rows: Places

    @property
    def front_shapes(self) -> Indices:
        """By front, how many unknowns are its own and how many are in its border."""
        return np.array([np.diff(self.starts), np.diff(self.border_starts)])

    @property
    def front_sizes(self) -> Indices:
        """Before any pivot is delayed."""
        ends = self.starts + self.border_starts
        return ends[1:] - ends[:-1]


def joined(parts: Sequence[tuple[Any, ...]]) -> tuple[Short, Short]:
    """The rows and the columns of several patterns as one."""
    rows, columns = (np.concatenate(own, dtype=np.int32) for own in zip(*parts, strict=True))
    return rows, columns


def analyse(
    size: int, rows: ArrayLike, columns: ArrayLike, stages: ArrayLike, ranks: ArrayLike = 0
) -> Analysis:
    """Analyse a pattern, whose entries may lie in either triangle and are summed if repeated.

    Unknowns are eliminated stage by stage, and within a stage tried in the order of `ranks`.
    Any stages give the right result; good ones keep the fronts small.
    """
    i, j, stage = np.asarray(rows), np.asarray(columns), np.array(stages, dtype=np.intp)
    if i.ndim != 1 or i.shape != j.shape or stage.shape != (size,) or size < 1:
        raise ValueError("rows and columns must be equally long, and stages one for each unknown.")
    if len(i) and not (min(i.min(), j.min()) >= 0 and max(i.max(), j.max()) < size):
        raise ValueError(f"an index lies outside a matrix of size {size}.")
    i, j, loose = np.ascontiguousarray(i, np.int32), np.ascontiguousarray(j, np.int32), stage < 0
    for _ in range(FOLLOWERS):
        if stage.min() < 0:
            _follow_neighbours(i, j, stage, stage.copy())
    stage[stage < 0] = stage.max()
    order = np.lexsort((np.full(size, ranks), loose, stage))
    stage, position = stage[order], np.empty(size, np.int32)
    starts = np.concatenate([[True], stage[1:] != stage[:-1], [True]]).nonzero()[0]
    position[order] = np.arange(size)
    places, triangle_rows = np.empty(len(i), np.uint32), np.empty(len(i), np.uint32)
    column_starts = np.zeros(size + 1, np.intp)
    work = np.empty(len(i), np.int32), *np.zeros((2, size + 1), np.int32)
    _compress(i, j, position, places, column_starts, triangle_rows, *work)
    front_of = np.arange(len(starts) - 1).repeat(starts[1:] - starts[:-1])
    border_starts, border = np.zeros(len(starts), np.intp), np.empty(8 * size, np.intp)
    while True:
        child, sibling = np.full((2, len(starts) - 1), -1)
        tree = border, border_starts, child, sibling
        if _find_borders(starts, front_of, column_starts, triangle_rows, *tree, np.full(size, -1)):
            _sort_each(border, border_starts, size)
            return Analysis(
                order, starts, *tree, places, column_starts, triangle_rows[: column_starts[-1]]
            )
        border = np.empty(4 * len(border), np.intp)


def _sort_each(lists: Indices, starts: Indices, size: int) -> None:
    """Sort in place each of some consecutive lists of numbers below `size`."""
    offsets = (size * np.arange(len(starts) - 1)).repeat(starts[1:] - starts[:-1])
    used = lists[: starts[-1]]
    used += offsets
    used.sort()
    used -= offsets


@kernel
def _follow_neighbours(rows: Short, columns: Short, stages: Indices, known: Indices) -> None:
    for e in range(len(rows)):
        i, j = rows[e], columns[e]
        if known[i] < 0:
            stages[i] = maximum(stages[i], known[j])
        if known[j] < 0:
            stages[j] = maximum(stages[j], known[i])


@kernel
def _compress(
    rows: Short,
    columns: Short,
    position: Short,
    places: Places,
    column_starts: Indices,
    triangle_rows: Places,
    links: Short,
    heads: Short,
    seen: Short,
) -> None:
    """Sort entries into columns, by linked lists, and merge repeats."""
    for e in range(len(rows)):
        i, j = position[unsigned(rows[e])], position[unsigned(columns[e])]
        earlier, places[e] = unsigned(minimum(i, j)), maximum(i, j)
        links[e], heads[earlier] = heads[earlier], e + 1
    count = 0
    for column in range(len(column_starts) - 1):
        e = heads[column] - 1
        while e >= 0:
            row = places[unsigned(e)]
            if seen[row] <= column_starts[column]:
                triangle_rows[count] = row
                count += 1
                seen[row] = count
            places[unsigned(e)] = seen[row] - 1
            e = links[unsigned(e)] - 1
        column_starts[column + 1] = count


@kernel
def _find_borders(
    starts: Indices,
    front_of: Indices,
    column_starts: Indices,
    rows: Places,
    border: Indices,
    border_starts: Indices,
    first_child: Indices,
    sibling: Indices,
    marks: Indices,
) -> bool:
    """The symbolic factorisation. Returns False if `border` is too short."""
    count = 0
    for f in range(len(starts) - 1):
        source, begin, end = f, column_starts[starts[f]], column_starts[starts[f + 1]]
        parent = len(starts)
        while source >= 0:  # The front's own entries, and then each child's border.
            for e in range(begin, end):
                i = np.intp(rows[e]) if source == f else border[e]
                if i >= starts[f + 1] and marks[i] != f:
                    if count == len(border):
                        return False
                    marks[i], border[count], parent = f, i, minimum(parent, front_of[i])
                    count += 1
            source = first_child[f] if source == f else sibling[source]
            begin, end = border_starts[maximum(source, 0)], border_starts[source + 1]
        border_starts[f + 1] = count
        if parent < len(starts):
            sibling[f], first_child[parent] = first_child[parent], f
    return True
