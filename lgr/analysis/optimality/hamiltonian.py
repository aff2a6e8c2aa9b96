"""Tests of optimality that IPOPT's own, which looks only at small changes, can pass by.

Each takes plain arrays, so that `verify` makes the same tests on a solution.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hyperarray.backend import Switch

from ...formulation.phase import PhaseFunctions
from ...support.arrays import Floats, Indices, clip, finite
from ..accuracy.estimate import violation

# H may differ by this share of its largest term, at the default tolerance. Costates converge as
# about the square root of the objective's error, so a looser tolerance allows more.
HAMILTONIAN, LOOSENESS = 1e-2, 10.0
# A costate that would change the objective by this many times its size, for a change of its
# state by that state's size, shows that no finite multiplier exists.
BLOWN_UP = 1e6
# H's terms are taken to be at least this share of the objective's size over the duration.
LEAST_TERM = 1e-2
# Multipliers spike where a state constraint sets in. This share of the time is passed over,
SPIKES = 0.02
# and so is any point that stands for less than this, where IPOPT's barrier outweighs H.
SLIGHT = 1e-5


def allowed_variation(tolerance: float) -> float:
    return max(HAMILTONIAN, LOOSENESS * float(np.sqrt(tolerance)))


class Flaw(NamedTuple):
    """A relative size, and the collocation point at which it is largest."""

    size: float
    point: int


class Hamiltonian:
    """H at a phase's collocation points, signed so that the control should minimise it.

    Parameters
    ----------
    x, weights
        The inputs (n, N), and the weight in H of each of the rows [a, c, g], (m, N).
    evaluate
        Gives those rows for inputs that lie near the given points.
    shares, least
        The share of the phase that each point stands for, and the least size of H's terms.
    """

    def __init__(
        self,
        functions: PhaseFunctions,
        x: Floats,
        weights: Floats,
        evaluate: Callable[[Floats, Indices], Floats],
        shares: Floats,
        least: float,
    ) -> None:
        self.functions, self.x, self.weights, self.evaluate = functions, x, weights, evaluate
        self.shares, self.rows = shares, evaluate(x, np.arange(len(shares)))
        terms = finite(weights * self.rows)
        self.values = terms.sum(axis=0)
        self._jump: Flaw | None = None
        self.size = max(self._quantile(np.abs(terms).max(axis=0), 1 - SPIKES), LEAST_TERM * least)

    def _quantile(self, values: Floats, share: float) -> float:
        order = np.argsort(values)
        place = int(np.searchsorted(np.cumsum(self.shares[order]), share))
        return float(values[order[min(place, len(order) - 1)]])

    def variation(self, intervals: Indices) -> Flaw:
        """How far H is from the constant that it must be if nothing depends on the time.

        Its scatter within each of the points' `intervals` is the costates' own error.
        """
        first = np.flatnonzero(np.diff(intervals, prepend=-1))
        counts = np.diff(first, append=len(intervals))
        least, most = (
            np.repeat(f.reduceat(self.values, first), counts) for f in (np.minimum, np.maximum)
        )
        low, high = self._quantile(most, SPIKES), self._quantile(least, 1 - SPIKES)
        steps = np.abs(np.diff(clip(self.values, low, high), prepend=np.nan))
        return Flaw(max(high - low, 0.0) / self.size, int(np.argmax(np.nan_to_num(steps))))

    def gains(self, points: Indices, controls: Floats, row_sizes: Floats) -> Floats:
        """How far other controls would lower H at some points, if the constraints allow them."""
        functions, x = self.functions, self.x[:, points]
        # Where H is linear, IPOPT's own conditions make a control its minimum.
        x[functions.u] = np.where(functions.curved[:, None], controls, x[functions.u])
        rows = self.evaluate(x, points)
        with np.errstate(all="ignore"):
            gains = (self.values[points] - (self.weights[:, points] * rows).sum(axis=0)) / self.size
            allowed = np.isfinite(gains) & (self.shares[points] > SLIGHT)
            if functions.path.count:
                own, other = (
                    violation(r[functions.c], functions.path.bounds)
                    for r in (self.rows[:, points], rows)
                )
                allowed &= (other <= own + 1e-6 * row_sizes[functions.c, None]).all(axis=0)
        return np.where(allowed, gains, 0.0)

    def jump(self, row_sizes: Floats) -> Flaw:
        """Weierstrass and Erdmann's condition: no point does better with its neighbour's control.

        It holds where the model depends on time, and where the costates jump, too.
        """
        controls, later = self.x[self.functions.u], np.arange(1, len(self.shares))
        if self._jump is None and len(later) and self.functions.curved.any():
            points, neighbours = np.concatenate([[later, later - 1], [later - 1, later]], axis=1)
            gains = self.gains(points, controls[:, neighbours], row_sizes)
            self._jump = Flaw(max(float(gains.max()), 0.0), int(points[gains.argmax()]))
        return self._jump or Flaw(0.0, 0)

    def _beyond_jumps(self) -> Iterator[tuple[Switch, Floats]]:
        """The controls, with one that decides a switch just beyond either end of its cell."""
        functions, pieces = self.functions, self.functions.branching.piecewise
        for switch in dict.fromkeys([*pieces.switches, *pieces.structure.marginal]):
            operator, _, row = pieces.graph.nodes[switch.argument]
            if operator == "input" and functions.u.start <= row < functions.u.stop:
                for edge, outwards in zip(switch.cell(self.x[row]), (-1, 1), strict=True):
                    x, margin = self.x.copy(), 1e-8 * np.abs(self.x[row]).max()
                    x[row] = clip(
                        np.where(np.isfinite(edge), edge + outwards * margin, x[row]),
                        *functions.bounds[:, row],
                    )
                    yield switch, x[functions.u]

    def across_jump(self, row_sizes: Floats) -> tuple[Flaw, Switch | None]:
        """How much a point would gain from a control on the other side of a jump in the model."""
        worst, culprit = Flaw(0.0, 0), None
        for switch, controls in self._beyond_jumps():
            gains = self.gains(np.arange(len(self.shares)), controls, row_sizes)
            if gains.max() > worst.size:
                worst, culprit = Flaw(float(gains.max()), int(gains.argmax())), switch
        return worst, culprit

    def improved(self, row_sizes: Floats, least: float) -> Floats:
        """The controls after each has crossed a jump, or spread to its neighbours, to lower H."""
        own, count = self.x[self.functions.u], len(self.shares)
        controls, best = own.copy(), np.full(count, least)
        for _, other in self._beyond_jumps():
            gains = self.gains(np.arange(count), other, row_sizes)
            controls, best = np.where(gains > best, other, controls), np.maximum(gains, best)
        for direction in (1, -1):
            sources = np.arange(count)
            points = sources + direction
            while len(inside := np.flatnonzero((points >= 0) & (points < count))):
                sources, points = sources[inside], points[inside]
                gains = self.gains(points, own[:, sources], row_sizes)
                better = gains > best[points]
                sources, points = sources[better], points[better]
                controls[:, points] = np.where(
                    self.functions.curved[:, None], own[:, sources], own[:, points]
                )
                best[points] = gains[better]
                points = points + direction
        return controls


def costate_size(costates: Floats, state_sizes: Floats, objective_size: float) -> tuple[float, int]:
    """The largest costate on the problem's own scale, and its state."""
    sizes = np.sort(np.abs(costates))[:, costates.shape[1] // 2] * state_sizes / objective_size
    return float(sizes.max()), int(sizes.argmax())
