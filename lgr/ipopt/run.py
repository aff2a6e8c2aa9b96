"""One run of IPOPT, guarded against the ways in which it and cyipopt fail silently."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import closing, nullcontext
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from hyperarray.functions.operation import Floats, Indices

from ..transcription.nlp import NLP
from . import hook
from .binding import binding
from .bounds import HAIR, row_bounds, variable_bounds
from .stages import kkt_stages
from .status import Status

# Below this scaled infeasibility, iterates are compared by their objective.
NEARLY_FEASIBLE = 1e-6

# A feasible iterate this many times its expected size, and as good, is on its way to infinity.
RUNAWAY = 1e4
OWN_SOLVER = "ldl"
# The options that choose another linear solver, or change the KKT matrix's unknowns.
OVERRULING = frozenset(
    {"linear_solver", "hsllib", "fixed_variable_treatment", "dependency_detector"}
)
CLOCKS = ("functions", "derivatives", "solver")

# Gets the iteration, the objective and the scaled infeasibility. Returns False to stop.
Monitor = Callable[[int, float, float], bool]


@dataclass
class Run:
    """The end of a run, scaled as the NLP is. After a failure, `x` may be the best iterate."""

    x: Floats
    multipliers: Floats
    #: The upper bounds' multipliers minus the lower bounds'.
    bound_multipliers: Floats
    status: Status = Status.INTERNAL_ERROR
    iterations: int = 0
    linear_solver: str = ""
    seconds: dict[str, float] = field(default_factory=lambda: dict.fromkeys(CLOCKS, 0.0))
    #: The order of derivative and the point at which a result was last not finite.
    non_finite: tuple[int, Floats] | None = None


class _Callbacks:
    """The NLP as cyipopt sees it.

    cyipopt drops an exception from `hessian` and tells IPOPT that the other callbacks
    succeeded, so each is caught here and kept. A non-finite matrix can crash MUMPS, so it
    is never passed on. `quadratic` is the matrix of a further cost, which may
    have `spare` variables after the NLP's own.
    """

    def __init__(
        self, nlp: NLP, run: Run, monitor: Monitor, quadratic: Any, refusal: type[Exception]
    ) -> None:
        self.nlp, self.run, self.monitor, self.refusal = nlp, run, monitor, refusal
        self.quadratic, self.triangle = quadratic, sparse.tril(quadratic)
        self.spare = quadratic.shape[0] - nlp.n
        self.error: BaseException | None = None
        self.fixed = nlp.lb == nlp.ub
        self.current, self.best, self.merit = run.x, run.x, (np.inf, np.inf)
        self.exact = True

    def _call(self, order: int, function: Any, x: Floats, *args: Any, fixed: Any = None) -> Any:
        """Evaluate. `fixed` gives the entries that belong to fixed variables, which are unused."""
        start, point = time.perf_counter(), x[: self.nlp.n]
        try:
            if self.error is None:
                result = function(point, *args)
                finite = np.isfinite(result)
                if finite.all():
                    return result
                if fixed is not None and (finite | fixed()).all():
                    return np.where(finite, result, 0.0)
                self.run.non_finite = order, point
        except BaseException as error:
            self.error = error
        finally:
            self.run.seconds[CLOCKS[order > 0]] += time.perf_counter() - start
        raise self.refusal

    def objective(self, x: Floats) -> float:
        objective = float(self._call(0, self.nlp.objective, x))
        return objective + (x @ (self.quadratic @ x) / 2 if self.quadratic.nnz else 0.0)

    def constraints(self, x: Floats) -> Any:
        try:
            return self._call(0, self.nlp.constraints, x)
        except self.refusal:  # After a refusal IPOPT's NaN check reads a vector it never made.
            return np.full(self.nlp.m, np.nan)

    def gradient(self, x: Floats) -> Any:
        gradient = self._call(1, self.nlp.gradient, x, fixed=lambda: self.fixed)
        return (
            np.append(gradient, [0.0] * self.spare) + self.quadratic @ x
            if self.quadratic.nnz
            else gradient
        )

    def jacobianstructure(self) -> tuple[Indices, Indices]:
        return self.nlp.jacobianstructure()

    def jacobian(self, x: Floats) -> Any:
        self.current = x[: self.nlp.n]  # IPOPT differentiates at accepted points only.
        columns = self.nlp.jacobianstructure()[1]
        return self._call(1, self.nlp.jacobian, x, fixed=lambda: self.fixed[columns])

    def hessianstructure(self) -> Any:
        if not self.exact:
            return np.zeros((2, 1), dtype=np.intp)
        pairs = zip(self.nlp.hessianstructure(), self.triangle.coords, strict=True)
        return tuple(np.concatenate(pair) for pair in pairs)

    def hessian(self, x: Floats, multipliers: Floats, factor: float) -> Any:
        def fixed() -> Any:
            return self.fixed[np.array(self.nlp.hessianstructure())].any(axis=0)

        values = self._call(2, self.nlp.hessian, x, multipliers, factor, fixed=fixed)
        return np.append(values, factor * self.triangle.data) if self.triangle.nnz else values

    def intermediate(self, mode: int, count: int, objective: float, error: float, *_: Any) -> bool:
        try:
            self.run.iterations = count
            merit = max(error, NEARLY_FEASIBLE), objective
            if merit < self.merit:
                self.best, self.merit = self.current, merit
            return (
                self.monitor(count, objective * self.nlp.objective_scale, error) and not self.error
            )
        except BaseException as raised:
            self.error = self.error or raised
            return False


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
    callbacks = _Callbacks(nlp, run, monitor, quadratic, refusal)
    callbacks.exact = options.get("hessian_approximation") != "limited-memory"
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
    run: Run, x: Floats, info: Any, callbacks: _Callbacks, fault: BaseException | None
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
