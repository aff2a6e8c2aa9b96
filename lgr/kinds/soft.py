"""Soft constraints, by slack variables with a linear penalty.

lower ≤ c ≤ upper becomes c - σ ≤ upper and c + σ ≥ lower with σ ≥ 0, and the objective pays the
weight times σ. This penalty is exact: with a weight above the hard constraint's multiplier, the
optimum is the hard one (Kerrigan and Maciejowski, 2000). Along a path σ is a control, and for an
event or a waypoint it is a parameter.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from ..definition.constraints import Constraint, Integral
from ..definition.problem import Problem
from ..definition.unknowns import penalty_name
from ..definition.variables import AuxiliaryControl, AuxiliaryParameter
from ..errors import ProblemError
from ..formulation.formulation import Formulation
from ..formulation.outputs import as_rows
from ..formulation.scaling.sizes import find_scaling
from ..results.phase import PhaseSolution
from ..results.solution import Solution
from ..support.arrays import Floats, Numbers, clip
from .restatement import Restatement, Wrapped, rows_of, sized, squeezed, with_phases, without

# A violation below this share of its constraint's size is the optimiser's rounding.
NOISE = 1e-8


@dataclass
class Slack:
    """That of a constraint, or of one of its waypoints. `bounds` are (2, rows)."""

    name: str
    bounds: Floats
    weights: Floats
    sizes: Floats
    #: Whether a row of no weight is set equal to its slack, for want of another way to read it.
    measures: bool = False

    @cached_property
    def sides(self) -> tuple[list[int], Floats]:
        """The constraint's row in each new row, and the sign with which σ is added there."""
        lower, upper = np.isfinite(self.bounds)
        above, below = np.flatnonzero(upper | ~lower).tolist(), np.flatnonzero(lower).tolist()
        return above + below, np.repeat([-1.0, 1.0], [len(above), len(below)])

    def variable(self, kind: Any, affordable: float) -> Any:
        """Its guess, and so its size, costs no more than is `affordable`.

        A row that is unbounded, or free to be broken, needs no slack.
        """
        idle = ~np.isfinite(self.bounds).any(axis=0) | (self.weights == 0)
        upper = np.where(idle, 0.0, np.inf)
        guess = np.minimum(self.sizes, affordable / np.where(idle, 1.0, self.weights)) * ~idle
        free = np.where(self.measures & (self.weights == 0), np.inf, 0.0)
        return kind(lower=0.0 - free, upper=upper + free, size=sized(len(idle)), guess=guess)

    def constraint(self, function: Callable[..., Any], at: float | None = None) -> Constraint:
        (rows, signs), (lower, upper) = self.sides, self.bounds
        paid = self.weights[rows] > 0
        lower = np.where(paid & (signs > 0), lower[rows], -np.inf)
        upper = np.where(paid & (signs < 0), upper[rows], np.inf)
        if self.measures:
            first = np.unique(rows, return_index=True)[1][self.weights == 0]
            lower[first] = upper[first] = 0.0
        if at is None:
            return Constraint(function, lower=lower, upper=upper)
        return Constraint(function, lower=lower[:, None], upper=upper[:, None], at=at)

    def cost(self, slack: Any) -> Any:
        return (self.weights[:, None] * rows_of(slack)).sum(axis=0)

    def values(self, new_rows: Floats, slack: Floats) -> Floats:
        """The constraint's own rows, from the new ones."""
        rows, signs = self.sides
        found = np.empty((len(self.sizes), new_rows.shape[-1]))
        found[rows] = new_rows - signs[:, None] * slack[rows]
        return found

    def multipliers(self, of_new_rows: Floats) -> Floats:
        found = np.zeros((len(self.sizes), of_new_rows.shape[-1]))
        np.add.at(found, self.sides[0], of_new_rows)
        return found

    def violation(self, values: Floats) -> Floats:
        amounts = np.abs(values - clip(values, *self.bounds[..., None]))
        return np.where(amounts < NOISE * self.sizes[:, None], 0.0, amounts)


class _Relaxed(Wrapped):
    """A constraint's function with its slack, which is a control or else a parameter."""

    def __init__(self, function: Callable[..., Any], slack: Slack, what: str) -> None:
        super().__init__(function)
        self.slack, self.what = slack, what

    def __call__(self, *args: Any) -> Numbers:
        name, (rows, signs) = self.slack.name, self.slack.sides
        slack = rows_of(args[-1][name] if name in args[-1] else args[-2][name])
        values = as_rows(self.call(slack, *args), slack.shape[-1], self.what)
        return values[rows] + signs[:, None] * slack[rows]


def _running_cost(slack: Slack, t: Any, y: Any, u: Any, s: Any) -> Any:
    return slack.cost(u[slack.name])


class _Penalised(Wrapped):
    def __init__(self, problem: Problem, integrals: list[tuple[str, str]], static: list[Slack]):
        super().__init__(problem.objective)
        self.first, self.sign = next(iter(problem.phases)), -1.0 if problem.maximize else 1.0
        self.integrals, self.static = integrals, static

    def __call__(self, e: Any, s: Any) -> Numbers:
        like = e[self.first].t0
        terms = [e[phase].integrals[name] for phase, name in self.integrals]
        terms += [slack.cost(s[slack.name]) for slack in self.static]
        own = as_rows(self.call(like, e, s), like.shape[-1], "objective")
        return own + self.sign * sum(terms)


def _weights(constraint: Constraint, rows: int, what: str) -> Floats:
    if np.shape(constraint.soft) not in ((), (1,), (rows,)):  # type: ignore[arg-type]
        raise ProblemError(
            f"{what} returns {rows} row(s), but soft has {np.size(constraint.soft)} weights."  # type: ignore[arg-type]
        )
    return np.full(rows, constraint.soft, dtype=np.float64)


class _Softening:
    def __init__(self, problem: Problem) -> None:
        self.stated = problem
        #: By phase and constraint its slacks: one, or one for each waypoint. And by event.
        self.path: dict[str, dict[str, list[Slack]]] = {name: {} for name in problem.phases}
        self.events: dict[str, Slack] = {}
        hard = Formulation(problem, "auto")  # It tells the number of rows, and their sizes.
        scaling = find_scaling(hard, hard.guess)
        self.objective_size = float(scaling.end_outputs[0])
        phases = {name: self._phase(name, hard, scaling.outputs[name]) for name in problem.phases}
        events, rows = dict(problem.events), hard.endpoints.events
        for name, event in problem.events.items():
            if event.soft is not None:
                what, own = f"event {name!r}", rows.rows[name]
                weights, sizes = (
                    _weights(event, own.stop - own.start, what),
                    scaling.end_outputs[1:],
                )
                slack = Slack(
                    f"the slack of {what}", rows.bounds[:, own], weights, sizes[own], True
                )
                events[name] = slack.constraint(_Relaxed(event.function, slack, what))
                self.events[name] = slack
        self.static, self.integrals = list(self.events.values()), list[tuple[str, str]]()
        for name, constraints in self.path.items():
            for key, slacks in constraints.items():
                if problem.phases[name].path[key].at is None:
                    self.integrals.append((name, penalty_name(key)))
                else:
                    self.static += slacks
        added = {
            slack.name: slack.variable(AuxiliaryParameter, self.objective_size)
            for slack in self.static
        }
        self.problem = with_phases(
            problem,
            phases,
            objective=_Penalised(problem, self.integrals, self.static),
            events=events,
            parameters={**problem.parameters, **added},
        )

    def _phase(self, name: str, hard: Formulation, output_sizes: Floats) -> Any:
        phase, functions = self.stated.phases[name], hard.phases[name]
        path, controls, integrals = dict(phase.path), dict(phase.controls), dict(phase.integrals)
        duration = hard.guess.phases[name].tf - hard.guess.phases[name].t0 or 1.0
        for key, own in phase.path.items():
            if own.soft is None:
                continue
            what, rows = f"path {key!r}{functions.place}", functions.path.rows[key]
            sizes = output_sizes[functions.c][rows]
            weights, slacks = _weights(own, len(sizes), what), self.path[name].setdefault(key, [])
            if own.at is None:
                slack = Slack(f"the slack of {key}", functions.path.bounds[:, rows], weights, sizes)
                path[key] = slack.constraint(_Relaxed(own.function, slack, what))
                controls[slack.name] = slack.variable(
                    AuxiliaryControl, self.objective_size / duration
                )
                integrals[penalty_name(key)] = Integral(partial(_running_cost, slack))
                slacks.append(slack)
                continue
            bounds = own.waypoint_bounds(len(sizes), what)
            del path[key]
            for i, time in enumerate(own.windows[:, 0].tolist()):
                slack = Slack(f"{what} at t = {time:.12g}", bounds[..., i], weights, sizes)
                path[slack.name] = slack.constraint(_Relaxed(own.function, slack, what), time)
                slacks.append(slack)
        return replace(phase, path=path, controls=controls, integrals=integrals)

    def _read_path(self, name: str, solution: Solution) -> dict[str, dict[str, Floats]]:
        """The fields of a phase's solution that hold the soft constraints."""
        phase, stated = solution.phases[name], self.stated.phases[name].path
        found: dict[str, dict[str, Floats]] = {
            "path": dict(phase.path),
            "path_multipliers": dict(phase.path_multipliers),
            "violations": {},
            "waypoints": dict(phase.waypoints),
        }
        for key, slacks in self.path[name].items():
            along, multipliers, amounts = stated[key].at is None, [], []
            for slack in slacks:
                own = key if along else slack.name
                sigma = phase.controls[slack.name] if along else solution.parameters[slack.name]
                rows = np.atleast_2d(found["path"].pop(own))
                values = slack.values(rows, np.reshape(sigma, (len(slack.sizes), -1)))
                multipliers.append(
                    slack.multipliers(np.atleast_2d(found["path_multipliers"].pop(own)))
                )
                at = (
                    slice(None)
                    if along
                    else [np.abs(phase.time - found["waypoints"].pop(own)).argmin()]
                )
                amounts.append(slack.violation(values[:, at]))
            found["path"][key] = squeezed(values)
            found["path_multipliers"][key] = squeezed(np.sum(multipliers, axis=0))
            found["violations"][key] = squeezed(np.hstack(amounts))
            if not along:
                found["waypoints"][key] = stated[key].windows[:, 0]
        return found

    def _read_phase(self, name: str, solution: Solution) -> PhaseSolution:
        phase, soft = solution.phases[name], self.path[name]
        added = {*soft, *map(penalty_name, soft), *(s.name for own in soft.values() for s in own)}
        slacks = added - {*soft}

        def trimmed(group: str) -> dict[str, Any]:
            return without(getattr(phase, group), added if group == "arcs" else slacks)

        groups = "controls integrals switches arcs control_bounds control_units".split()
        makers: dict[str, Callable[[], Any]] = {g: partial(trimmed, g) for g in groups}
        read = cache(partial(self._read_path, name, solution))
        for group in ("path", "path_multipliers", "violations", "waypoints"):
            makers[group] = partial(lambda group: read()[group], group)
        return phase.amended(makers)

    def _event_violations(self, solution: Solution) -> dict[str, Any]:
        found = {}
        for name, slack in self.events.items():
            amounts = np.atleast_1d(solution.parameters[slack.name])
            rows, signs = slack.sides
            values = -signs[np.unique(rows, return_index=True)[1]] * amounts
            amounts = np.where(slack.weights == 0, slack.violation(values[:, None])[:, 0], amounts)
            amounts = np.where(amounts < NOISE * slack.sizes, 0.0, amounts)
            found[name] = amounts if len(amounts) > 1 else float(amounts[0])
        return found

    def _event_multipliers(self, solution: Solution) -> dict[str, Any]:
        found = dict(solution.event_multipliers)
        for name, slack in self.events.items():
            own = slack.multipliers(np.reshape(found[name], (-1, 1)))[:, 0]
            found[name] = own if len(own) > 1 else float(own[0])
        return found

    def read_back(self, solution: Solution) -> Solution:
        added = {slack.name for slack in self.static}

        def penalty() -> float:
            owners: tuple[Any, ...] = (read, *read.phases.values())
            if not any(np.any(own) for owner in owners for own in owner.violations.values()):
                return 0.0
            terms = [solution.phases[name].integrals[key] for name, key in self.integrals]
            terms += [own.weights @ np.ravel(solution.parameters[own.name]) for own in self.static]
            return float(sum(terms))

        read: Solution = solution.amended(
            {
                "phases": lambda: {n: self._read_phase(n, solution) for n in solution.phases},
                "parameters": lambda: without(solution.parameters, added),
                "sensitivities": lambda: without(solution.sensitivities, added),
                "standard_errors": lambda: without(solution.standard_errors, added),
                "covariance": partial(self._covariance, solution),
                "event_multipliers": partial(self._event_multipliers, solution),
                "violations": partial(self._event_violations, solution),
                "penalty": penalty,
            }
        )
        return read

    def _covariance(self, solution: Solution) -> Floats:
        free = sum(int(np.less(*own.bounds()).sum()) for own in self.stated.parameters.values())
        return solution.covariance[:free, :free]


def with_slacks(problem: Problem) -> Restatement | None:
    groups = (problem.events, *(phase.path for phase in problem.phases.values()))
    if all(own.soft is None for group in groups for own in group.values()):
        return None
    softening = _Softening(problem)
    return Restatement(softening.problem, softening.read_back)
