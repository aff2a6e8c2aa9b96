"""The order in which the unknowns of IPOPT's KKT matrix are eliminated."""

from __future__ import annotations

import numpy as np

from ..arrays import Flags, Indices
from ..ldl import ANYWHERE
from ..transcription.grid import NONE
from ..transcription.nlp import NLP

# With more unknowns than this in a typical interval, dense fronts lose to a sparse solver.
LARGEST_STAGE = 500
# The order within a stage.
SLACK, PATH, CONTROL, REST = range(4)


def kkt_stages(
    nlp: NLP, free: Flags, equalities: Flags, extra: int, any_size: bool = False
) -> tuple[Indices, Indices] | None:
    """A stage and a rank for each unknown, or None if the matrix suits MUMPS better.

    Each mesh interval is a stage, from the last to the first as in a Riccati recursion. Its
    points' controls and path rows go before it, as they cause almost no fill. What spans
    intervals (times, parameters, integrals, events) follows the last that it touches.
    IPOPT's order is: free variables, `extra` more, slacks, equalities, inequalities.
    """
    loose = np.array([[ANYWHERE], [REST]])
    variables, rows, added = (loose.repeat(count, axis=1) for count in (nlp.n, nlp.m, extra))
    first = 0
    for own in reversed(nlp.layout.phases.values()):
        mesh = own.grid.mesh
        # Each interval's own stage comes after one stage for each of its points.
        k = mesh.interval_of_point
        interval = first + (mesh.points[::-1] + 1).cumsum()[::-1][k] - 1
        point = interval - 1 - (np.arange(mesh.size) - mesh.starts[k])
        first = interval[0] + 2
        variables[0, own.states], rows[0, own.defects] = (
            np.concatenate([[first - 1], interval]),
            interval,
        )
        variables[0, own.controls] = rows[0, own.path] = point
        held = own.controls[:, :-1][own.controls[:, 1:] == own.controls[:, :-1]]
        variables[0, held] = ANYWHERE
        variables[1, own.controls], rows[1, own.path] = CONTROL, PATH
        beside = own.grid.open_ends[1]
        sites = np.concatenate([point, interval[beside]])
        for numbers, stages in ((own.closing, interval[beside]), (own.fences, sites)):
            if numbers.size:
                limits, columns = (numbers != NONE).nonzero()
                rows[0, numbers[limits, columns]] = stages[columns]
                rows[1, numbers[limits, columns]] = PATH
    slacks = rows[:, ~equalities]
    slacks[1] = SLACK
    parts = variables[:, free], added, slacks, rows[:, equalities], rows[:, ~equalities]
    stages, ranks = np.concatenate(parts, axis=1)
    sizes = np.bincount(stages + 1).astype(float)
    suited = (sizes**3).sum() <= LARGEST_STAGE**2 * sizes.sum()
    return (stages, ranks) if suited or any_size else None
