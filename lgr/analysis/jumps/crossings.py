"""Where a trajectory passes from one cell of a switch to another, and whether the model jumps."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from hyperarray.backend import quoted

from ...formulation.jumps.branching import middle
from ...formulation.jumps.scan import Rows, changes, jumps
from ...formulation.outputs import nudged
from ...support.arrays import Flags, Floats, Indices, clip, finite
from ..iterate import ON_THRESHOLD, PhaseIterate

# A jump's position moves the objective in proportion to its size, so to overlook that costs
# about the square. Jumps that add up to less than this share of their rate are overlooked.
NEGLIGIBLE = 1e-4
# A rate that stays below this share of its expected size is the solver's noise.
NOISE = 1e-6
# Crossings are found to this share of the phase, and jumps by shrinking a gap by this factor.
RESOLUTION, SHRINK = 2e-11, 1e12
# Crossings this close, as a share of the phase, are at the same time.
SIMULTANEOUS = 1e-8


class Crossing(NamedTuple):
    """From this fraction of the phase on, a switch is in the cell of `anchor`.

    Without a `threshold`, its argument jumped there because something else did.
    """

    fraction: float
    switch: int
    anchor: float
    threshold: float | None


def _samples(phase: PhaseIterate, between: bool) -> tuple[Floats, Indices]:
    """Fractions and intervals: each interval's nodes, with both its ends and maybe midpoints."""
    mesh = phase.mesh
    intervals = np.repeat(np.arange(mesh.intervals), mesh.points + 1)
    fractions = mesh.fractions[np.arange(len(intervals)) - intervals]
    if not between:
        return fractions, intervals
    doubled = np.repeat(fractions, 2)
    return (doubled[:-1] + doubled[1:]) / 2, np.repeat(intervals, 2)[:-1]


def _rate_sizes(phase: PhaseIterate) -> Floats:
    """What a jump in each of the rows [a, c, g] is measured against."""
    expected = phase.row_sizes / (phase.tf - phase.t0)
    expected[phase.functions.c] = phase.row_sizes[phase.functions.c]
    largest = np.abs(finite(phase.point_values)).max(axis=1)
    return np.asarray(clip(largest, NOISE * expected, expected))


class Crossings:
    """Those of the switches that depend on more than the time, in order.

    Attributes
    ----------
    switches, fractions
        Which switch crosses, and where.
    before, after
        The inputs just before and just after each, (n, crossings).
    """

    def __init__(self, phase: PhaseIterate) -> None:
        self.phase, functions = phase, phase.functions
        self.branching = functions.branching
        self.switches, self.fractions = np.empty(0, np.intp), np.empty(0)
        watched = np.flatnonzero(~functions.timed & ~functions.static)
        if not len(watched) or phase.tf == phase.t0:
            return

        def labels(path: Floats) -> Floats:
            return self.branching.cells(self.branching.arguments(path[:-1]))[0, watched]

        starts, ends = changes(labels, self.path, RESOLUTION)
        if starts.size:
            found, rows = np.nonzero((labels(starts) != labels(ends)).T)
            # A little wider, since a switch's branches do not all round alike.
            reach = 4 * (ends - starts)[:-1, found]
            self.before, self.after = starts[:-1, found] - reach, ends[:-1, found] + reach
            self.switches, self.fractions = watched[rows], ends[-1, found]

    @cached_property
    def path(self) -> Floats:
        """A polyline of inputs, with the fraction as a last row.

        Controls run straight from point to point, as their polynomials ring at a jump. So do the
        states where cell bounds hold them at the points alone.
        """
        phase, mesh = self.phase, self.phase.mesh
        bounded = (
            phase.iterate.treatment.one_sided or phase.name in phase.iterate.treatment.active_set
        )
        fractions, intervals = _samples(phase, between=not bounded)
        states = clip(
            phase.states_at(fractions, intervals), *phase.functions.states.bounds[..., None]
        )
        rows = [np.interp(fractions, mesh.point_fractions, row) for row in phase.controls]
        x = phase.inputs(fractions, intervals, states, np.reshape(rows, (-1, len(fractions))))
        return np.vstack([x, fractions])

    @cached_property
    def sizes(self) -> Floats:
        own = self.phase.branches
        return own.sizes if own else self.branching.sizes(self.phase.points, self.phase.sizes)

    @cached_property
    def _arguments(self) -> Floats:
        """Of all switches, before and after each crossing: (2, switches, crossings)."""
        return np.array([self.branching.arguments(x) for x in (self.before, self.after)])

    @cached_property
    def jumping(self) -> list[int]:
        """The switches at whose own crossings the model jumps."""
        if not len(self.switches):
            return []
        values, (lower, upper) = (
            self.phase.functions.evaluator.values,
            self.branching.bounds[..., None],
        )
        variables = slice(self.phase.functions.u.stop)

        def change(widening: float) -> Floats:
            reach = widening * (self.after - self.before)
            ends = self.before - reach, self.after + reach
            for x in ends:
                x[variables] = clip(x[variables], lower[variables], upper[variables])
            with np.errstate(all="ignore"):
                return np.nan_to_num(np.abs(values(ends[1]) - values(ends[0])), posinf=0)

        steps = change(0.0) / _rate_sizes(self.phase)[:, None]
        if steps.max(axis=0).sum() > NEGLIGIBLE:  # On a mere slope, a wider gap changes it more.
            steps[change(8.0) > 2 * change(0.0)] = 0.0
        steps = steps.max(axis=0)
        if steps.sum() <= NEGLIGIBLE:
            return []
        totals = np.bincount(self.switches, steps * ~self._induced)
        return list(np.flatnonzero(totals > NEGLIGIBLE).tolist())

    @cached_property
    def _induced(self) -> Flags:
        before, after = self._arguments[:, self.switches, np.arange(len(self.switches))]
        return np.asarray(np.abs(after - before) > 10 * ON_THRESHOLD * self.sizes[self.switches])

    def track(self, switch: int, graze: float) -> list[Crossing]:
        """A switch's cells from the start of the phase on.

        A visit is left out if it only comes back, or begins or ends the phase, and takes no time
        or goes no deeper than `graze` times the argument's size.
        """
        branching, own = self.branching, self.branching.switches[switch]
        along = branching.arguments(self.path[:-1])[switch]
        visits = [Crossing(0.0, switch, float(middle(own.cell(along[:1]))[0]), None)]
        for i in np.flatnonzero(self.switches == switch).tolist():
            before, after = self._arguments[:, switch, i]
            anchor = float(middle(own.cell(np.array([after])))[0])
            threshold = (
                None
                if self._induced[i]
                else float(own.cell(np.array([after]))[int(after < before), 0])
            )
            if anchor != visits[-1].anchor:
                visits.append(Crossing(float(self.fractions[i]), switch, anchor, threshold))
        kept: list[Crossing] = []
        for i, visit in enumerate(visits):
            following = visits[i + 1] if i + 1 < len(visits) else None
            if kept and kept[-1].anchor == visit.anchor:
                continue
            through = kept and following and following.anchor != kept[-1].anchor
            edge = visit.threshold if kept else following and following.threshold
            if not through and edge is not None:
                start, end = visit.fraction, following.fraction if following else 1.0
                depth = np.abs(self._during(switch, start, end, along) - edge).max(initial=0.0)
                thin = depth <= graze * self.sizes[switch]
                brief = (
                    end - start < 10 * SIMULTANEOUS and depth <= ON_THRESHOLD * self.sizes[switch]
                )
                if thin or brief:
                    continue
            kept.append(visit if kept else visit._replace(fraction=0.0, threshold=None))
        return kept

    def _during(self, switch: int, start: float, end: float, along: Floats) -> Floats:
        """A switch's argument at the samples, and the others' crossings, between two fractions."""
        values = along[(self.path[-1] >= start) & (self.path[-1] <= end)]
        others = (self.fractions > start) & (self.fractions < end)
        return np.append(values, self._arguments[0, switch, others])

    def strays(self, switch: int) -> bool:
        """Whether a point lies outside the cell in which a switch is frozen there."""
        phase, own = self.phase, self.branching.switches[switch]
        if phase.branches is None:
            return False
        below, above = own.cell(phase.branches.anchors[switch, : phase.mesh.size])
        argument, slack = (
            self.branching.arguments(phase.points)[switch],
            ON_THRESHOLD * self.sizes[switch],
        )
        frozen = ~np.isnan(phase.branches.anchors[switch, : phase.mesh.size])
        return bool((frozen & ((argument < below - slack) | (argument > above + slack))).any())

    def same_surface(self, first: Crossing, second: Crossing) -> bool:
        """Whether two switches that cross together always would, as x < 1 and x**3 < 1 do."""
        nearest = np.argmin(np.abs(self.path[-1] - first.fraction))
        x = np.repeat(self.path[:-1, [nearest]], 8, axis=1)
        unbounded = np.tile([[-np.inf], [np.inf]], len(x))
        moves = self.branching.arguments(nudged(x, 1e-5 * self.phase.sizes, unbounded))
        a, b = (moves - self.branching.arguments(x))[[first.switch, second.switch]]
        return bool((a @ b) ** 2 >= (1 - 1e-4) * (a @ a) * (b @ b))


def unseen_jump(phase: PhaseIterate) -> str | None:
    """Where the trajectory meets a jump in opaque code that is no event in time, as a sentence."""
    opaque = phase.functions.branching.piecewise.opaque
    if not opaque or phase.tf == phase.t0:
        return None
    fractions, intervals = _samples(phase, between=True)
    x, arc = phase.along(fractions, intervals), phase.grid.arc_of_interval[intervals]
    path, within = np.vstack([x, phase.time(fractions)]), np.flatnonzero(np.diff(arc) == 0)
    known = np.append(phase.timeline.jumps, np.inf)
    for code in opaque:
        with np.errstate(all="ignore"):
            values = finite(code.values(x))
        # Noise around zero is judged by the values near the guess.
        near_guess = finite(code.values(phase.functions.model.sample))
        sizes = np.maximum(np.abs(values).max(axis=1), NOISE * np.abs(near_guess).max(axis=1))
        segments = path[:, within], path[:, within + 1]

        def rows(z: Floats, values: Rows = code.values) -> Floats:
            return values(np.ascontiguousarray(z[:-1]))

        for t in jumps(rows, *segments, NEGLIGIBLE * sizes + 1e-300, SHRINK)[1][-1]:
            if np.abs(known - t).min() > SIMULTANEOUS * (phase.tf - phase.t0):
                return (
                    f"At t = {t:.6g}, {code.name} jumps as a variable changes, in code that cannot "
                    "be recorded. Written with np.where or hyperarray.Table(method='previous') it "
                    f"would be solved exactly. That code is{quoted(code.site) or ' in the model'}"
                )
    return None
