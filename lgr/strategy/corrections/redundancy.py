"""End conditions that follow from the others, as one component of a unit quaternion does.

The mesh keeps such an invariant only to its error, so the optimiser must bend the whole trajectory
to meet the last condition, and the multipliers blow up. The condition with the largest is released.
If it then holds by itself it was redundant, and if not it is imposed again.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...analysis.result import Result
from ...formulation.endpoints import ENDS
from ...transcription.nlp import OBJECTIVE_WEIGHT
from ..plans import Plan, warm_plan
from ..search import Search
from .physical_limits import review_limits

# A multiplier this many times the objective's size, on the scaled problem, is suspect.
SUSPECT = 1e3
# A released condition must hold within this multiple of the error, which each interval adds to,
# and within this share of its size on any mesh.
DRIFT, LARGEST_MISS = 50.0, 2e-2
# A state's range counts as at least this share of its size.
LEAST_RANGE = 1e-4

Condition = tuple[str, int]


class Released(NamedTuple):
    """Marks a release, with the result to go back to."""

    result: Result


def suspect_condition(result: Result) -> Condition | None:
    """The equality at an end with the largest multiplier, if that is out of all proportion."""
    run, nlp, sizes = result.run, result.nlp, dict[Condition, float]()
    for name, phase in result.phases.items():
        numbers = phase.layout.states[:, -1]
        costates = (
            np.abs(phase.costates[:, -1])
            * phase.sizes[phase.functions.y]
            / abs(nlp.objective_scale)
        )
        sizes |= {
            (name, i): costates[i]
            for i in np.flatnonzero(nlp.lb[numbers] == nlp.ub[numbers]).tolist()
        }
    rows = nlp.layout.events
    sizes |= {
        (ENDS, i): abs(run.multipliers[rows[i]])
        for i in np.flatnonzero(nlp.cl[rows] == nlp.cu[rows]).tolist()
    }
    worst = max(sizes, key=sizes.__getitem__, default=None)
    return (
        worst
        if worst
        and sizes[worst]
        > SUSPECT * max(OBJECTIVE_WEIGHT, abs(result.objective / nlp.objective_scale))
        else None
    )


def _holds(result: Result, condition: Condition, tolerance: float) -> bool:
    """A state's miss is relative to its range: a large one that moves little would hide it."""
    (owner, i), nlp, error = condition, result.nlp, max(result.error, tolerance)
    if owner == ENDS:
        row, target = nlp.layout.events[i], result.formulation.endpoints.events.bounds[0, i]
        miss = abs(nlp.constraints(result.run.x)[row] - target / nlp.constraint_scale[row])
    else:
        phase = result.phases[owner]
        ranges = np.maximum(
            np.ptp(phase.states, axis=1), LEAST_RANGE * phase.sizes[phase.functions.y]
        )
        miss = abs(phase.states[i, -1] - phase.functions.end_bounds[1, 0, i]) / ranges[i]
        error = max(error, (result.estimates[owner].drifts / ranges[:, None]).max())
    return bool(miss <= min(DRIFT * error, LARGEST_MISS))


def _review_conditions(search: Search, result: Result) -> Plan | None:
    """Impose again what has proved not to be redundant, or release what seems to be."""
    released, tolerance = result.treatment.released, search.settings.tolerance
    missed = {condition for condition in released if not _holds(result, condition, tolerance)}
    if missed:
        search.needed |= missed
        before = [mark.result for mark in result.treatment.tried if isinstance(mark, Released)]
        plan = warm_plan(before[-1] if before else result, "impose an end condition again")
        plan = plan if before else replace(plan, warm=None)
        return plan.treated(released=tuple(c for c in released if c not in missed))
    condition = suspect_condition(result)
    if (
        condition is None
        or condition in search.needed
        or result.under_resolved
        or result.holds_limits
    ):
        return None
    plan = replace(warm_plan(result, "release an end condition that may be redundant"), warm=None)
    return plan.treated(released=(*released, condition)).marked(Released(result))


def review_dropped(search: Search, result: Result) -> Plan | None:
    return _review_conditions(search, result) or review_limits(search, result)
