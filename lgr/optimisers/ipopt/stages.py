"""The order in which the unknowns of the KKT matrix are eliminated.

Of three candidates, the one with the lowest predicted cost is taken. Going interval by interval, as
a Riccati recursion does, costs nothing to find and suits a few states. Minimum fill follows the
sparsity inside the intervals, as of a chain, a PDE or many members with one control. Where all the
states are coupled, as by the distances of a swarm, it does better if the intervals' ends go last.
"""

from __future__ import annotations

import numpy as np

from ...support.arrays import Flags, Indices
from ...transcription.grid import NONE
from ...transcription.nlp import NLP
from ...transcription.regularisation import regularisation_matrix
from ..ldl import ANYWHERE, analyse, joined, minimum_fill, predicted_cost

# Another order is sought if a factorisation would take more multiplications than this for each
# entry of the Jacobian, and the second number besides. That is about what the search costs.
WORTH_ORDERING, WORTH_STARTING = 1000.0, 1e7
# The intervals are cut apart if the cuts alone would cost this many times less than a free order.
WORTH_CUTTING = 5.0
# With so many path rows at a point, each inequality is cheaper as a stage of its own.
MANY_ROWS = 10
# The order within a stage.
PATH, CONTROL, REST = range(3)


def _partners(nlp: NLP) -> Indices:
    """For each unknown itself, but for a defect the state that it determines."""
    partners = np.arange(nlp.n + nlp.m)
    for own in nlp.layout.phases.values():
        partners[nlp.n + own.defects] = own.states[:, 1:]
        if own.splines:
            partners[nlp.n + own.splines.ties] = own.controls[own.splines.controls]
    return partners


def _by_intervals(nlp: NLP) -> Indices:
    """Each mesh interval is a stage, from the last to the first.

    Its points' controls and path rows go before it, as they cause almost no fill. What spans
    points (held controls, times, parameters, integrals, events) follows the last that it touches.
    """
    order = np.array([[ANYWHERE], [REST]]).repeat(nlp.n + nlp.m, axis=1)
    variables, rows, first = order[:, : nlp.n], order[:, nlp.n :], 0
    for own in reversed(nlp.layout.phases.values()):
        mesh = own.grid.mesh
        # Each interval's own stage comes after one stage for each of its points.
        k = mesh.interval_of_point
        interval = first + (mesh.points[::-1] + 1).cumsum()[::-1][k] - 1
        point = interval - 1 - (np.arange(mesh.size) - mesh.starts[k])
        first = interval[0] + 2
        variables[0, own.states] = np.concatenate([[first - 1], interval])
        rows[0, own.defects] = interval
        variables[0, own.controls] = rows[0, own.path] = point
        held = own.controls[:, :-1][own.controls[:, 1:] == own.controls[:, :-1]]
        variables[0, held] = ANYWHERE
        variables[1, own.controls], rows[1, own.path] = CONTROL, PATH
        if own.splines:
            rows[0, own.splines.ties], rows[1, own.splines.ties] = point, CONTROL
        beside = own.grid.open_ends[1]
        sites = np.concatenate([point, interval[beside]])
        for numbers, stages in ((own.closing, interval[beside]), (own.cell_bounds, sites)):
            if numbers.size:
                limits, columns = (numbers != NONE).nonzero()
                rows[0, numbers[limits, columns]] = stages[columns]
                rows[1, numbers[limits, columns]] = PATH
    if (most := max(len(own.path) for own in nlp.layout.phases.values())) >= MANY_ROWS:
        order[0] = np.where(order[0] == ANYWHERE, ANYWHERE, (most + 1) * order[0] + most)
        for own in nlp.layout.phases.values():
            inequalities = nlp.cl[own.path] < nlp.cu[own.path]
            rows[0, own.path] -= inequalities * np.arange(len(own.path), 0, -1)[:, None]
    return order


def _cuts(nlp: NLP) -> Indices:
    """The turn of each state at an interval's end, from the last to the first. The rest have 0."""
    turns, last = np.zeros(nlp.n + nlp.m, np.intp), 0
    for own in reversed(nlp.layout.phases.values()):
        ends = own.grid.mesh.starts[::-1]
        turns[own.states[:, ends]] = last + 1 + np.arange(len(ends))
        last += len(ends)
    return turns


def _cost_of_cuts(nlp: NLP) -> float:
    """Each is a dense front of the states and their defects, with the next cut as its border."""
    phases = nlp.layout.phases.values()
    return sum(own.grid.mesh.intervals * 13 / 3 * len(own.states) ** 3 for own in phases)


def _order(nlp: NLP, exact: bool) -> Indices:
    """The stages and the ranks of the variables and then the rows."""
    order, partners, (rows, columns) = _by_intervals(nlp), _partners(nlp), nlp.jacobianstructure()
    order[1] = order[1] * len(partners) + partners
    counts = np.bincount(order[0] - ANYWHERE)[1:]
    sizes = counts[counts > 0] + float(np.count_nonzero(nlp.layout.parameters != NONE))
    least, ordering = (sizes**3).sum() / 6, WORTH_ORDERING * len(rows) + WORTH_STARTING
    if least < ordering:
        return order
    parts = [(nlp.n + rows, columns), *([nlp.hessianstructure()] if exact else [])]
    if (penalty := regularisation_matrix(nlp)) is not None:
        parts.append(penalty.coords)
    pattern = joined(parts)
    stages, ranks, cost = minimum_fill(*pattern, partners)
    if cost > max(ordering, WORTH_CUTTING * _cost_of_cuts(nlp)):
        other = minimum_fill(*pattern, partners, _cuts(nlp))
        stages, ranks, cost = other if other[2] < cost else (stages, ranks, cost)
    if cost < least or cost < predicted_cost(analyse(len(partners), *pattern, *order)):
        return np.array([stages, ranks])
    return order


def kkt_stages(nlp: NLP, exact: bool = True) -> Indices:
    """A stage and a rank for each variable and then each row. An `exact` matrix has the Hessian."""
    if "stages" not in nlp.symbolic:
        nlp.symbolic["stages"] = _order(nlp, exact)
    return np.asarray(nlp.symbolic["stages"])


def ipopt_stages(nlp: NLP, exact: bool, free: Flags, equalities: Flags, extra: int) -> Indices:
    """The same in IPOPT's order: free variables, `extra` more, slacks, equalities, inequalities."""
    variables, rows = np.split(kkt_stages(nlp, exact), [nlp.n], axis=1)
    added, inequalities = np.full((2, extra), ANYWHERE), rows[:, ~equalities]
    parts = variables[:, free], added, inequalities, rows[:, equalities], inequalities
    return np.concatenate(parts, axis=1)
