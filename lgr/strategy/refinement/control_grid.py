"""Refinement with the controls on a grid of their own.

A control that has a value at every point gains new freedom with each finer mesh. If it uses that to
zigzag, or to pass between the points of a constraint, the error never falls. Here its freedom is
fixed while the states' mesh is refined, until the trajectory can be flown. After that it gets more
knots, only where they gain in the objective (after Schlegel, Stockmann, Binder and Marquardt,
2005).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...analysis.accuracy.control_grid import gains_by_span
from ...analysis.arcs.limits import NEAR, Limits
from ...analysis.optimality.convergence import GAIN
from ...analysis.result import FLYABLE, SMALL, UNDER_RESOLVED, Result
from ...analysis.verdict import JUDGEABLE, Verdict
from ...formulation.guess.trajectory import Curve
from ...formulation.phase import PhaseFunctions
from ...results.status import Status
from ...support.arrays import Floats, flags
from ...transcription.control_grid import ControlGrid
from ...transcription.grid import FEWEST_POINTS, Grid
from ...transcription.treatment import REGULARISATION
from ..jumps.active_set import next_norm_smoothing
from ..plans import Plan, warm_plan
from ..search import Search
from ..start.multipliers import warm_options
from .hp import refine

ACTION = "give the controls their own grid"
# The first knots are evenly spaced, with up to twice as many more from the mesh.
FIRST_SPANS = 20
# Plain refinement has stalled if its last two meshes have not cut the error by this factor.
PROGRESS = 10.0
# It has too if the points have grown by this factor, and the error has not fallen with this power.
GROWTH, ORDER = 2.0, 2
# The spans that are cut hold this share of the predicted gain. One that holds so many times as much
# as the least of them is cut in four, and the others in two.
BULK, FOURFOLD = 0.9, 4.0
# An inequality is refined where its violation is within this factor of the tolerance.
AHEAD = 10.0
# Knots are added only if the error is below this multiple of their gain.
OUTWEIGHED = 3.0
# Nor are they if the best that can be flown has fallen this multiple of their gain behind.
STALE = 10.0
# The regularisation would hide a gain as large as its weight, so that is kept this far below the
# predicted gain. If it falls by the second factor at once, it may have held up a saddle point.
FADING, SUDDEN = 3.0, 30.0
# The controls then start with a zigzag of this share of their sizes, to leave the saddle.
PERTURBATION = 1e-2


def _restricted_controls(phase: PhaseFunctions) -> tuple[int, ...]:
    """Not slacks or others that an equality determines, nor those that are held or fixed."""
    equalities = phase.depends[phase.c, phase.u][np.equal(*phase.path.bounds)]
    determined = phase.algebraic | phase.slack | equalities.any(axis=0)
    free = np.less(*phase.control_bounds) & ~(phase.held | determined)
    return tuple(np.flatnonzero(free).tolist())


def may_help(search: Search, result: Result) -> bool:
    """Whether some control is free at every point, in a phase in which it could misuse that."""
    if not search.settings.refine or any(record.action == ACTION for record in search.history):
        return False
    return not result.treatment.knots and any(
        _restricted_controls(phase.functions)
        and (Limits.of(phase).any_near or Limits.of(phase).linear.any())
        for phase in result.phases.values()
        if phase.tf > phase.t0
    )


def lasting_error(result: Result) -> float:
    """The error, less what finer meshes are sure to remove.

    That is the overshoot at the corner where a smooth control meets a constraint that holds it.
    """
    found = []
    for name, phase in result.phases.items():
        limits, errors = Limits.of(phase), result.errors[name]
        on_states = (limits.slack[:, ~limits.uses.any(axis=1)] < NEAR).any()
        if not (on_states or limits.linear.any()):
            errors = errors._replace(inequalities=0 * errors.inequalities)
        found.append(errors.total.max())
    return float(max(found))


def has_stalled(search: Search, result: Result, earlier: Sequence[tuple[int, float]]) -> bool:
    """`earlier` are the points and the `lasting_error` of the plain meshes before this one."""
    if not search.settings.refine or search.can_be_flown(result) or result.treatment.knots:
        return False
    if not earlier:  # A large problem is spared a plain mesh if its limits are grossly broken.
        broken = max(errors.inequalities.max() for errors in result.errors.values())
        return result.nlp.n > SMALL and broken > UNDER_RESOLVED
    (points, before), error = earlier[-1], lasting_error(result)
    if error <= FLYABLE * search.settings.tolerance:
        return False
    growth = result.points / points
    dear = growth >= GROWTH and error * growth**ORDER > before
    return dear or (len(earlier) > 1 and PROGRESS * error > earlier[-2][1])


def _with_breaks(grid: Grid, fractions: Floats) -> Grid:
    """The grid with a break at or near each fraction."""
    mesh = grid.mesh
    k = mesh.interval_of(fractions)
    gaps = np.minimum(fractions - mesh.breaks[k], mesh.breaks[k + 1] - fractions)
    breaks = np.union1d(mesh.breaks, fractions[gaps > 0.2 * mesh.widths[k]])
    old = mesh.interval_of((breaks[:-1] + breaks[1:]) / 2)
    points = np.ceil(mesh.points[old] * np.sqrt(np.diff(breaks) / mesh.widths[old]) - 1e-6)
    joints = np.searchsorted(breaks, grid.corner_fractions[1:-1])
    arcs = grid.arcs and replace(grid.arcs, joints=joints)
    return Grid(mesh.like(breaks, np.maximum(points, FEWEST_POINTS)), arcs)


def first_plan(search: Search, result: Result) -> Plan:
    """From the best result so far, or from the guess if that is a creature of its mesh."""
    best = search.best or result
    grids, knots = dict(best.grids), {}
    if best.under_resolved:
        first = search.history[0].meshes
        grids = {n: Grid(first[n].collocated_at(g.mesh.flipped)) for n, g in grids.items()}
    for name, phase in search.formulation.phases.items():
        if controls := _restricted_controls(phase):
            grids[name] = _with_breaks(grids[name], np.linspace(0, 1, FIRST_SPANS + 1)[1:-1])
            breaks = grids[name].mesh.breaks
            knots[name] = ControlGrid(
                controls, tuple(breaks[:: len(breaks) // (3 * FIRST_SPANS) + 1].tolist())
            )
    if best.under_resolved:
        plan = replace(search.from_guess(ACTION, grids), options={})
        plan = plan.treated(norm_smoothing=search.origin.treatment.norm_smoothing)
    else:
        plan = warm_plan(best, ACTION, grids).without_multipliers()
    return plan.treated(knots=knots, regularised={}, regularisation=REGULARISATION)


def _more_knots(result: Result) -> dict[str, Floats]:
    gains = {name: result.phases[name].derived(gains_by_span) for name in result.treatment.knots}
    every = np.sort(np.concatenate(list(gains.values())))[::-1]
    least, found = every[np.searchsorted(every.cumsum(), BULK * every.sum())], {}
    for name, own in gains.items():
        knots = result.phases[name].knots
        wanted = np.array([own > FOURFOLD * least, own >= least, own > FOURFOLD * least])
        found[name] = (knots[:-1] + np.outer([0.25, 0.5, 0.75], np.diff(knots)))[wanted]
    return found


def _flown_lately(search: Search, result: Result) -> bool:
    """Whether the trajectory that would be returned now can be flown, and is not far behind."""
    if search.best is None or not search.can_be_flown(search.best):
        return False
    behind = abs(search.best.objective - result.objective)
    return behind <= STALE * result.gain_from_freedom * abs(result.objective)


def _perturbed(plan: Plan, result: Result) -> Plan:
    phases = dict(plan.guess.phases)
    for name, (controls, knots) in plan.treatment.knots.items():
        phase = result.phases[name]
        heights = (
            PERTURBATION * phase.sizes[phase.functions.u] * flags(len(phase.controls), controls)
        )

        def perturbed(
            at: Floats,
            curve: Curve = phase.controls_at,
            knots: tuple[float, ...] = knots,
            heights: Floats = heights,
        ) -> Floats:
            return curve(at) + np.outer(
                heights, np.interp(at, knots, (-1) ** np.arange(len(knots)))
            )

        phases[name] = replace(phases[name], controls=perturbed)
    return replace(plan, guess=replace(plan.guess, phases=phases))


def refine_states_or_controls(search: Search, result: Result) -> Plan | Verdict | None:
    """Until the knots have settled, the mesh need only be good enough to fly."""
    tolerance, gain, grids = search.settings.tolerance, result.gain_from_freedom, dict(result.grids)
    weight = result.treatment.regularisation
    settled = max(gain, weight / FADING) <= GAIN * tolerance
    target = tolerance * (1 if settled else FLYABLE)
    if result.error > target:
        grids = {
            n: refine(own, target, result.error, False, AHEAD)
            for n, own in result.estimates.items()
        }
    elif settled:
        return None
    flown = search.can_be_flown(result) or _flown_lately(search, result)
    judgeable = result.error <= max(min(JUDGEABLE, OUTWEIGHED * gain), target)
    freeing = flown and judgeable and not settled
    more, knots = _more_knots(result) if freeing and gain > GAIN * tolerance else {}, {}
    for name, own in result.treatment.knots.items():
        new = more.get(name, np.empty(0))
        grids[name] = _with_breaks(grids[name], new)
        knots[name] = own._replace(knots=tuple(np.union1d(result.phases[name].knots, new).tolist()))
    if not freeing and all(grids[name].mesh == own.mesh for name, own in result.phases.items()):
        return Verdict(Status.RESOLUTION_LIMIT)
    plan = warm_plan(result, "refine the controls" if freeing else "refine the states", grids)
    plan = plan.treated(knots=knots, norm_smoothing=next_norm_smoothing(result, tolerance))
    if more:
        plan = plan.treated(
            coarser=(*result.treatment.coarser, (result.objective, result.bound_on_gain))
        )
    if freeing:
        plan = plan.treated(regularisation=min(weight, max(gain / FADING, tolerance)))
        if plan.treatment.regularisation < weight / SUDDEN:
            plan = _perturbed(plan, result)
    if result.under_resolved:
        return plan.without_multipliers()
    distance = max(result.error, gain if more else 0.0)
    return replace(plan, options=warm_options(distance, True, plan.points))
