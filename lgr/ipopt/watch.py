"""Telling a run that has stopped getting anywhere from one that is merely slow."""

from __future__ import annotations

import math

# A run has stalled after this many iterations in which none of the following happened:
PATIENCE = 30
# the error of the optimality conditions, or the infeasibility, fell to this share of its least;
FALL = 0.8
# the scaled objective, whose gradient is near 8, moved by this much.
MOVE = 1e-2


class Watch:
    def __init__(self) -> None:
        self.error = self.infeasibility = self.objective = math.inf
        self.idle = 0

    def stalled(self, objective: float, infeasibility: float, dual_infeasibility: float) -> bool:
        """Take note of an iteration."""
        error = max(infeasibility, dual_infeasibility)
        self.idle += 1
        if error < FALL * self.error:
            self.error, self.idle = error, 0
        if 1e-8 < infeasibility < FALL * self.infeasibility:
            self.infeasibility, self.idle = infeasibility, 0
        if abs(objective - self.objective) > MOVE:
            # What was least at another place says nothing of this one.
            self.objective, self.error, self.infeasibility = objective, error, infeasibility
            self.idle = 0
        return self.idle >= PATIENCE
