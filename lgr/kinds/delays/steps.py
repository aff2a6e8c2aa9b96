"""The steps into which a phase's delays cut it."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import reduce

import numpy as np

from ...definition.ends import End, Ends
from ...definition.problem import Problem
from ...definition.signal import Signal
from ...definition.unknowns import chosen, continuous
from ...errors import ProblemError
from ...support.arrays import Floats, Indices
from ...support.caps import MOST_COMPONENTS

# Times that differ by less than this share of a step are the same.
SAME = 1e-9


class Steps:
    """A step is the lags' greatest common divisor, so a corner travels from step to step.

    Each step is cut alike into segments, wherever in some step the phase or a hold ends. A piece
    is one segment of one step.

    Attributes
    ----------
    shifts
        By delay, its lag in steps.
    cuts
        The segments' ends, as times since the start of a step.
    counts
        By segment, the number of steps that have it.
    pieces
        The step and the segment of each, in the order of time.
    """

    def __init__(self, problem: Problem, name: str) -> None:
        phase, ends = problem.phases[name], Ends(problem)
        self.t0, self.tf = (float(ends.bounds[End(name, side)][0]) for side in (0, 1))
        span = self.tf - self.t0
        lags = [own.lag for own in phase.delays.values() if 0 < own.lag < span]
        longest = max(lags, default=span)
        shares = [Fraction(lag / longest).limit_denominator(MOST_COMPONENTS) for lag in lags]
        self.length = longest / reduce(math.lcm, (own.denominator for own in shares), 1)
        self.count = math.ceil(span / self.length - SAME)
        rows = sum(own.size or 1 for own in (continuous(phase) | chosen(phase)).values())
        exact = all(
            abs(own * longest - lag) <= SAME * lag for own, lag in zip(shares, lags, strict=True)
        )
        if not exact or self.count * rows > MOST_COMPONENTS:
            given = ", ".join(f"{key!r} ({own.lag:.12g})" for key, own in phase.delays.items())
            raise ProblemError(
                f"the lags of {given}{problem.label(name)} must be whole multiples of one step, of "
                f"at least {span * rows / MOST_COMPONENTS:.3g} for this phase. Round them, or "
                "shorten the phase."
            )
        self.shifts = {
            key: round(own.lag / self.length) if own.lag < span else self.count
            for key, own in phase.delays.items()
        }
        holds = [self.t0 + span * own.hold_ends() for own in phase.controls.values()]
        self.cuts = self.folded(np.concatenate([[self.tf], *holds]))
        self.counts = np.ceil((span - self.cuts[:-1]) / self.length - SAME).astype(int).tolist()
        self.pieces = sorted((k, j) for j, count in enumerate(self.counts) for k in range(count))

    def folded(self, times: Floats) -> Floats:
        """Where in their steps some times of the phase lie, with a step's own ends."""
        own = np.sort((times[(times > self.t0) & (times <= self.tf)] - self.t0) % self.length)
        apart = np.diff(own, prepend=0.0) > SAME * self.length
        return np.array([0.0, *own[apart & (own < (1 - SAME) * self.length)], self.length])

    def starts(self, count: int) -> Floats:
        """Of the first so many steps, as times since the first."""
        return self.length * np.arange(count, dtype=np.float64)

    def start_of(self, step: int, segment: int) -> float:
        return float(self.t0 + step * self.length + self.cuts[segment])

    def parts(self, hold_ends: Floats, segment: int) -> Indices:
        """By step, the part of a held control that a segment lies in."""
        middles = self.starts(self.counts[segment]) + self.cuts[segment : segment + 2].mean()
        return np.searchsorted(hold_ends * (self.tf - self.t0), middles) - 1

    def stacked(self, signal: Signal) -> Signal:
        """Over the first step, with the rows of every step one after another."""
        knots = self.folded(signal.corners)
        at = knots if signal.method == "linear" else knots + np.diff(knots, append=knots[-1]) / 2
        values = signal(self.t0 + self.starts(self.count)[:, None] + at)
        rows = values.reshape(-1, self.count, len(at)).swapaxes(0, 1).reshape(-1, len(at))
        return Signal(self.t0 + knots, rows, method=signal.method)
