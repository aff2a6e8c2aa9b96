"""An iterate of Newton's method, and one step from it.

This is the primal-dual active-set method (Hintermüller, Ito and Kunisch, 2002): a limit that a
step crosses is held, and one whose multiplier turns is let go.
"""

from __future__ import annotations

import time

import numpy as np

from ..arrays import Floats, Indices, clip
from ..ipopt.callbacks import Run
from ..ipopt.run import OWN_SOLVER
from ..transcription.nlp import NLP
from .conditions import Conditions

# IPOPT's s_max: beyond this size of the mean multiplier, its test is relative to that.
LARGE_MULTIPLIER = 100.0
# Below this share of its phase, a variable's test is tightened in proportion, by up to a factor.
USUAL_MASS, TIGHTEST = 1e-2, 1e-3


class Iterate:
    """The scaled variables x, the rows' multipliers y, and the limits' `sides`.

    After `look`, `gaps` has the distance to each held limit's bound, and `forces` the
    Lagrangian's gradient by the free variables.
    """

    def __init__(
        self, conditions: Conditions, nlp: NLP, duals: tuple[Floats, Floats], tolerance: float
    ) -> None:
        self.conditions, self.nlp, self.n, self.tolerance = conditions, nlp, nlp.n, tolerance
        self.weights = 1 / clip(conditions.masses[: nlp.n] / USUAL_MASS, TIGHTEST, 1.0)
        self.lower, self.upper = nlp.limits
        self.run = Run(nlp.x0, *duals, linear_solver=OWN_SOLVER, method="newton")
        self.x, self.y = nlp.x0, duals[0].copy()
        multipliers = np.concatenate(duals[::-1])
        self.sides = conditions.sides_of(self._values(self.x), multipliers, self.lower, self.upper)
        #: The variables that the last step took across a bound.
        self.crossed: Indices = np.empty(0, np.intp)

    def _values(self, x: Floats) -> Floats:
        start = time.perf_counter()
        values = np.concatenate([x, self.nlp.constraints(x)])
        self.run.seconds["functions"] += time.perf_counter() - start
        return values

    def _gaps(self, values: Floats) -> Floats:
        return np.where(self.sides, np.where(self.sides < 0, self.lower, self.upper) - values, 0.0)

    def look(self) -> float:
        """Evaluate, revise the sides, and return the error by IPOPT's measure, or a stricter one.

        It needs no term for complementarity, as only a limit on its bound has a multiplier.
        """
        n, signed, values = self.n, self.conditions.signed, self._values(self.x)
        variables, rows = self.sides[:n], self.sides[n:]
        outside = values[n:] - np.minimum(np.maximum(values[n:], self.nlp.cl), self.nlp.cu)
        if self.conditions.has_loose_rows:
            rows[(rows * self.y < 0) & signed[n:]] = 0
            self.y[rows == 0] = 0.0
            violated = (rows == 0) & (np.abs(outside) > self.tolerance / 10)
            rows[violated] = np.sign(outside[violated])
            rows[self.conditions.idle] = 0
        start = time.perf_counter()
        self.gradient, self.jacobian = self.conditions.slopes(self.nlp, self.x, self.y)
        self.run.seconds["derivatives"] += time.perf_counter() - start
        weighted = self.gradient * self.weights
        turned = (variables * weighted > self.tolerance) & signed[:n]
        dual = np.abs(weighted).max(where=turned | (variables == 0), initial=0.0)
        turned[self.crossed] = False  # Their multipliers are known only after the next step.
        variables[turned] = 0
        self.gaps, self.forces = self._gaps(values), np.where(variables, 0.0, self.gradient)
        mean = np.abs(self.y).sum() / len(self.sides)
        self.infeasibility = float(np.abs(np.concatenate([self.gaps, outside])).max())
        return float(np.maximum(dual / max(mean / LARGE_MULTIPLIER, 1.0), self.infeasibility))

    def bound_multipliers(self) -> Floats:
        held = (self.sides[: self.n] != 0) & np.isfinite(self.gradient)
        return np.where(held, -self.gradient, 0.0)

    def hessian(self) -> Floats:
        start = time.perf_counter()
        hessian = self.nlp.hessian(self.x, self.y, 1.0)
        self.run.seconds["derivatives"] += time.perf_counter() - start
        return hessian

    def direction(self) -> Floats:
        """Newton's step [dx, dy], by the present factors."""
        right = self.gaps.copy()
        right[: self.n] = self.conditions.diagonal[: self.n] * right[: self.n] - self.forces
        return self.conditions.factors.solve(right)

    def correction(self, step: Floats) -> Floats:
        """What the rows would still need after a step. If they are linear, that is nothing."""
        right = self._gaps(self._values(self._within_bounds(self.x + step[: self.n])))
        right[: self.n] = 0.0
        return self.conditions.factors.solve(right)

    def _within_bounds(self, x: Floats) -> Floats:
        return np.minimum(np.maximum(x, self.nlp.lb), self.nlp.ub)

    def move(self, step: Floats) -> None:
        n, variables = self.n, self.sides[: self.n]
        reached = self.x + step[:n]
        held = np.where(variables < 0, self.nlp.lb, self.nlp.ub)
        self.x, self.y = np.where(variables, held, self._within_bounds(reached)), self.y + step[n:]
        (self.crossed,) = ((reached != self.x) & (variables == 0)).nonzero()
        variables[self.crossed] = np.sign(reached[self.crossed] - self.x[self.crossed])
        self.run.iterations += 1
