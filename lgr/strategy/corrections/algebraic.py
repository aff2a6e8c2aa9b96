"""Keeping algebraic variables on one branch of their equations.

The optimiser solves the equations at each point by itself, and may land on another root at any of
them. The right root is the one that the guess leads to by continuation in time.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ...analysis.iterate import PhaseIterate
from ...analysis.result import Result
from ...analysis.verdict import Verdict
from ...formulation.dynamics.algebraic import algebraic_rows, carried, has_branches, outside_bounds
from ...formulation.guess.trajectory import Guess
from ...results.status import Status
from ...support.arrays import Flags, Floats
from ..plans import Plan, warm_plan
from ..search import Search

ACTION = "put an algebraic variable back on its branch"
MOST_CORRECTIONS = 8
# Two roots are the same if they agree to this share of the size.
SAME_ROOT = 1e-3


def _origin(phase: PhaseIterate) -> Floats:
    """The inputs (n, 1) that choose the branch: the guess at t0 if one was given."""
    formulation, functions = phase.iterate.formulation, phase.functions
    guessed = any(own.guess is not None for own in functions.definition.algebraic.values())
    if not guessed or formulation.guess is not formulation.defined_guess:
        return phase.points[:, :1]
    guess, start = formulation.guess.phases[phase.name], np.zeros(1)
    origin = phase.points[:, :1].copy()
    origin[functions.y], origin[functions.u] = guess.states(start), guess.controls(start)
    return origin


def _strays(phase: PhaseIterate, before: Floats, points: Floats) -> tuple[Flags, Floats]:
    """Whether each point has another root than the one before it leads to, and that one."""
    functions, variables = phase.functions, algebraic_rows(phase.functions)[1]
    reached = carried(functions, before, points, phase.sizes)
    apart = np.abs(reached - points)[variables] > SAME_ROOT * phase.sizes[variables, None]
    return apart.any(axis=0) & ~outside_bounds(functions, reached), reached


def _on_branch(phase: PhaseIterate) -> Floats | None:
    """The controls with every root on the branch. None if they are on it already."""
    x = np.hstack([_origin(phase), phase.points])
    strays = _strays(phase, x[:, :-1], x[:, 1:])[0]
    if not strays.any():
        return None
    for p in range(int(strays.argmax()), len(strays)):
        stray, reached = _strays(phase, x[:, [p]], x[:, [p + 1]])
        x[:, [p + 1]] = np.where(stray, reached, x[:, [p + 1]])
    return x[phase.functions.u, 1:]


def keep_to_branch(search: Search, result: Result) -> Plan | Verdict | None:
    with np.errstate(all="ignore"):
        found = {n: _on_branch(p) for n, p in result.phases.items() if has_branches(p.functions)}
    moved = {name: controls for name, controls in found.items() if controls is not None}
    if not moved:
        return None
    if sum(record.action == ACTION for record in search.history) >= MOST_CORRECTIONS:
        place = result.phases[next(iter(moved))].functions.place
        return Verdict(
            Status.NOT_OPTIMAL,
            f"An algebraic variable{place} jumps between the roots of its equation. Give it "
            "bounds that hold one root only.",
        )
    plan = warm_plan(result, ACTION)
    phases = dict(plan.guess.phases)
    for name, controls in moved.items():
        curve = partial(result.phases[name].mesh.interpolate, controls)
        phases[name] = replace(phases[name], controls=curve)
    return replace(plan, guess=Guess(phases, plan.guess.parameters), warm=None)
