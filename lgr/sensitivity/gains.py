"""Feedback gains: how the optimal control at a time answers a disturbance of the state there.

The mesh gets a junction at that time, and everything before it is fixed. What remains is the
problem of the cost to go, with the state at the junction as its initial value. Eliminating its
intervals from last to first is a Riccati recursion, here with every constraint that is held.
"""

from __future__ import annotations

import numpy as np

from ..analysis.iterate import PhaseIterate
from ..analysis.result import Result
from ..errors import ProblemError, SensitivityError
from ..results.phase import TIME_SLACK
from ..strategy.jumps.events import with_times
from ..strategy.refinement.hp import split
from ..strategy.settings import Settings
from ..support.arrays import Flags, Floats, clip
from ..support.copies import altered
from ..transcription.grid import NONE
from .curves import Change, on_finer_mesh, solved_on
from .linearised import Linearised

# The interval after the junction is cut at these fractions, as a disturbance may die out fast, and
# a polynomial is least exact at its ends.
GRADING = (0.01, 0.1, 0.4)
# The junction stays this share of the phase before its end.
LAST = 1e-5
# A disturbance that shrinks by this factor on the way to the end has been forced to vanish.
VANISHING = 1e-3
# Gains have settled when a finer mesh changes them by this share, or by the next of the largest.
SETTLED, ZERO = 1e-4, 1e-7
# So many finer meshes may be tried, with these points more than four times the solution's.
MOST_MESHES, SPARE_POINTS = 20, 500


def phase_at(result: Result, t: float, name: str | None) -> PhaseIterate:
    """Where one phase follows another, the later."""
    phases = [result.phases[name]] if name else list(result.phases.values())
    slack = TIME_SLACK * max(max(abs(p.t0), abs(p.tf)) for p in phases)
    around = [p for p in phases if p.t0 - slack <= t <= p.tf + slack and p.tf > p.t0]
    if not around:
        first, last = min(p.t0 for p in phases), max(p.tf for p in phases)
        raise ProblemError(
            f"t = {t:.12g} lies in no phase. They run from {first:.12g} to {last:.12g}."
        )
    going_on = [p for p in around if t < p.tf - slack]
    if len(going_on) > 1:
        raise ProblemError(
            f"several phases hold t = {t:.12g}. Choose one, as in phase={around[0].name!r}."
        )
    return (going_on or around)[0]


def _node_at(phase: PhaseIterate, t: float) -> tuple[int, int]:
    """The corner that is nearest to a time, and its node."""
    corner = int(np.abs(phase.times[:-1] - t).argmin())
    return corner, int(phase.mesh.starts[phase.grid.corners[corner]])


def _past(result: Result, phase: PhaseIterate, t: float) -> Flags:
    """The variables that can no longer be chosen."""
    past, own, (corner, node) = np.zeros(result.nlp.n + 1, bool), phase.layout, _node_at(phase, t)
    past[own.states[:, : node + 1]] = past[own.controls[:, :node]] = True
    past[own.times[: corner + 1]] = past[result.nlp.layout.parameters] = True
    for other in result.phases.values():
        if other is not phase and other.tf <= t + TIME_SLACK * abs(t):
            layout = other.layout
            for numbers in (layout.states, layout.controls, layout.times, layout.integrals):
                past[numbers] = True
    return past[:NONE]  # The last entry has served the constants.


def _responses(result: Result, name: str, t: float) -> list[Floats]:
    """The change of the NLP's variables, in the user's units, for each state's change at t."""
    phase, x, nlp = result.phases[name], result.run.x, result.nlp
    past, node = _past(result, phase, t), _node_at(phase, t)[1]
    system = Linearised(
        result, altered(nlp, lb=np.where(past, x, nlp.lb), ub=np.where(past, x, nlp.ub))
    )
    ahead = np.ones(nlp.m, dtype=bool)
    if phase.mesh.flipped:  # The node is a point of the past, and only starts the next interval.
        ahead[phase.layout.quadratures] = False
    responses = []
    for number in phase.layout.states[:, node]:
        change = np.zeros(nlp.n)
        change[number] = 1 / nlp.variable_scale[number]
        hessian, jacobian = system.pull(nlp, result.run.multipliers, x, change)
        responses.append((system.response(hessian, jacobian * ahead) + change) * nlp.variable_scale)
    return responses


def _gains(phase: PhaseIterate, changes: list[Change], first: int, at_end: bool) -> Floats | None:
    """At the start of an interval, or at the phase's end. None if no disturbance gets there."""
    mesh = phase.mesh
    fraction = np.array([1.0 if at_end else mesh.breaks[first]])
    interval = np.array([mesh.intervals - 1 if at_end else first])
    states = np.hstack([mesh.interpolate(c.states, fraction, interval) for c in changes])
    controls = np.hstack([mesh.interpolate(c.controls, fraction, interval) for c in changes])
    if np.abs(np.linalg.eigvals(states)).min() < VANISHING:
        return None
    return np.asarray(np.linalg.solve(states.T, controls.T).T)


def _settled(phase: PhaseIterate, gains: Floats, before: Floats) -> bool:
    """A gain of zero is compared with the others, or with the sizes if all are zero."""
    sizes = phase.sizes[phase.functions.u, None] / phase.sizes[phase.functions.y]
    negligible = ZERO * sizes * np.abs(gains / sizes).max(initial=1.0)
    return bool((np.abs(gains - before) <= SETTLED * np.abs(gains) + negligible).all())


def gains_at(result: Result, phase: PhaseIterate, t: float, settings: Settings) -> Floats:
    """Of the transcription's controls by its states.

    The mesh is refined until they settle. Where none exist, they never do.
    """
    name, duration = phase.name, phase.tf - phase.t0
    cut = float(clip(t, phase.t0, phase.tf - LAST * duration))
    grid = with_times(phase.grid, np.array([cut]), phase.t0, phase.tf, phase.functions)
    following = int(np.abs(grid.mesh.breaks[:-1] - (cut - phase.t0) / duration).argmin())
    finer = solved_on(
        result, result.grids | {name: split(grid, {following: GRADING})}, settings, free=True
    )
    before = None
    settings = settings._replace(max_points=4 * result.points + SPARE_POINTS)
    for _ in range(MOST_MESHES):
        if finer is None:
            break
        phase, responses = finer.phases[name], _responses(finer, name, cut)
        changes = {key: [Change(own, r) for r in responses] for key, own in finer.phases.items()}
        first = phase.grid.corners[_node_at(phase, cut)[0]]
        if (gains := _gains(phase, changes[name], first, t > cut)) is None:
            raise SensitivityError(
                f"the gains at t = {t:.6g} are unbounded, as no time is left to meet the final "
                "values."
            )
        if before is not None and _settled(phase, gains, before):
            return gains
        coarse = {
            key: np.any([c.unresolved() for c in own], axis=0) for key, own in changes.items()
        }
        coarse[name][:first], coarse[name][first] = False, True
        before, finer = gains, on_finer_mesh(finer, coarse, settings)
    raise SensitivityError(
        f"no gains were found at t = {t:.6g}: they do not settle as the mesh is refined. None "
        "exist on a limit of a state, where only an impulse could answer a disturbance."
    )
