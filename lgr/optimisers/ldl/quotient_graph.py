"""An order of elimination that keeps the factors sparse.

The method is that of Amestoy, Davis and Duff (1996). An eliminated node becomes an *element*, which
stands for the clique of its neighbours, so the graph never grows. Nodes with the same neighbours
are merged, and degrees are upper bounds. The next node is the one with the least approximate mean
fill (Rothberg and Eisenstat, 1998).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hyperarray.jit import inlined, kernel
from hyperarray.simd import maximum, minimum, peek, poke

from ...support.arrays import Flags, Indices, Short

# The columns of `Graph.nodes`.
#   START, LENGTH   The place of its list: a node's elements and neighbours, or an element's nodes.
#   ELEMENTS        How many of a node's list are elements. They come first.
#   WEIGHT          A node's unknowns. It is 0 for an element, and for a node that has been merged.
#   DEGREE          The weight of a node's neighbours, or of an element's nodes. 0 ends an element.
#   SEEN            The last step at which it was in the new element, or touched it.
#   OUTSIDE         The weight of an element's nodes that are not in the new one.
#   LEADER          The node with which it is eliminated, or NONE.
#   STEP            When it was eliminated.
#   KEY, NEXT, LAST Its queue, and its neighbours there.
#   MARK            For comparing two lists.
START, LENGTH, ELEMENTS, WEIGHT, DEGREE, SEEN, OUTSIDE, LEADER, STEP, KEY, NEXT, LAST, MARK = range(
    COLUMNS := 13
)
NONE = -1
# A node with more neighbours than this multiple of the mean, or of the root of the number of
# nodes, comes last. It would be late anyway, and make the search slow.
DENSE = 10.0
# Scores are whole numbers. With fewer to a unit, ties cost a plane grid a fifth more fill.
FINENESS = 4.0


class Graph(NamedTuple):
    """`queues` has the first node of each score, and `hashes` of each sum of a list."""

    nodes: Short
    lists: Short
    queues: Short
    hashes: Short
    late: Flags


def steps(rows: Short, columns: Short, groups: Indices, late: Flags) -> Indices:
    """For each group of unknowns, the step at which it is eliminated.

    The `late` groups count as neighbours, but are left for the caller to place: their step is
    the number of groups. That of the dense ones is twice as much.
    """
    weights, room = np.bincount(groups), 4 * (len(rows) + len(late))
    while True:
        nodes = np.zeros((len(late), COLUMNS), np.int32)
        nodes[:, WEIGHT], nodes[:, LEADER] = weights, NONE
        queues, hashes = (np.full(size, NONE, np.int32) for size in (len(groups) + 1, len(late)))
        graph = Graph(nodes, np.empty(room, np.int32), queues, hashes, late)
        if eliminate_all(graph, connect(graph, rows, columns, groups)):
            return nodes[:, STEP].astype(np.intp)
        room *= 2


@kernel
def connect(graph: Graph, rows: Short, columns: Short, groups: Indices) -> int:
    """List each node's neighbours once. Returns how much of the lists that takes."""
    nodes, lists, count = graph.nodes, graph.lists, len(graph.nodes)
    for e in range(len(rows)):
        i, j = groups[rows[e]], groups[columns[e]]
        nodes[i, START] += i != j
        nodes[j, START] += i != j
    used = 0
    for i in range(count):
        used += nodes[i, START]
        nodes[i, START] = used
    for e in range(len(rows)):
        i, j = groups[rows[e]], groups[columns[e]]
        if i != j:
            nodes[i, START] -= 1
            nodes[j, START] -= 1
            lists[nodes[i, START]], lists[nodes[j, START]] = j, i
    at = 0
    for i in range(count):
        first, nodes[i, START] = nodes[i, START], at
        for e in range(first, nodes[i + 1, START] if i + 1 < count else used):
            j = lists[e]
            if graph.hashes[j] != i:
                graph.hashes[j], lists[at], at = i, j, at + 1
        nodes[i, LENGTH] = at - nodes[i, START]
    for i in range(count):
        graph.hashes[i] = NONE
        if nodes[i, LENGTH] > DENSE * minimum(math.sqrt(count), at / count):
            nodes[i, WEIGHT], nodes[i, STEP] = 0, 2 * count
        elif graph.late[i]:
            nodes[i, STEP] = count
    return at


@inlined
def _enqueue(graph: Graph, i: int, clique: int) -> int:
    """By the root of its fill for each unknown. A `clique` of its neighbours needs none."""
    nodes, degree = graph.nodes, float(graph.nodes[i, DEGREE])
    if graph.late[i]:
        return len(graph.queues)
    fill = (degree * degree - float(clique) * clique) / nodes[i, WEIGHT]
    key = minimum(int(FINENESS * math.sqrt(maximum(fill, 0.0))), len(graph.queues) - 1)
    first = graph.queues[key]
    nodes[i, KEY], nodes[i, NEXT], nodes[i, LAST], graph.queues[key] = key, first, NONE, i
    if first != NONE:
        nodes[first, LAST] = i
    return key


@inlined
def _dequeue(graph: Graph, i: int) -> None:
    nodes, after, before = graph.nodes, graph.nodes[i, NEXT], graph.nodes[i, LAST]
    if graph.late[i]:
        return
    if after != NONE:
        nodes[after, LAST] = before
    if before != NONE:
        nodes[before, NEXT] = after
    else:
        graph.queues[nodes[i, KEY]] = after


@inlined
def _form_element(graph: Graph, pivot: int, step: int, used: int) -> int:
    """Turn a node into an element, which absorbs those that it was in. Returns its list's end."""
    nodes, lists, end, total = graph.nodes, graph.lists, used, 0
    start, elements = nodes[pivot, START], nodes[pivot, ELEMENTS]
    nodes[pivot, WEIGHT], nodes[pivot, STEP] = 0, step
    for k in range(elements + 1):
        first, stop = start + elements, start + nodes[pivot, LENGTH]
        if k < elements:
            old = lists[start + k]
            first = np.intp(nodes[old, START])
            stop, nodes[old, DEGREE] = first + nodes[old, LENGTH] * (nodes[old, DEGREE] > 0), 0
        for e in range(first, stop):
            i = peek(lists, e)
            if nodes[i, WEIGHT] and nodes[i, SEEN] != step:
                nodes[i, SEEN], lists[end] = step, i
                end, total = end + 1, total + nodes[i, WEIGHT]
                _dequeue(graph, i)
    nodes[pivot, START], nodes[pivot, LENGTH], nodes[pivot, DEGREE] = used, end - used, total
    return end


@inlined
def _weigh_elements(graph: Graph, step: int, first: int, end: int) -> None:
    """Find OUTSIDE for each element that shares a node with the new one."""
    nodes, lists = graph.nodes, graph.lists
    for k in range(first, end):
        i = lists[k]
        for e in range(nodes[i, START], nodes[i, START] + nodes[i, ELEMENTS]):
            old = peek(lists, e)
            if nodes[old, SEEN] != step:
                nodes[old, SEEN], nodes[old, OUTSIDE] = step, nodes[old, DEGREE]
            nodes[old, OUTSIDE] -= nodes[i, WEIGHT]


@inlined
def _prune(graph: Graph, i: int, pivot: int, step: int) -> None:
    """Replace in a node's list what the new element covers, and weigh what it does not."""
    nodes, lists, start = graph.nodes, graph.lists, np.intp(graph.nodes[i, START])
    at, outside, code = start, 0, 0
    for e in range(start, start + nodes[i, ELEMENTS]):
        old = peek(lists, e)
        if nodes[old, OUTSIDE] > 0:
            poke(lists, at, old)
            at, outside, code = at + 1, outside + nodes[old, OUTSIDE], code + old
        else:
            nodes[old, DEGREE] = 0
    neighbours = at
    for e in range(start + nodes[i, ELEMENTS], start + nodes[i, LENGTH]):
        j = peek(lists, e)
        if nodes[j, WEIGHT] and nodes[j, SEEN] != step:
            poke(lists, at, j)
            at, outside, code = at + 1, outside + nodes[j, WEIGHT], code + j
    lists[at], lists[neighbours] = lists[neighbours], pivot
    nodes[i, ELEMENTS], nodes[i, LENGTH] = neighbours - start + 1, at - start + 1
    nodes[i, DEGREE] = minimum(nodes[i, DEGREE], outside)
    nodes[i, KEY] = key = code % len(nodes)
    if graph.late[i]:
        return
    if outside:
        nodes[i, NEXT], graph.hashes[key] = graph.hashes[key], i
    else:  # It causes no fill that the pivot does not.
        nodes[pivot, DEGREE] -= nodes[i, WEIGHT]
        nodes[i, WEIGHT], nodes[i, LEADER] = 0, pivot


@inlined
def _merge_twins(graph: Graph, key: int, mark: int) -> int:
    """Merge those nodes of one hash that have the same list. Returns the last mark used."""
    nodes, lists, i = graph.nodes, graph.lists, graph.hashes[key]
    graph.hashes[key] = NONE
    while i != NONE and nodes[i, NEXT] != NONE:
        length, before, mark = nodes[i, LENGTH], i, mark + 1
        for e in range(nodes[i, START], nodes[i, START] + length):
            nodes[peek(lists, e), MARK] = mark
        while nodes[before, NEXT] != NONE:
            j, shared = nodes[before, NEXT], 0
            for e in range(nodes[j, START], nodes[j, START] + nodes[j, LENGTH]):
                shared += nodes[peek(lists, e), MARK] == mark
            if shared == length == nodes[j, LENGTH]:
                nodes[i, WEIGHT] += nodes[j, WEIGHT]
                nodes[j, WEIGHT], nodes[j, LEADER], nodes[before, NEXT] = 0, i, nodes[j, NEXT]
            else:
                before = j
        i = nodes[i, NEXT]
    return mark


@inlined
def _requeue(graph: Graph, pivot: int, first: int, end: int) -> int:
    """Score the new element's nodes, and drop those that are gone. Returns the least score."""
    nodes, lists, at, least = graph.nodes, graph.lists, first, len(graph.queues)
    for k in range(first, end):
        i = lists[k]
        if nodes[i, WEIGHT]:
            clique = nodes[pivot, DEGREE] - nodes[i, WEIGHT]
            nodes[i, DEGREE] = minimum(nodes[i, DEGREE] + clique, len(graph.queues))
            least = minimum(least, _enqueue(graph, i, clique))
            lists[at], at = i, at + 1
    nodes[pivot, LENGTH] = at - first
    return least


@kernel
def eliminate_all(graph: Graph, used: int) -> bool:
    """Fill in each node's STEP. Returns False if the lists need more room."""
    nodes, lists, key, step, mark = graph.nodes, graph.lists, 0, 0, 0
    for i in range(len(nodes)):
        for e in range(nodes[i, START], nodes[i, START] + nodes[i, LENGTH]):
            nodes[i, DEGREE] += nodes[peek(lists, e), WEIGHT]
        nodes[i, SEEN] = NONE
        if nodes[i, WEIGHT]:
            _enqueue(graph, i, 0)
    while key < len(graph.queues):
        pivot = np.intp(graph.queues[key])
        if pivot == NONE:
            key += 1
            continue
        if used + len(nodes) > len(lists):
            return False
        _dequeue(graph, pivot)
        end = _form_element(graph, pivot, step, used)
        _weigh_elements(graph, step, used, end)
        for k in range(used, end):
            _prune(graph, np.intp(lists[k]), pivot, step)
        for k in range(used, end):
            mark = _merge_twins(graph, np.intp(nodes[lists[k], KEY]), mark)
        key = minimum(key, _requeue(graph, pivot, used, end))
        used, step = used + nodes[pivot, LENGTH], step + 1
    for i in range(len(nodes)):
        leader = np.intp(i)
        while nodes[leader, LEADER] != NONE:
            leader = np.intp(nodes[leader, LEADER])
        nodes[i, STEP] = nodes[leader, STEP]
    return True
