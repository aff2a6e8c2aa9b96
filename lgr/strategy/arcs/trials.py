"""Solving for exact switching times.

A result shows when each control or constraint is at a bound. The phase is cut into arcs with that
active set, and the switching times between them become variables (Agamawi, Hager and Rao, 2019;
Pager and Rao, 2022; Byczkowski and Rao, 2023). The arcs are kept only if they prove optimal.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...analysis.arcs.limits import Limits, obeys_minimum_principle
from ...analysis.arcs.structure import find_arcs, unheld_linear_controls, without_vanished_arcs
from ...analysis.iterate import PhaseIterate
from ...analysis.result import SMALL, UNDER_RESOLVED, Result
from ...analysis.verdict import JUDGEABLE, Verdict
from ...results.status import Status
from ...transcription.grid import OFF, Grid, Junction
from ..plans import Plan, warm_plan
from ..refinement.hp import MARGIN
from ..search import Search
from ..steps import COMPLETION, CORRECTIONS, Outcome, next_step
from .trust_region import TrustRegion, first_radius

# So many sets of arcs are tried in a solve, and each gets up to so many runs.
MOST_TRIALS, MOST_RUNS = 8, 20
# Of a switching function's largest term: how wrong its sign may be on a first mesh of arcs,
# and on the last.
ROUGH_SIGN_ERROR, FINAL_SIGN_ERROR = 2e-2, 1e-3
# Between its junctions a singular control is smooth, so strong regularisation costs nothing.
ARC_REGULARISATION = 0.1
# A change of the active set over less than this share of the phase only moves a switching time.
NOTICEABLE = 5e-3
# The arcs are optimal if freeing their active set gains at most this multiple of the tolerance.
ALLOWED_GAIN = 30.0
# A coarse mesh's scaled objective can be below the true one by up to this multiple of its error.
UNDERCUT = 1e3
# Give up on a set of arcs if it raises the error by this factor: the optimiser is moving the
# switching times to exploit the mesh.
WORSE = 3.0
# Review a set of arcs once a switching time has hit its trust region in more runs than this.
MOST_HITS = 2
# All trials may take this multiple of the other work, or so many iterations times points.
BUDGET, LEAST_BUDGET = 3.0, 40_000


def _sequence(grids: dict[str, Grid]) -> Hashable:
    """The same for grids that hold the same limits in the same order."""
    held = (grid.arcs.held.values() if grid.arcs else () for grid in grids.values())
    touches = tuple(junction.tangent for grid in grids.values() for junction in grid.junctions)
    return touches, tuple(tuple((sides.shape, sides.tobytes()) for sides in own) for own in held)


def _on(result: Result, action: str, found: dict[str, Grid | None]) -> Plan | None:
    if not any(found.values()):
        return None
    grids = {name: grid or result.grids[name] for name, grid in found.items()}
    unheld = {
        name: unheld_linear_controls(result.phases[name], grid)
        for name, grid in found.items()
        if grid
    }
    regularised = {
        name: own for name, own in (result.treatment.regularised | unheld).items() if own
    }
    regularisation = (
        max(ARC_REGULARISATION, result.treatment.regularisation)
        if any(unheld.values())
        else result.treatment.regularisation
    )
    plan = warm_plan(result, action, grids)
    return plan.treated(
        regularised=regularised, regularisation=regularisation, trust_radius=first_radius(result)
    )


def _proposal(result: Result, tolerance: float) -> Plan | None:
    found = {}
    for name, phase in result.phases.items():
        typical = np.sort(result.errors[name].dynamics)[phase.mesh.intervals // 2]
        found[name] = find_arcs(phase, result.error, typical <= MARGIN * tolerance)
    return _on(result, "solve for the times of the junctions", found)


def _let_go(result: Result) -> Plan:
    """The same mesh with the junctions' times fixed, and no limit held."""
    grids = dict(result.grids)
    for name, phase in result.phases.items():
        if (arcs := phase.grid.arcs) and arcs.held:
            pairs = zip(arcs.junctions, phase.times[1:-1].tolist(), strict=True)
            junctions = tuple(
                junction if junction.of_model else Junction(t) for junction, t in pairs
            )
            # Newton's method could not find the zero of a norm again.
            off = {kind: OFF * (sides == OFF) for kind, sides in arcs.held.items()}
            held = off if off["controls"].any() else {}
            grids[name] = replace(phase.grid, arcs=replace(arcs, junctions=junctions, held=held))
    return warm_plan(result, "check the arcs by letting go of their limits", grids)


def _touches(grid: Grid) -> int:
    return sum(junction.tangent is not None for junction in grid.junctions)


def _holds_more(grids: dict[str, Grid], before: dict[str, Grid]) -> bool:
    """Whether a limit is to be held for a while where it was free, or a bound touched anew."""
    for name, old in before.items():
        new = grids[name]
        arcs = new.arc_at(old.mesh.point_fractions + 1e-9 * (-1) ** old.mesh.flipped)
        for kind, sides in new.arcs.held.items() if new.arcs else ():
            more = (sides[:, arcs] != 0) & (old.sides(kind, len(sides)) == 0)
            if (more @ old.mesh.shares > NOTICEABLE).any():
                return True
        if _touches(new) > _touches(old):
            return True
    return False


def _next_on_arcs(search: Search, result: Result, region: TrustRegion) -> Plan | Verdict | None:
    step = next_step(search, result, CORRECTIONS + COMPLETION)
    if region.hits and not isinstance(step, Plan):
        step = warm_plan(result, "let a junction move further")
    if not isinstance(step, Plan):
        return step
    action = "refine the arcs" if step.action == "refine" else step.action
    return replace(step, action=action).treated(trust_radius=region.radius)


class Baseline(NamedTuple):
    """The result without arcs, which the one on arcs must not be worse than."""

    error: float
    objective: float


class Trials:
    """The sets of arcs that have been tried in one solve."""

    def __init__(self, search: Search) -> None:
        self.search, self.rejected = search, dict[Hashable, float]()
        self.tolerance = search.settings.tolerance
        #: How many, and their iterations times their points.
        self.count = self.spent = 0

    def _untried(self, plan: Plan | None, error: float) -> Plan | None:
        """A set is tried again only from a far better result than before."""
        if plan is None or self.count >= MOST_TRIALS:
            return None
        if error > self.rejected.get(key := _sequence(plan.grids), np.inf) / 100:
            return None
        self.count, self.rejected[key] = self.count + 1, error
        return plan

    def on_arcs(self, plain: Result) -> Outcome | None:
        """Refine on a result's arcs to the tolerance. None if they prove not to be optimal."""
        if not self.search.settings.refine or plain.under_resolved or not self._promising(plain):
            return None
        if plain.treatment.knots or any(
            errors.equalities.max() > JUDGEABLE for errors in plain.errors.values()
        ):
            return None
        plan = (
            self._untried(_proposal(plain, self.tolerance), plain.error)
            if self._affordable()
            else None
        )
        return self._follow(plan, Baseline(plain.error, plain.objective)) if plan else None

    def resumed(self, plan: Plan) -> Outcome | None:
        """The same from the arcs of a like problem."""
        return self._follow(plan, Baseline(JUDGEABLE, np.nan))

    def _promising(self, plain: Result) -> bool:
        """A large problem gets one trial, and only if that can gain more than the tolerance.

        Where no control jumps, a misplaced junction costs the objective only about the square of
        the error, and plain refinement is the quicker way.
        """
        linear = (Limits.of(phase).linear.any() for phase in plain.phases.values())
        return plain.nlp.n <= SMALL or (not self.count and any(linear))

    def _affordable(self) -> bool:
        """Trials that fail may cost about half as much as the rest of the solve."""
        total = sum(record.iterations * record.points for record in self.search.history)
        return 2 * self.spent <= total - self.spent

    def _within_budget(self) -> bool:
        total = sum(record.iterations * record.points for record in self.search.history)
        return self.spent <= max(LEAST_BUDGET, BUDGET * (total - self.spent))

    def _run(self, plan: Plan) -> Result:
        result = self.search.run(plan.as_trial())
        self.spent += result.run.iterations * result.points
        return result

    def _follow(self, plan: Plan, plain: Baseline) -> Outcome | None:
        step: Plan | Verdict | None = plan
        region = TrustRegion()
        for _ in range(MOST_RUNS):
            if not (isinstance(step, Plan) and self.search.may_go_on and self._within_budget()):
                break
            result = self._run(step)
            if not result.converged or result.error > max(UNDER_RESOLVED, WORSE * plain.error):
                break
            fewer = {name: without_vanished_arcs(phase) for name, phase in result.phases.items()}
            if step := _on(result, "drop vanished arcs", fewer):
                continue
            region = region.after(result)
            step = _next_on_arcs(self.search, result, region)
            if result.error > JUDGEABLE or 0 < region.hits <= MOST_HITS:
                continue
            # The result may show limits that were not seen before, or some that should not be held.
            last = isinstance(step, Verdict)
            signs = bool(region.hits) or self._signs_hold(result, last)
            doubt = not signs or any(Limits.of(p).unheld_but_active for p in result.phases.values())
            other = _proposal(result, self.tolerance) if doubt else None
            if not other or _sequence(other.grids) != _sequence(result.grids):
                wanted = other and (not signs or _holds_more(other.grids, result.grids))
                other = self._untried(other, plain.error) if wanted else None
                if other and (outcome := self._follow(other, plain)):
                    return outcome
                if not signs and not last:
                    break
            if isinstance(step, Verdict) and step.status == Status.SOLVED:
                return Outcome(result, step) if self._optimal(result, plain, signs) else None
        return None

    def _signs_hold(self, result: Result, last: bool) -> bool:
        allowance = FINAL_SIGN_ERROR if last else max(ROUGH_SIGN_ERROR, 3 * result.error)
        return all(
            obeys_minimum_principle(phase, result.contacts.get(name), allowance, last)
            for name, phase in result.phases.items()
        )

    def _optimal(self, result: Result, plain: Baseline, signs_hold: bool) -> bool:
        tolerance, scale = self.search.settings.tolerance, result.nlp.objective_scale
        if (result.objective - plain.objective) / scale > UNDERCUT * max(plain.error, tolerance):
            return False
        if signs_hold and not any(_needs_release(phase) for phase in result.phases.values()):
            return True
        if not self.search.may_go_on:
            return False
        freed = self.search.run(_let_go(result))
        return (
            freed.converged
            and (result.objective - freed.objective) / scale <= ALLOWED_GAIN * tolerance
        )


def _needs_release(phase: PhaseIterate) -> bool:
    """Whether signs alone cannot tell: a state constraint's multipliers do not converge."""
    arcs = phase.grid.arcs
    if not arcs or not arcs.held:
        return False
    on_states = arcs.held["states"].any() or arcs.held["path"][~phase.functions.mixed].any()
    return bool(on_states or phase.iterate.treatment.regularised.get(phase.name))
