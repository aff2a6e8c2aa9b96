"""Stages for any sparse pattern, and what a factorisation is predicted to cost.

The order of minimum fill is found for groups of unknowns, so that one with a zero on the diagonal
stays beside its partner in a 2x2 pivot (Duff and Pralet, 2005). The fronts of the elimination tree
are then merged wherever the larger one is the cheaper.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from hyperarray.jit import helper, kernel

from ...support.arrays import Floats, Indices, Short, dot
from .quotient_graph import steps
from .symbolic import Analysis, analyse

# In multiplications of the blocked update: the cost of a front for being one, of an entry of L for
# being stored and used in solves, and of an entry that is passed on to another front.
PER_FRONT, PER_FACTOR, PER_REMAINDER = 1000.0, 16.0, 12.0


def _cost(pivots: Any, border: Any) -> Any:
    products = pivots * (pivots * pivots / 6 + border * (pivots + border) / 2)
    entries = pivots * (pivots / 2 + border)
    return PER_FRONT + products + PER_FACTOR * entries + PER_REMAINDER * border * border / 2


_front_cost = helper(_cost)


def front_costs(analysis: Analysis) -> Floats:
    """In a factorisation in which no pivot is delayed, in multiplications."""
    return np.asarray(_cost(*analysis.front_shapes.astype(float)))


def predicted_cost(analysis: Analysis) -> float:
    return float(front_costs(analysis).sum())


def entries_of(analysis: Analysis) -> float:
    """Those of L."""
    pivots, border = analysis.front_shapes
    return dot(pivots, pivots / 2 + border)


def minimum_fill(
    rows: Short, columns: Short, groups: Indices, turns: Indices | None = None
) -> tuple[Indices, Indices, float]:
    """Stages and ranks for `analyse`, with their cost. Unknowns of one group stay together.

    A group is numbered as one of its unknowns. Those whose `turns` are not 0 wait for all the
    others, and then go in that order.
    """
    leaders = groups == np.arange(len(groups))
    groups, count = (leaders.cumsum() - 1)[groups], np.count_nonzero(leaders)
    late = np.zeros(count, np.intp) if turns is None else turns[leaders]
    found = steps(rows, columns, groups, late > 0)
    found = np.where(found == count, count + late, found)[groups]
    ranks = found * count + groups
    analysis = analyse(len(groups), rows, columns, found, ranks)
    pivots, border = analysis.front_shapes
    front_of, stages = np.empty(len(groups), np.intp), np.empty(len(pivots), np.intp)
    front_of[analysis.order] = np.arange(len(pivots)).repeat(pivots)
    work = np.full((3, len(pivots)), [[-1], [1], [0]])
    cost = merge_fronts(analysis.first_child, analysis.sibling, pivots, border, stages, *work)
    return stages[front_of], ranks, cost


@kernel
def merge_fronts(
    first_child: Indices,
    sibling: Indices,
    pivots: Indices,
    border: Indices,
    stages: Indices,
    parents: Indices,
    sizes: Indices,
    free: Indices,
) -> float:
    """Merge fronts into their parents, and number the rest so that each subtree is consecutive.

    A merged front is left with no pivots. `sizes` count the fronts of each subtree, and `free` is
    the last stage that is left for a front's children. Returns the cost.
    """
    cost = 0.0
    for f in range(len(pivots)):
        child = first_child[f]
        while child >= 0:
            own, more = float(pivots[f]), float(pivots[child])
            apart = _front_cost(own, float(border[f])) + _front_cost(more, float(border[child]))
            if _front_cost(own + more, float(border[f])) < apart:
                pivots[f], pivots[child] = pivots[f] + pivots[child], 0
            else:
                cost += _front_cost(more, float(border[child]))
            sizes[f] += sizes[child]
            parents[child], child = f, sibling[child]
    last = len(pivots) - 1
    for f in range(len(pivots) - 1, -1, -1):
        parent = parents[f]
        if parent < 0:
            own_stage, last = last, last - sizes[f]
            cost += _front_cost(float(pivots[f]), 0.0)
        else:
            own_stage = free[parent]
            free[parent] -= sizes[f]
        stages[f], free[f] = own_stage if pivots[f] else stages[parent], own_stage - 1
    return cost
