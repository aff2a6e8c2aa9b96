"""Stages for any sparse pattern, and what a factorisation is predicted to cost.

The order is Liu's multiple minimum degree, from SuperLU. It is found for groups of unknowns, so
that one with a zero on the diagonal stays beside its partner in a 2x2 pivot (Duff and Pralet,
2005). The fronts of the elimination tree are then merged wherever the larger one is the cheaper.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from hyperarray.jit import helper, kernel

from ...support.arrays import Indices
from .symbolic import Analysis, analyse

# In multiplications of the blocked update: the cost of a front for being one, of an entry of L for
# being stored and used in solves, and of an entry that is passed on to another front.
PER_FRONT, PER_FACTOR, PER_REMAINDER = 1000.0, 16.0, 12.0
# A group with more neighbours than this multiple of the mean, or of the root of the number of
# groups, comes last. It would be late anyway, and make the search slow.
DENSE = 10.0


def _cost(pivots: Any, border: Any) -> Any:
    products = pivots * (pivots * pivots / 6 + border * (pivots + border) / 2)
    entries = pivots * (pivots / 2 + border)
    return PER_FRONT + products + PER_FACTOR * entries + PER_REMAINDER * border * border / 2


_front_cost = helper(_cost)


def predicted_cost(analysis: Analysis) -> float:
    """Of one factorisation in which no pivot is delayed, in multiplications."""
    pivots, border = np.diff([analysis.starts, analysis.border_starts]).astype(float)
    return float(_cost(pivots, border).sum())


def entries_of(analysis: Analysis) -> float:
    """Those of L."""
    pivots, border = np.diff([analysis.starts, analysis.border_starts])
    return float(pivots @ (pivots / 2 + border))


def _positions(count: int, rows: Indices, columns: Indices) -> Indices:
    """Each node's place in the order. SciPy gives it only with factors, here empty ones."""
    from scipy.sparse.linalg import spilu

    edges = np.maximum(rows, columns), np.minimum(rows, columns)
    graph = sparse.csc_array((np.ones(len(rows), bool), edges), (count, count))
    degrees = np.diff(graph.indptr) + np.bincount(graph.indices, minlength=count)
    dense = degrees > DENSE * min(np.sqrt(count), degrees.mean())
    if dense.any():
        graph = graph[:, ~dense][~dense]
    positions = count + np.arange(count)
    if size := graph.shape[0]:
        matrix = (graph * 1e-9 + sparse.eye_array(size)).tocsc()
        matrix.indices, matrix.indptr = (
            matrix.indices.astype(np.intc),
            matrix.indptr.astype(np.intc),
        )
        options = {"SymmetricMode": True, "Equil": False, "RowPerm": "NOROWPERM"}
        positions[~dense] = spilu(
            matrix, 0.5, 1, "basic", "MMD_AT_PLUS_A", 0.0, 1, 1, options
        ).perm_c
    return positions


def minimum_degree(
    rows: Indices, columns: Indices, groups: Indices
) -> tuple[Indices, Indices, float]:
    """Stages and ranks for `analyse`, with their cost. Unknowns of one group stay together."""
    numbers, groups = np.unique(groups, return_inverse=True)
    ranks = _positions(len(numbers), groups[rows], groups[columns])[groups]
    analysis = analyse(len(groups), rows, columns, ranks)
    pivots, border = np.diff([analysis.starts, analysis.border_starts])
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
