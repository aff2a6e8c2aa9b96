"""One run of IPOPT."""

from __future__ import annotations

import time
from contextlib import closing, nullcontext
from typing import Any

import numpy as np
from scipy import sparse

from hyperarray.functions.operation import Floats

from ..transcription.nlp import NLP
from . import hook
from .binding import binding
from .bounds import HAIR, row_bounds, variable_bounds
from .callbacks import NEARLY_FEASIBLE, Callbacks, Monitor, Run
from .stages import kkt_stages
from .status import Status

# A feasible iterate this many times its expected size, and as good, is on its way to infinity.
RUNAWAY = 1e4
OWN_SOLVER = "ldl"
# The options that choose another linear solver, or change the KKT matrix's unknowns.
OVERRULING = frozenset(
    {"linear_solver", "hsllib", "fixed_variable_treatment", "dependency_detector"}
)


def _session(nlp: NLP, options: dict[str, Any], equalities: Any, spare: int) -> hook.Session | None:
    """Our own factorisation, unless it is unavailable, unsuited, or overruled by an option."""
    if not OVERRULING.isdisjoint(options) or not hook.available():
        return None
    stages = kkt_stages(nlp, equalities, spare)
    return None if stages is None else hook.Session(*stages)


def run_ipopt(
    nlp: NLP,
    options: dict[str, Any],
    monitor: Monitor,
    duals: tuple[Floats, Floats] | None = None,
    penalty: Any = None,
) -> Run:
    """Solve from `nlp.x0`, and from `duals` (of rows and of bounds) if they are given.

    A `penalty` is the matrix of a quadratic that is added to the objective.
    """
    problem_class, refusal = binding()
    run = Run(nlp.x0, np.zeros(nlp.m), np.zeros(nlp.n))
    hair = min(HAIR, options["tol"])
    lower, upper = row_bounds(nlp, hair)
    freedom = np.count_nonzero(nlp.lb < nlp.ub) - np.count_nonzero(lower == upper)
    if freedom < 0:
        run.status = Status.TOO_FEW_DEGREES_OF_FREEDOM
        return run
    # With no freedom IPOPT would stop at any feasible point, so it gets a variable to spare.
    spare = int(freedom == 0)
    quadratic = sparse.coo_array((nlp.n, nlp.n)) if penalty is None else penalty
    if spare:
        quadratic = sparse.block_diag([quadratic, np.ones((1, 1))], format="coo")
    callbacks = Callbacks(nlp, run, monitor, quadratic, refusal)
    callbacks.exact = options.get("hessian_approximation") != "limited-memory"
    nlp.prepare(callbacks.exact)
    session = _session(nlp, options, lower == upper, spare)
    run.linear_solver = OWN_SOLVER if session else options.get("linear_solver", "mumps")
    options = {**hook.OPTIONS, **options} if session else {"linear_solver": "mumps", **options}

    def padded(vector: Floats, value: float = 0.0) -> Floats:
        return np.append(vector, [value] * spare)

    least, most = variable_bounds(nlp, callbacks.exact, hair)
    bounds = padded(least, -np.inf), padded(most, np.inf), lower, upper
    warm = (duals[0], *(padded(np.maximum(s * duals[1], 0)) for s in (-1, 1))) if duals else ()
    start = time.perf_counter()
    with closing(problem_class(nlp.n + spare, nlp.m, callbacks, *bounds)) as solver:
        for name, value in options.items():
            solver.add_option(name, value)
        with hook.ma27(session) if options["linear_solver"] == "ma27" else nullcontext():
            x, info = solver.solve(padded(nlp.x0), *warm)
    run.seconds["solver"] = time.perf_counter() - start - sum(run.seconds.values())
    _conclude(run, x[: nlp.n], info, callbacks, session.error if session else None)
    return run


def _conclude(
    run: Run, x: Floats, info: Any, callbacks: Callbacks, fault: BaseException | None
) -> None:
    """Fill in a run from what IPOPT returned. `fault` is an error of our factorisation."""
    run.status = Status.STEP_FAILED if fault else Status(info["status"])
    if any(isinstance(error, KeyboardInterrupt) for error in (callbacks.error, fault)):
        run.status = Status.INTERRUPTED
    elif callbacks.error is not None:
        raise callbacks.error
    if run.status > Status.TOO_FEW_DEGREES_OF_FREEDOM and np.isfinite(x).all():
        run.x, run.multipliers = x, info["mult_g"]
        run.bound_multipliers = (info["mult_x_U"] - info["mult_x_L"])[: len(x)]
    if run.status in (Status.ITERATION_LIMIT, Status.STEP_FAILED, Status.STEP_TOO_SMALL):
        runaway = np.abs(callbacks.best).max() > RUNAWAY and callbacks.merit[0] <= NEARLY_FEASIBLE
        run.status = Status.UNBOUNDED if runaway and callbacks.merit[1] < -RUNAWAY else run.status
    if run.status < Status.SOLVED or run.status == Status.INTERRUPTED:
        run.x = callbacks.best
    run.x = np.clip(run.x, callbacks.nlp.lb, callbacks.nlp.ub)
