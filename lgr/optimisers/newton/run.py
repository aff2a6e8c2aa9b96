"""A few Newton steps in place of a run of IPOPT.

There is no line search and no barrier, so a step is cheap, and from a good start few are needed.
A point is accepted only if it passes IPOPT's test of convergence and the inertia is that of a
strict minimum. At any sign of trouble the start is left to IPOPT, as it was.
"""

from __future__ import annotations

import time
from contextlib import suppress

import numpy as np

from ...results.status import Status
from ...support.arrays import Floats
from ...transcription.nlp import NLP
from ..ipopt.callbacks import Monitor, Run
from ..ipopt.options import Options
from .conditions import Conditions
from .step import Iterate

#: IPOPT's options that set its test of convergence.
TESTS = frozenset({"tol", "constr_viol_tol", "dual_inf_tol", "compl_inf_tol"})
# The most steps, and the most in a row that may pass without halving the shortest step so far.
MOST_STEPS, PATIENCE = 20, 4
# A step moves no variable by more than this many times its size or its value, unless the rows
# prove so nearly linear that they need only this share of the step to correct it.
REACH, NEARLY_LINEAR = 1.0, 0.3
# A step that is this long and meets a bound leaves the run to IPOPT.
FAR = 10.0
# Factors serve again within this distance of their point, while each step gains this factor.
NEAR, CONTRACTION = 3e-3, 0.05
# Where the inertia is wrong, the mean square of the step is added to the model that is minimised:
# with this weight at first, which then grows by a factor up to a limit, and fades by another.
DAMPING, GROWTH, MOST_DAMPING, FADING = 1.0, 5.0, 100.0, 0.1
# A start is taken as it is only if its error is this far below the tolerance.
UNCHANGED = 1e-4
# Below this error, a wrong inertia belongs to the solution, and damping would not mend it.
STATIONARY = 1e-4


class _Steps:
    def __init__(self, point: Iterate, cold: bool) -> None:
        self.point, self.conditions, self.cold = point, point.conditions, cold
        self.damping = 0.0
        #: How far x has moved since the matrix was last factored, undamped, in this run.
        self.distance = np.inf

    @property
    def factors_fit(self) -> bool:
        factored = self.conditions.factored
        return factored is not None and factored.tobytes() == self.point.sides.tobytes()

    def factor(self, may_damp: bool) -> bool:
        point, conditions, hessian = self.point, self.conditions, self.point.hessian()
        self.damping *= FADING if may_damp and self.damping > DAMPING * FADING else 0.0
        while not conditions.factor(hessian, point.jacobian, point.sides, self.damping):
            self.damping = max(GROWTH * self.damping, DAMPING)
            if not may_damp or self.damping > MOST_DAMPING or conditions.lacks_rank:
                return False
        self.distance = np.inf if self.damping else 0.0
        return True

    def step(self) -> tuple[float, int]:
        """The length of Newton's step, of which a part may be taken, and the bounds that it met."""
        point, moving = self.point, self.conditions.moving
        step = self.conditions.factors.solve(point.right)
        moves = np.abs(step[: point.n]) * moving
        length = float((moves / np.maximum(np.abs(point.x), 1.0)).max())
        if length > REACH:
            correction = np.inf * step if self.damping else point.correction(step)
            if np.abs(correction[: point.n][moving]).max() <= NEARLY_LINEAR * moves.max():
                step += correction
            else:
                step *= REACH / length
        self.distance += length
        return length, point.move(step)

    def converge(self, monitor: Monitor) -> bool:
        point, run = self.point, self.point.run
        before, shortest, idle = np.inf, np.inf, 0
        while True:
            error = run.residual = point.look()
            current = self.distance <= NEAR and self.factors_fit
            if error <= point.tolerance * (1 if run.iterations else UNCHANGED):
                return current or self.factor(may_damp=False)
            if not error < np.inf or idle > PATIENCE or run.iterations == MOST_STEPS:
                return False
            objective = point.nlp.objective(point.x) * point.nlp.objective_scale
            if not monitor(run.iterations, objective, point.infeasibility):
                return False
            # The factors of an earlier run predict the first step.
            reuse = (
                (current and error < CONTRACTION * before) if run.iterations else self.factors_fit
            )
            if not (reuse or self.factor(may_damp=self.cold and error > STATIONARY)):
                return False
            (length, crossed), before = self.step(), error
            if length > FAR and crossed:
                return False  # Which bounds hold so far away, a barrier finds out better.
            shortest, idle = (length, 0) if length < shortest / 2 else (shortest, idle + 1)


def run_newton(
    conditions: Conditions,
    nlp: NLP,
    duals: tuple[Floats, Floats],
    options: Options,
    monitor: Monitor,
    cold: bool,
) -> Run | None:
    """From `nlp.x0` and `duals`, of rows and of bounds. None if the steps do not converge.

    Only from a `cold` start are they damped.
    """
    start = time.perf_counter()
    tolerance = min(
        options["tol"], options.get("constr_viol_tol", 1), options.get("dual_inf_tol", 1)
    )
    # The model may refuse a point that IPOPT would never visit.
    with suppress(ArithmeticError, ValueError, MemoryError), np.errstate(all="ignore"):
        point = Iterate(conditions, nlp, duals, tolerance)
        if _Steps(point, cold).converge(monitor) and np.isfinite(nlp.objective(point.x)):
            run = point.run
            run.x, run.multipliers = point.x, point.y
            run.status, run.bound_multipliers = Status.SOLVED, point.bound_multipliers()
            run.remainder = point.remainder()
            run.seconds["solver"] = time.perf_counter() - start - sum(run.seconds.values())
            return run
    conditions.factored = None
    return None
