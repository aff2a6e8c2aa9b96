"""One run of IPOPT."""

from __future__ import annotations

import time
from contextlib import closing, nullcontext
from typing import Any

import numpy as np
from scipy import sparse

from hyperarray.signals import guarded, shielded

from ...results.status import Status
from ...support.arrays import Flags, Floats
from ...transcription.nlp import NLP
from ..ldl import OutOfMemory
from . import hook
from .binding import binding
from .bounds import RELAXATION, row_bounds, variable_bounds
from .callbacks import Callbacks, Monitor, Run
from .caution import Caution
from .options import Options
from .outcome import conclude
from .running_cost import running_cost
from .stages import ipopt_stages

OWN_SOLVER = "ldl"
MUMPS = {"linear_solver": "mumps"}
# The options that choose another linear solver, or change the KKT matrix's unknowns.
OVERRULING = frozenset(
    {"linear_solver", "hsllib", "fixed_variable_treatment", "dependency_detector"}
)


def _exact(options: Options) -> bool:
    return bool(options.get("hessian_approximation") != "limited-memory")


def _session(
    nlp: NLP, options: Options, free: Flags, equalities: Flags, dummies: int
) -> hook.Session | None:
    """Our own factorisation, unless it is unavailable or overruled by an option."""
    if not OVERRULING.isdisjoint(options) or not hook.available():
        return None
    return hook.Session(*ipopt_stages(nlp, _exact(options), free, equalities, dummies))


def run_ipopt(
    nlp: NLP,
    options: Options,
    monitor: Monitor,
    caution: Caution,
    duals: tuple[Floats, Floats] | None = None,
    penalty: sparse.coo_array | None = None,
) -> Run:
    """Solve from `nlp.x0`, and from `duals` (of rows and of bounds) if they are given.

    A `penalty` is the matrix of a quadratic that is added to the objective.
    """
    problem_class, refusal = binding()
    run = Run(nlp.x0, np.zeros(nlp.m), np.zeros(nlp.n))
    relaxation = min(RELAXATION, options["tol"])
    lower, upper = row_bounds(nlp, relaxation)
    cost, free = running_cost(nlp), nlp.lb < nlp.ub
    free[cost.dropped_variables] = False
    lower[cost.dropped_rows], upper[cost.dropped_rows] = -np.inf, np.inf
    freedom = np.count_nonzero(free) - np.count_nonzero(lower == upper)
    if freedom < 0:
        run.status = Status.TOO_FEW_DEGREES_OF_FREEDOM
        return run
    # With no freedom IPOPT would stop at any feasible point, so it gets a dummy variable.
    dummies = int(freedom == 0)
    quadratic = sparse.coo_array((nlp.n, nlp.n)) if penalty is None else penalty
    if dummies:
        quadratic = sparse.block_diag([quadratic, np.ones((1, 1))], format="coo")
    callbacks = Callbacks(nlp, run, monitor, quadratic, refusal, cost, caution)
    run.exact = _exact(options)
    nlp.prepare(run.exact)
    session = _session(nlp, options, free, lower == upper, dummies)
    run.linear_solver = OWN_SOLVER if session else options.get("linear_solver", "mumps")
    chosen = (hook.OPTIONS if session else MUMPS) | options

    def padded(vector: Floats, value: float = 0.0) -> Floats:
        return np.append(vector, [value] * dummies)

    least, most = variable_bounds(nlp, run.exact, relaxation)
    least[cost.dropped_variables] = most[cost.dropped_variables] = 0.0
    bounds = padded(least, -np.inf), padded(most, np.inf), lower, upper
    warm = []
    if duals:
        warm = [duals[0].copy(), *(padded(np.maximum(s * duals[1], 0)) for s in (-1, 1))]
        warm[0][cost.rows] -= cost.weights

    @shielded  # Only the model may be interrupted: IPOPT would not learn of it anywhere else.
    def optimise() -> tuple[Floats, dict[str, Any]]:
        with closing(problem_class(nlp.n + dummies, nlp.m, callbacks, *bounds)) as solver:
            for name, value in chosen.items():
                solver.add_option(name, value)
            with hook.ma27(session) if chosen["linear_solver"] == "ma27" else nullcontext():
                x, info = solver.solve(padded(nlp.x0), *warm)
        return x, info

    start = time.perf_counter()
    x, info = guarded(optimise)
    if session and isinstance(session.error, OutOfMemory):
        run.status, run.facts = Status.OUT_OF_MEMORY, str(session.error)
        return run
    if session and isinstance(session.error, MemoryError) and callbacks.error is None:
        return run_ipopt(nlp, options | MUMPS, monitor, caution, duals, penalty)
    run.seconds["solver"] = time.perf_counter() - start - sum(run.seconds.values())
    conclude(
        run,
        x[: nlp.n],
        info,
        callbacks,
        session.error if session else None,
        options["acceptable_tol"],
    )
    return run
