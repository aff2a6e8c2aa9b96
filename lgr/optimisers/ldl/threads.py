"""Sharing the fronts among threads.

Subtrees of the elimination tree are independent: the members of an ensemble, or the parts of a grid
between its separators. Each thread takes some, and the fronts above them follow on one thread
(Geist and Ng, 1989). Every front does the same arithmetic, so the result is the same to the bit.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from threading import Thread

import numpy as np

from hyperarray.backend import cores
from hyperarray.jit import kernel
from hyperarray.signals import shielded

from ...support.arrays import Floats, Indices
from .ordering import front_costs
from .symbolic import Analysis

# A thread is worth starting, and its own room, for this many multiplications: about 10 ms.
LEAST_WORK = 2e8
# A smaller matrix is not worth the time that it takes to predict its work.
FEW_UNKNOWNS = 2000
# More would wait for memory, and for the fronts above the subtrees.
MOST_THREADS = 8
# Threads are used if they are predicted to leave at most this share of the time.
WORTH_SHARING = 0.8
# The shares of one thread's work that are tried as the limit for a subtree.
LIMITS = 1.2 * 0.6 ** np.arange(10)


def allowed_threads() -> int:
    """OMP_NUM_THREADS sets it, as for BLAS. The workers of a sweep have it at 1."""
    setting = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return min(int(setting) if setting.isdecimal() else cores(), MOST_THREADS)


def shares(analysis: Analysis) -> list[Indices]:
    """The fronts of each thread, if there are several, and then those that must wait for them."""
    everything = np.arange(len(analysis.first_child))
    if len(analysis.order) < FEW_UNKNOWNS:
        return [everything]
    total = float((costs := front_costs(analysis)).sum())
    if (threads := min(allowed_threads(), int(total / LEAST_WORK))) < 2:
        return [everything]
    parents, subtrees = np.full(len(costs), -1), costs.copy()
    _add_up(analysis.first_child, analysis.sibling, parents, subtrees)
    above = np.append(subtrees, np.inf)[parents]
    owners, shortest = np.full(len(costs), threads), WORTH_SHARING * total
    for limit in LIMITS * total / threads:
        roots = np.flatnonzero((subtrees <= limit) & (above > limit))
        work = subtrees[roots]
        own = (threads * (work.cumsum() - work / 2) / work.sum()).astype(np.intp)
        if (time := total - work.sum() + np.bincount(own, work, 1).max()) < shortest:
            owners[:], shortest = threads, time
            owners[roots] = own
    _hand_down(parents, owners, threads)
    return [everything[owners == k] for k in np.union1d(owners, [threads])]


@shielded  # Or a thread might still be writing when the next factorisation begins.
def at_once(work: Callable[[int], int], count: int) -> list[int]:
    """work(0), work(1) and so on. What no other thread could do is done by the caller's."""
    results: dict[int, int] = {}
    started: list[Thread] = []
    try:
        for k in range(1, count):
            thread = Thread(target=lambda k=k: results.setdefault(k, work(k)))
            try:
                thread.start()
            except RuntimeError:  # The system has no more to give.
                break
            started.append(thread)
        results[0] = work(0)
    finally:
        for thread in started:
            thread.join()
    return [results[k] if k in results else work(k) for k in range(count)]


@kernel
def _add_up(first_child: Indices, sibling: Indices, parents: Indices, costs: Floats) -> None:
    """Turn the fronts' costs into those of their subtrees."""
    for f in range(len(costs)):
        child = first_child[f]
        while child >= 0:
            costs[f] += costs[child]
            parents[child], child = f, sibling[child]


@kernel
def _hand_down(parents: Indices, owners: Indices, nobody: int) -> None:
    """Give each subtree the owner of its root."""
    for f in range(len(owners) - 1, -1, -1):
        if owners[f] == nobody and parents[f] >= 0:
            owners[f] = owners[parents[f]]
