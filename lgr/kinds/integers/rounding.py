"""Sequences of modes that follow the relaxed weights, within the dwells and limits on switches.

This is the combinatorial integral approximation (Sager, Jung and Kirches, 2011) in least squares:
the integral of the rates is to stay near the relaxed one. A dynamic programme goes through the
parts. Its state is the mode, the time spent in each mode, and for each control its switches and
the time since the last. For each number of switches and first mode, only the best states are kept.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...support.arrays import Floats, Indices
from .modes import Modes

# About so many states are kept, and at least the second number for each count of switches.
BEAM, LEAST_BEAM = 3000, 4
# A time this much short of a dwell, as a share of the phase, meets it.
SLACK = 1e-9
# The weights' own integrals count this much, for modes that differ in their constraints alone.
OF_WEIGHTS = 1e-2


class Rounding:
    """On parts with these `ends`, as fractions of a phase of this `duration`."""

    def __init__(self, modes: Modes, ends: Floats, duration: float) -> None:
        self.table, self.ends, controls = modes.table, ends, modes.controls.values()
        self.dwells = np.array([(own.dwell or 0.0) / (duration or 1.0) for own in controls])
        self.limits = np.array(
            [np.inf if own.switches is None else own.switches for own in controls]
        )
        #: By part and control, whether it may switch at the part's start.
        self.open = np.ones((len(ends) - 1, len(controls)), dtype=bool)
        for i, own in enumerate(controls):
            if len(held := own.hold_ends()):
                self.open[:, i] = held[held.searchsorted(ends[:-1] - SLACK)] <= ends[:-1] + SLACK

    def allows(self, sequence: Indices) -> bool:
        for i, changes in enumerate(np.diff(self.table[sequence], axis=0).T):
            parts = np.flatnonzero(changes) + 1
            short = np.diff(self.ends[parts], prepend=0.0) < self.dwells[i] - SLACK
            if len(parts) > self.limits[i] or short.any() or not self.open[parts, i].all():
                return False
        return True

    def sequences(self, weights: Floats, effects: Floats) -> list[Indices]:
        """The best for each number of switches and first mode, from the best of all down.

        The arguments are by part and mode.
        """
        excess = effects - (weights[..., None] * effects).sum(axis=1, keepdims=True)
        table, widths, count = self.table, np.diff(self.ends), len(self.table)
        differs, one = table[:, None] != table, np.eye(count)
        mode, first, total = np.arange(count), np.arange(count), np.zeros(count, dtype=np.intp)
        used, since, lead = np.zeros(table.shape), np.zeros(table.shape), np.zeros((count, count))
        cost, trail, drift = np.zeros(count), [], np.zeros(excess.shape[1:])
        mix = np.random.default_rng(0).random(count + 2 * table.shape[1] + 3)
        for k, width in enumerate(widths):
            stuck = (since < self.dwells - SLACK) | (used >= self.limits) | ~self.open[k] | (k == 0)
            parent, new = np.nonzero(~(differs[mode] & stuck[:, None]).any(axis=2))
            changes = differs[mode[parent], new]
            used, total = (
                used[parent] + changes * np.isfinite(self.limits),
                total[parent] + changes.any(axis=1),
            )
            since = np.minimum(np.where(changes, 0.0, since[parent]) + width, self.dwells)
            lead = lead[parent] + width * (one[new] - weights[k])
            before, drift = drift[parent], drift[parent] + width * excess[k, new]
            squares = (before**2 + before * drift + drift**2).sum(axis=1) + OF_WEIGHTS * (
                lead**2
            ).sum(axis=1)
            cost, first = cost[parent] + width * squares, first[parent]
            order = np.argsort(cost, kind="stable")
            keys = (np.c_[lead, used, since, new, first, total] @ mix).round(10)[order]
            order = order[np.sort(np.unique(keys, return_index=True)[1])]
            group = (total * count + first)[order]
            grouped = np.argsort(group, kind="stable")
            ranks = np.arange(len(group)) - np.searchsorted(group[grouped], group[grouped])
            room = (
                max(BEAM // np.count_nonzero(ranks == 0), LEAST_BEAM) if k + 1 < len(widths) else 1
            )
            kept = order[np.sort(grouped[ranks < room])]
            mode, first, total, used, since, lead, drift, cost = (
                own[kept] for own in (new, first, total, used, since, lead, drift, cost)
            )
            trail.append((mode.astype(np.int16), parent[kept].astype(np.int32)))
        found, at = [], np.arange(len(mode))
        for modes, parents in reversed(trail):
            found.append(modes[at])
            at = parents[at]
        return list(np.array(found[::-1], dtype=np.intp).T)

    def _changed(self, sequence: Indices, number: int) -> Iterator[Indices]:
        starts = np.flatnonzero(np.diff(sequence, prepend=-1))
        for last in (number + 1, number + 2, len(starts)) if number else ():
            for step in (-1, 1):
                moved = starts.copy()
                moved[number:last] += step
                if (lengths := np.diff(moved, append=len(sequence))).min() >= 0:
                    yield sequence[starts].repeat(lengths)
        parts = np.arange(len(sequence))
        first, end = np.append(starts, len(sequence))[number : number + 2]
        for start, stop in ((first, end), (first, first + 1), (end - 1, end)):
            for mode in range(len(self.table)):
                yield np.where((start <= parts) & (parts < stop), mode, sequence)

    def neighbours(self, sequence: Indices, number: int) -> Iterator[Indices]:
        """Those that differ at one stretch.

        Its start moves by a part, alone or with the next or with all later ones. Or it takes
        another mode, as a whole or at one end.
        """
        if number <= switch_count(sequence):
            yield from filter(self.allows, self._changed(sequence, number))


def switch_count(sequence: Indices) -> int:
    return int(np.count_nonzero(np.diff(sequence)))
