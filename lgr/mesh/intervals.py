"""The mesh of a phase."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..definition.checks import assign, numbers
from ..errors import ProblemError
from ..support.arrays import Floats, Indices
from ..support.caps import MOST_POINTS, MOST_POINTS_PER_INTERVAL, refuse_above
from .radau import Radau, barycentric, padded_rules, radau


def _whole(value: Any, what: str, most: int) -> Indices:
    array = np.asarray(numbers(value, f"Mesh: {what}", finite=True))
    if (array != np.rint(array)).any() or (array < 1).any():
        raise ProblemError(f"Mesh: {what} must be whole and at least 1, not {value!r:.60}.")
    refuse_above(most, array.max(initial=0), f"Mesh: {what}", "Use a smaller mesh.")
    return array.astype(np.intp)


@dataclass(frozen=True, eq=False)
class Mesh:
    """Intervals between `breaks`, which are fractions of the phase from 0 to 1.

    `points` is the number of collocation points in every interval, or a list of one each.
    """

    breaks: Floats
    points: Indices
    flipped: ClassVar[bool] = False

    def __init__(self, breaks: ArrayLike, points: ArrayLike) -> None:
        cuts = np.array(numbers(breaks, "Mesh: breaks", finite=True))
        if cuts.ndim != 1 or len(cuts) < 2 or max(abs(cuts[0]), abs(cuts[-1] - 1)) > 1e-12:
            raise ProblemError(f"Mesh: breaks must be fractions from 0 to 1, not {breaks!r:.60}.")
        cuts[[0, -1]] = 0.0, 1.0
        if (np.diff(cuts) <= 0).any():
            raise ProblemError(f"Mesh: breaks must increase strictly, not {breaks!r:.60}.")
        counts = _whole(points, "points", MOST_POINTS_PER_INTERVAL)
        if counts.shape not in ((), (len(cuts) - 1,)):
            raise ProblemError(
                f"Mesh: points must be one number or one for each of the {len(cuts) - 1} "
                f"intervals, but has shape {counts.shape}."
            )
        counts = np.full(len(cuts) - 1, counts)
        _whole(counts.sum(), "the total of points", MOST_POINTS)
        cuts.flags.writeable = counts.flags.writeable = False
        assign(self, breaks=cuts, points=counts)

    @classmethod
    def uniform(cls, intervals: int, points: ArrayLike = 5) -> Mesh:
        """Equal intervals."""
        count = _whole(intervals, "intervals", MOST_POINTS)
        if count.ndim:
            raise ProblemError(
                "Mesh.uniform takes a number of intervals. Use Mesh(breaks, points)."
            )
        return cls(np.linspace(0, 1, count + 1), points)

    def rule(self, n: int) -> Radau:
        return radau(n, self.flipped)

    def like(self, breaks: ArrayLike, points: ArrayLike) -> Mesh:
        """Another mesh of the same kind of points."""
        return type(self)(breaks, points)

    def collocated_at(self, flipped: bool) -> Mesh:
        """The same intervals, with the paper's points or the flipped ones."""
        return (
            self
            if flipped == self.flipped
            else (FlippedMesh if flipped else Mesh)(self.breaks, self.points)
        )

    @property
    def middles(self) -> Floats:
        """Of the intervals, as fractions."""
        return self.breaks[:-1] + self.widths / 2

    @property
    def collocated(self) -> slice:
        """Which of the N + 1 nodes are collocation points."""
        return slice(1, None) if self.flipped else slice(None, -1)

    @property
    def open_end(self) -> int:
        """The node that is not, as an index: the last, or with flipped points the first."""
        return 0 if self.flipped else -1

    @property
    def intervals(self) -> int:
        return len(self.points)

    @cached_property
    def size(self) -> int:
        """The number of collocation points, N."""
        return int(self.starts[-1])

    @cached_property
    def starts(self) -> Indices:
        """The number of each interval's first point, and then N."""
        return np.concatenate([[0], self.points.cumsum()])

    @cached_property
    def widths(self) -> Floats:
        return self.breaks[1:] - self.breaks[:-1]

    def groups(self) -> Iterator[tuple[int, Indices, Indices]]:
        """For each point count n: n, its intervals, and their support points (count, n + 1)."""
        return iter(self._groups)

    @cached_property
    def _groups(self) -> list[tuple[int, Indices, Indices]]:
        chosen = {n: (self.points == n).nonzero()[0] for n in sorted(set(self.points.tolist()))}
        return [(n, k, self.starts[k, None] + np.arange(n + 1)) for n, k in chosen.items()]

    @cached_property
    def fractions(self) -> Floats:
        """Where the nodes, the N collocation points and the open end, lie in the phase."""
        k, sites = self.interval_of_point, self._of_nodes[0]
        local = 0.5 * (sites[k, np.arange(self.size) - self.starts[k]] + 1)
        return np.concatenate([self.breaks[k] + self.widths[k] * local, [1.0]])

    @property
    def point_fractions(self) -> Floats:
        return self.fractions[self.collocated]

    @cached_property
    def interval_of_point(self) -> Indices:
        return np.repeat(np.arange(self.intervals), self.points)

    @cached_property
    def shares(self) -> Floats:
        """The share of the phase that each collocation point stands for."""
        return self.half_widths * self.weights

    def with_open_end(self, at_points: Floats, at_end: Floats) -> Floats:
        """Rows on all N + 1 nodes, from those at the points and a column for the open end."""
        column = at_end.reshape(len(at_points), 1)
        return np.concatenate([column, at_points] if self.flipped else [at_points, column], axis=1)

    @cached_property
    def weights(self) -> Floats:
        """Each collocation point's LGR weight on [-1, 1]."""
        return np.concatenate([self.rule(n).weights for n in self.points.tolist()])

    @cached_property
    def half_widths(self) -> Floats:
        """Half the width of each collocation point's interval."""
        return np.repeat(0.5 * self.widths, self.points)

    def interval_of(self, fractions: Floats) -> Indices:
        """The interval that holds each fraction. A break belongs to the one collocated there."""
        return self.breaks[1:-1].searchsorted(fractions, "left" if self.flipped else "right")

    def interpolate(
        self, values: Floats, fractions: Floats, intervals: Indices | None = None
    ) -> Floats:
        """The collocation polynomials through `values`, at fractions of the phase.

        States come as (rows, N + 1) and are continuous. Controls come as (rows, N), and each
        interval's polynomial then passes through its collocation points alone.
        """
        k = self.interval_of(fractions) if intervals is None else intervals
        if values.shape[1] not in (self.size, self.size + 1) or k.shape != fractions.shape:
            raise ValueError(f"values of shape {values.shape} do not fit {self}.")
        rules = self._of_points if values.shape[1] == self.size else self._of_nodes
        out, local = np.empty((len(values), len(k))), (fractions - self.breaks[k]) / self.widths[k]
        rows, work = np.array(values, np.float64, order="C"), np.empty(rules[0].shape[1])
        barycentric(rows, local, np.array(k, np.intp), *rules, work, out)
        return out

    @cached_property
    def _of_nodes(self) -> tuple[Floats, Floats, Indices]:
        return self._interpolation(1)

    @cached_property
    def _of_points(self) -> tuple[Floats, Floats, Indices]:
        return self._interpolation(0)

    def _interpolation(self, more: int) -> tuple[Floats, Floats, Indices]:
        """By interval: the sites of its n + `more` values, their weights, and their columns.

        Shorter intervals are padded with weights of zero.
        """
        sites, weights, offsets = padded_rules(int(self.points.max()), more, self.flipped)
        return (
            sites[self.points],
            weights[self.points],
            self.starts[:-1, None] + offsets[self.points],
        )

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Mesh)
            and np.array_equal(self.breaks, other.breaks)
            and np.array_equal(self.points, other.points)
        )

    def __hash__(self) -> int:
        return hash((self.breaks.tobytes(), self.points.tobytes()))

    def __repr__(self) -> str:
        return f"<Mesh of {self.intervals} intervals and {self.size} points>"


class FlippedMesh(Mesh):
    """A mesh whose intervals are collocated at their right ends and not their left."""

    flipped = True
