"""The NLP as IPOPT sees it, guarded against the ways in which callbacks fail silently."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hyperarray.signals import exposed

from ...results.status import Status
from ...support.arrays import Flags, Floats, Indices, dot
from ...transcription.nlp import NLP
from .caution import Caution, NormDamping, masses
from .running_cost import RunningCost
from .watch import Watch

# Below this scaled infeasibility, iterates are compared by their objective.
NEARLY_FEASIBLE = 1e-6
CLOCKS = ("functions", "derivatives", "solver")

# Gets the iteration, the objective and the scaled infeasibility. Returns False to stop.
Monitor = Callable[[int, float, float], bool]


class Remainder(NamedTuple):
    """Newton's step from the end of a run, with the objective's gradient and the rows there."""

    step: Floats
    gradient: Floats
    rows: Floats
    jacobian: Floats


@dataclass
class Run:
    """The end of a run, scaled as the NLP is. After a failure, `x` may be the best iterate."""

    x: Floats
    multipliers: Floats
    #: The upper bounds' multipliers minus the lower bounds'.
    bound_multipliers: Floats
    status: Status = Status.INTERNAL_ERROR
    #: What else is known of a failure.
    facts: str = ""
    iterations: int = 0
    #: Whether we stopped it for want of progress.
    stalled: bool = False
    #: The error of the optimality conditions at the last iterate, with the barrier parameter.
    residual: float = np.inf
    least_residual: float = np.inf
    #: The last iterate, where `x` is the best instead.
    last: Floats | None = None
    linear_solver: str = ""
    method: str = "ipopt"
    seconds: dict[str, float] = field(default_factory=lambda: dict.fromkeys(CLOCKS, 0.0))
    #: The order of derivative and the point at which a result was last not finite.
    non_finite: tuple[int, Floats] | None = None
    #: Whether it was allowed second derivatives.
    exact: bool = True
    #: If the run had it at hand.
    remainder: Remainder | None = None


class Callbacks:
    """cyipopt's callbacks for an NLP.

    cyipopt drops an exception from `hessian` and tells IPOPT that the other callbacks
    succeeded, so each is caught here and kept. A non-finite matrix can crash MUMPS, so it
    is never passed on. `quadratic` is the matrix of a further cost, which may have dummy
    variables after the NLP's own.
    """

    def __init__(
        self,
        nlp: NLP,
        run: Run,
        monitor: Monitor,
        quadratic: sparse.coo_array,
        refusal: type[Exception],
        cost: RunningCost,
        caution: Caution,
    ) -> None:
        self.nlp, self.run, self.monitor, self.refusal = nlp, run, monitor, refusal
        self.quadratic, self.triangle = quadratic, sparse.tril(quadratic)
        self.dummies = quadratic.shape[0] - nlp.n
        self.error: BaseException | None = None
        self.fixed = nlp.lb == nlp.ub
        self.current, self.best, self.merit = run.x, run.x, (np.inf, np.inf)
        self.cost = cost
        rows = nlp.jacobianstructure()[0]
        self._dropped_entries = [
            slice(*np.searchsorted(rows, [i, i + 1])) for i in cost.dropped_rows
        ]
        self.caution, self.watch = caution, Watch() if caution.impatient else None
        self.masses, self.damping, self.started = masses(nlp), caution.damping, False
        self._within_reach: Floats | None = None
        self.norms = NormDamping(nlp)
        self._diagonal = np.arange(nlp.n if caution.damping or self.norms.cones else 0)

    def _call(
        self,
        order: int,
        function: Callable[..., Floats | float],
        x: Floats,
        *args: Floats | float,
        fixed: Callable[[], Flags] | None = None,
    ) -> Any:
        """Evaluate. `fixed` gives the entries that belong to fixed variables, which are unused."""
        start, point = time.perf_counter(), x[: self.nlp.n]
        if not order and x is not self._within_reach:
            if self._out_of_reach(point):
                raise self.refusal
            self._within_reach = x
        try:
            if self.error is None:
                result = exposed(function, point, *args)
                if isinstance(result, float) and math.isfinite(result):
                    return result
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

    def _out_of_reach(self, point: Floats) -> bool:
        if not self.started or self.caution.reach == np.inf:
            return False
        steps = np.abs(point - self.current)
        reach = self.caution.reach_at(self.run.iterations)
        if steps.max() <= reach:
            return False
        allowed = reach * np.maximum(np.abs(self.current), 1.0)
        return bool(self.masses[steps > allowed].any())

    def _objective(self, x: Floats) -> float:
        rows, weights = self.cost[:2]
        shift = float(weights @ self.nlp.constraints(x)[rows]) if len(rows) else 0.0
        return self.nlp.objective(x) + shift

    def _gradient(self, x: Floats) -> Floats:
        gradient = self.nlp.gradient(x)
        if len(self.cost.rows):
            self.nlp.add_row_gradients(x, *self.cost[:2], gradient)
        return gradient

    def objective(self, x: Floats) -> float:
        objective = float(self._call(0, self._objective, x))
        return objective + (dot(x, self.quadratic @ x) / 2 if self.quadratic.nnz else 0.0)

    def constraints(self, x: Floats) -> Floats:
        try:
            values = self._call(0, self.nlp.constraints, x)
            values[self.cost.dropped_rows] = 0.0
            return values
        except self.refusal:  # After a refusal IPOPT's NaN check reads a vector it never made.
            return np.full(self.nlp.m, np.nan)

    def gradient(self, x: Floats) -> Floats:
        gradient = self._call(1, self._gradient, x, fixed=lambda: self.fixed)
        if not self.quadratic.nnz:
            return gradient
        return np.append(gradient, [0.0] * self.dummies) + self.quadratic @ x

    def jacobianstructure(self) -> tuple[Indices, Indices]:
        return self.nlp.jacobianstructure()

    def jacobian(self, x: Floats) -> Floats:
        self.current = x[: self.nlp.n]  # IPOPT differentiates at accepted points only.
        columns = self.nlp.jacobianstructure()[1]
        values = self._call(1, self.nlp.jacobian, x, fixed=lambda: self.fixed[columns])
        for entries in self._dropped_entries:
            values[entries] = 0.0
        return values

    def hessianstructure(self) -> tuple[Indices, ...]:
        if not self.run.exact:
            return tuple(np.zeros((2, 1), dtype=np.intp))
        pairs = zip(
            self.nlp.hessianstructure(), self.triangle.coords, [self._diagonal] * 2, strict=True
        )
        return tuple(np.concatenate(pair) for pair in pairs)

    def hessian(self, x: Floats, multipliers: Floats, factor: float) -> Floats:
        def fixed() -> Flags:
            rows, columns = self.nlp.hessianstructure()
            return self.fixed[rows] | self.fixed[columns]

        multipliers = multipliers.copy()
        multipliers[self.cost.dropped_rows] = 0.0
        multipliers[self.cost.rows] += factor * self.cost.weights
        values = self._call(2, self.nlp.hessian, x, multipliers, factor, fixed=fixed)
        if not self.triangle.nnz and not len(self._diagonal):
            return values
        damping = self.damping * self.masses[self._diagonal]
        self.norms.add_curvature(x[: self.nlp.n], damping)
        return np.concatenate([values, factor * self.triangle.data, factor * damping])

    def intermediate(
        self,
        mode: int,
        count: int,
        objective: float,
        error: float,
        dual: float,
        mu: float,
        step: float,
        regularisation: float,
        *_: float,
    ) -> bool:
        try:
            self.run.iterations, self.started = count, True
            self.damping = self.caution.damping_at(count, error)
            self.run.residual = np.inf if mode == 1 else max(error, dual, mu)
            self.run.least_residual = min(self.run.least_residual, self.run.residual)
            merit = max(error, NEARLY_FEASIBLE), objective
            if merit < self.merit:
                self.best, self.merit = self.current, merit
            if self.watch and self.watch.stalled(
                objective, error, dual, mu, regularisation, restoring=mode == 1
            ):
                self.run.stalled = True
                return False
            return (
                self.monitor(count, objective * self.nlp.objective_scale, error) and not self.error
            )
        except BaseException as raised:
            self.error = self.error or raised
            return False
