"""An iterate of Newton's method, and one step from it.

This is the primal-dual active-set method (Hintermüller, Ito and Kunisch, 2002): a limit that a
step crosses is held, and one whose multiplier turns is let go.
"""

from __future__ import annotations

import time

import numpy as np

from hyperarray.jit import kernel

from ...support.arrays import Flags, Floats, Indices, clip
from ...transcription.nlp import NLP
from ..ipopt.callbacks import Remainder, Run
from ..ipopt.run import OWN_SOLVER
from .conditions import IDLE, INEQUALITY, Conditions

# IPOPT's s_max: beyond this size of the mean multiplier, its test is relative to that.
LARGE_MULTIPLIER = 100.0


class Iterate:
    """The scaled variables x, the rows' multipliers y, and the limits' `sides`.

    Attributes
    ----------
    right
        After `look`, the right-hand side of Newton's equations.
    crossed
        The variables that the last step took to a bound. Their multipliers are not yet known.
    """

    def __init__(
        self, conditions: Conditions, nlp: NLP, duals: tuple[Floats, Floats], tolerance: float
    ) -> None:
        self.conditions, self.nlp, self.n, self.tolerance = conditions, nlp, nlp.n, tolerance
        self.lower, self.upper = nlp.limits
        self.run = Run(nlp.x0, *duals, linear_solver=OWN_SOLVER, method="newton")
        self.x, self.y = nlp.x0.copy(), duals[0].copy()
        values, multipliers = (
            np.concatenate([self.x, self._rows(self.x)]),
            np.concatenate(duals[::-1]),
        )
        self.sides = conditions.sides_of(values, multipliers, self.lower, self.upper)
        conditions.hold_idle_slacks(self.sides)
        self.crossed, self.right = np.zeros(nlp.n, dtype=bool), np.zeros(conditions.size)
        self._move(self.right)

    def _rows(self, x: Floats) -> Floats:
        start = time.perf_counter()
        values = self.nlp.constraints(x)
        self.run.seconds["functions"] += time.perf_counter() - start
        return values

    def look(self) -> float:
        """Evaluate, revise the sides, and return the error by IPOPT's measure, or a stricter one.

        It needs no term for complementarity, as only a limit on its bound has a multiplier.
        """
        conditions, state = self.conditions, (self.sides, self.conditions.kinds, self.right)
        self.rows, start = self._rows(self.x), time.perf_counter()
        self.infeasibility, total = _revise_rows(
            self.rows, self.y, self.lower, self.upper, self.tolerance, *state
        )
        self.gradient, self.jacobian = conditions.slopes(self.nlp, self.x, self.y)
        self.run.seconds["derivatives"] += time.perf_counter() - start
        dual, self.leaving = _revise_variables(
            self.gradient, conditions.weights, self.crossed, self.tolerance, *state
        )
        dual /= max(total / conditions.size / LARGE_MULTIPLIER, 1.0)
        return float(max(dual, self.infeasibility))

    def bound_multipliers(self) -> Floats:
        held = (self.sides[: self.n] != 0) & np.isfinite(self.gradient)
        return np.where(held, -self.gradient, 0.0)

    def remainder(self) -> Remainder | None:
        """From factors that fit. None if a held variable would leave its bound, however slowly."""
        n, conditions = self.n, self.conditions
        if self.leaving:
            return None
        gradient = self.nlp.gradient(self.x)
        if conditions.penalty is not None:
            gradient += conditions.penalty @ self.x
        step = conditions.factors.solve(self.right)[:n]
        return Remainder(step, gradient, self.rows, self.jacobian)

    def hessian(self) -> Floats:
        start = time.perf_counter()
        hessian = self.nlp.hessian(self.x, self.y, 1.0)
        self.run.seconds["derivatives"] += time.perf_counter() - start
        return hessian

    def correction(self, step: Floats) -> Floats:
        """What the held rows would still need after a step. If they are linear, that is nothing."""
        nlp, sides = self.nlp, self.sides[self.n :]
        values = self._rows(clip(self.x + step[: self.n], nlp.lb, nlp.ub))
        gaps = np.where(sides, np.where(sides < 0, nlp.cl, nlp.cu) - values, 0.0)
        return self.conditions.factors.solve(np.concatenate([np.zeros(self.n), gaps]))

    def _move(self, step: Floats) -> int:
        return int(_move(self.x, self.y, step, self.lower, self.upper, self.sides, self.crossed))

    def move(self, step: Floats) -> int:
        """Take a step [dx, dy]. Returns how many variables it takes to a bound."""
        self.run.iterations += 1
        return self._move(step)


@kernel
def _revise_rows(
    values: Floats,
    y: Floats,
    lower: Floats,
    upper: Floats,
    tolerance: float,
    sides: Indices,
    kinds: Indices,
    right: Floats,
) -> tuple[float, float]:
    """Returns the largest violation, or gap of a held row, and the sum of |y|."""
    worst, total, n = 0.0, 0.0, len(sides) - len(y)
    for j in range(len(y)):
        i, side = n + j, sides[n + j]
        below, above = lower[i] - values[j], values[j] - upper[i]
        if kinds[i] == IDLE or (kinds[i] == INEQUALITY and side * y[j] < 0):
            side = 0
        if side == 0:
            y[j] = 0.0
            if kinds[i] != IDLE and (below > tolerance / 10 or above > tolerance / 10):
                side = 1 if above > 0 else -1
        sides[i], right[i] = side, 0.0 if side == 0 else below if side < 0 else -above
        for error in (below, above, abs(right[i])):
            if not error <= worst:
                worst = error if error == error else np.inf
        total += abs(y[j])
    return worst, total


@kernel
def _revise_variables(
    gradient: Floats,
    weights: Floats,
    crossed: Flags,
    tolerance: float,
    sides: Indices,
    kinds: Indices,
    right: Floats,
) -> tuple[float, bool]:
    """Returns the largest weighted slope that no bound answers, and whether a held one turns."""
    worst, leaving = 0.0, False
    for i in range(len(gradient)):
        slope = gradient[i] * weights[i]
        if sides[i] == 0 or (kinds[i] == INEQUALITY and not sides[i] * slope <= tolerance):
            if not abs(slope) <= worst:
                worst = abs(slope) if slope == slope else np.inf
            if not crossed[i]:
                sides[i] = 0
        right[i] = -gradient[i] if sides[i] == 0 else 0.0
        leaving |= kinds[i] == INEQUALITY and sides[i] * slope > 0
    return worst, leaving


@kernel
def _move(
    x: Floats, y: Floats, step: Floats, lower: Floats, upper: Floats, sides: Indices, crossed: Flags
) -> int:
    count = 0
    for i in range(len(x)):
        x[i] += step[i]
        crossed[i] = sides[i] == 0 and (x[i] < lower[i] or x[i] > upper[i])
        if crossed[i]:
            sides[i], count = 1 if x[i] > upper[i] else -1, count + 1
        if sides[i] != 0:
            x[i] = lower[i] if sides[i] < 0 else upper[i]
    for j in range(len(y)):
        y[j] += step[len(x) + j]
    return count
