"""Imposing those limits on the states of a fit that do not hold by themselves."""

from __future__ import annotations

import numpy as np

from ...analysis.accuracy.estimate import violation
from ...analysis.result import Result
from ...formulation.fits.physical_limits import Limit
from ..jumps.active_set import without_jumps
from ..plans import Plan, warm_plan
from ..search import Search
from ..settings import Settings

# A limit that is only physical is broken by no more than this multiple of the mesh's error.
EXPLAINED = 10.0
# On a mesh that is not refined the error may be of any size. It excuses no more than this.
MOST_EXCUSED = 1e-3


def _broken(result: Result, limit: Limit, settings: Settings) -> bool:
    phase, estimate = result.phases[limit.phase], result.estimates[limit.phase]
    functions = phase.functions
    if limit.kind == "states":
        misses = violation(phase.states, functions.states.bounds) / estimate.state_sizes
    else:
        misses = violation(phase.point_values[functions.c], functions.path.bounds)
        misses /= phase.row_sizes[functions.c, None]
    allowed = min(
        EXPLAINED * estimate.errors.dynamics.max(), np.inf if settings.refine else MOST_EXCUSED
    )
    return bool(misses[limit.row].max() > max(allowed, settings.tolerance))


def review_limits(search: Search, result: Result) -> Plan | None:
    """A result that breaks a real limit may lie in another valley, so the guess is used again."""
    relaxed = result.treatment.relaxed
    if broken := {own for own in relaxed if _broken(result, own, search.settings)}:
        search.needed |= broken
        grids = {name: without_jumps(grid) for name, grid in result.grids.items()}
        return search.from_guess("impose a limit on a state", grids)
    if (wanted := search.physical - search.needed) == relaxed:
        return None
    return warm_plan(result, "release the limits on the states").treated(relaxed=wanted)
