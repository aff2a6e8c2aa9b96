"""How a run ended."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...results.status import Status
from ...support.arrays import Floats, clip
from .callbacks import NEARLY_FEASIBLE, Callbacks, Run

# A feasible iterate this many times its expected size, and as good, is on its way to infinity.
RUNAWAY = 1e4
STUCK = (Status.ITERATION_LIMIT, Status.STEP_FAILED, Status.STEP_TOO_SMALL, Status.STALLED)


def conclude(
    run: Run,
    x: Floats,
    info: dict[str, Any],
    callbacks: Callbacks,
    fault: BaseException | None,
    acceptable: float,
) -> None:
    """Fill in a run from what IPOPT returned. `fault` is an error of our factorisation."""
    run.status = Status.STEP_FAILED if fault else Status(info["status"])
    if run.stalled:
        run.status = Status.STALLED
    if run.status in STUCK and not fault and callbacks.watch and run.residual <= acceptable:
        run.status, run.stalled = (
            Status.ALMOST_SOLVED,
            False,
        )  # As IPOPT would, had it stayed longer.
    if any(isinstance(error, KeyboardInterrupt) for error in (callbacks.error, fault)):
        run.status = Status.INTERRUPTED
    elif callbacks.error is not None:
        raise callbacks.error
    if run.status > Status.TOO_FEW_DEGREES_OF_FREEDOM and np.isfinite(x).all():
        run.x, run.multipliers = x, info["mult_g"]
        run.multipliers[callbacks.cost.dropped_rows] = 0.0
        run.multipliers[callbacks.cost.rows] += callbacks.cost.weights
        run.bound_multipliers = (info["mult_x_U"] - info["mult_x_L"])[: len(x)]
    if run.status in STUCK:
        runaway = np.abs(callbacks.best).max() > RUNAWAY and callbacks.merit[0] <= NEARLY_FEASIBLE
        run.status = Status.UNBOUNDED if runaway and callbacks.merit[1] < -RUNAWAY else run.status
    if run.status < Status.SOLVED or run.status in (Status.INTERRUPTED, Status.STALLED):
        run.last, run.x = clip(run.x, callbacks.nlp.lb, callbacks.nlp.ub), callbacks.best
    run.x = clip(run.x, callbacks.nlp.lb, callbacks.nlp.ub)
    if len(callbacks.cost.dropped_rows):
        run.x = callbacks.nlp.with_integrals(run.x)
