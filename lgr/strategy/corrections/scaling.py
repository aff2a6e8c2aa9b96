"""Solving again with the sizes that the answer shows."""

from __future__ import annotations

from dataclasses import replace

from ...analysis.result import Result
from ..plans import Plan, warm_plan
from ..search import Search

ACTION = "rescale"
# So many runs may be spent on it. An objective that has faded away in the second number is zero.
MOST_RESCALES, FADINGS = 6, 3
# A result that fails the tests of convergence at this tolerance is not even near an optimum.
FAR = 1e-3


def _rescaled(search: Search, result: Result, tolerance: float) -> Plan | None:
    count = sum(record.action == ACTION for record in search.history)
    if count >= (FADINGS if result.convergence.fading else MOST_RESCALES) or not search.may_go_on:
        return None
    plan = replace(warm_plan(result, ACTION), scaling=result.convergence.scaling(tolerance))
    if result.convergence.holds(FAR):
        return plan
    # Its multipliers and its small error mean nothing, and a fresh start would stop as soon.
    search.best, search.origin = None, replace(search.origin, scaling=plan.scaling)
    return replace(plan, warm=None)


def rescale_first(search: Search, result: Result) -> Plan | None:
    """Before any work is built on a first result that only its scaling made look converged."""
    if search.best is not None or result.convergence.holds(max(FAR, search.settings.accuracy)):
        return None
    return _rescaled(search, result, FAR)


def rescale(search: Search, result: Result) -> Plan | None:
    """If the run has not converged by its own terms, or its errors were judged by wrong sizes."""
    tolerance = search.settings.accuracy
    if result.convergence.holds(tolerance) and not result.misjudged:
        return None
    return _rescaled(search, result, tolerance)
