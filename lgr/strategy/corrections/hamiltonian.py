"""Moving a jump of the control that Pontryagin's minimum principle shows to be misplaced.

The NLP is stationary wherever a control jumps between two local minima of the Hamiltonian H, at
whichever point it does so. Only at the right time is H continuous.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from ...analysis.optimality.hamiltonian import HAMILTONIAN
from ...analysis.result import Result
from ...analysis.verdict import hamiltonian_of
from ...formulation.guess.trajectory import Guess
from ..jumps.active_set import following_guess, without_jumps
from ..plans import Plan, next_round, still_gains
from ..search import Search

ACTION = "move a jump of the control"
# A jump of H above this share of its size is worth a run to mend.
MENDABLE = HAMILTONIAN / 4


def move_control_jump(search: Search, result: Result) -> Plan | None:
    """Start again, with the control that gives the lower H spread to the neighbouring points."""
    if not search.settings.refine or result.under_resolved or result.treatment.knots:
        return None
    if not still_gains(result, ACTION):
        return None
    phases = {}
    for name, phase in result.phases.items():
        if phase.tf > phase.t0 and phase.functions.controls.count:
            hamiltonian = hamiltonian_of(phase)
            crossing = hamiltonian.across_jump(phase.row_sizes)[0].size > MENDABLE / 4
            if crossing or (not phase.frozen and hamiltonian.jump(phase.row_sizes).size > MENDABLE):
                controls = hamiltonian.improved(phase.row_sizes, MENDABLE / 10)
                phases[name] = partial(phase.mesh.interpolate, controls)
    if not phases:
        return None
    plan = next_round(result, ACTION)
    guess = {
        n: replace(g, controls=phases.get(n, g.controls)) for n, g in plan.guess.phases.items()
    }
    grids = {
        name: without_jumps(grid) if name in phases else grid for name, grid in plan.grids.items()
    }
    plan = replace(plan, grids=grids, guess=Guess(guess, plan.guess.parameters))
    return following_guess(search, plan.without_multipliers(), in_cells=True)
