"""Telling a run that has stopped getting anywhere from one that is merely slow."""

from __future__ import annotations

import math

# A run has stalled after this many iterations in which none of the following happened:
PATIENCE = 30
# the error of the optimality conditions, or the infeasibility, fell to this share of its least;
FALL = 0.8
# the scaled objective, whose gradient is near 8, moved by this much, or fell by the second
# amount while nearly feasible; the barrier parameter fell to a new low.
MOVE, LEAST_FALL = 1e-2, 1e-5
# It is lost after this many iterations in a row that are further from feasible than both its
# start and the problem's own scale.
LOST = 60
# With this much added to the Hessian, steps are nil: some constraints nearly repeat others.
JAMMED = 1e3
# Below this error it has twice the patience, to end on an iterate that is as good.
NEARLY_THERE = 1e-6


class Watch:
    def __init__(self) -> None:
        self.error = self.infeasibility = self.objective = self.mu = math.inf
        self.first = math.nan
        self.idle = self.astray = self.jammed = 0

    def stalled(
        self,
        objective: float,
        infeasibility: float,
        dual: float,
        mu: float,
        regularisation: float,
        restoring: bool,
    ) -> bool:
        """Take note of an iteration. While `restoring`, IPOPT's errors are another problem's."""
        error = math.inf if restoring else max(infeasibility, dual, mu)
        self.first = infeasibility if math.isnan(self.first) else self.first
        self.astray = self.astray + 1 if infeasibility > max(self.first, 1.0) else 0
        self.jammed = self.jammed + 1 if regularisation > JAMMED and infeasibility < MOVE else 0
        self.idle += 0 if restoring else 1
        if error < FALL * self.error:
            self.error, self.idle = error, 0
        if NEARLY_THERE < infeasibility < FALL * self.infeasibility:
            self.infeasibility, self.idle = infeasibility, 0
        moved = objective - self.objective
        if (
            abs(moved) > MOVE
            or (moved < -LEAST_FALL and infeasibility < MOVE)
            or mu < FALL * self.mu
        ):
            self.mu = min(self.mu, mu)
            # What was least at another place says nothing of this one.
            self.objective, self.error, self.infeasibility = objective, error, infeasibility
            self.idle = 0
        patience = PATIENCE * (2 if self.error <= NEARLY_THERE < error else 1)
        return self.idle >= patience or self.astray >= LOST or self.jammed >= PATIENCE
