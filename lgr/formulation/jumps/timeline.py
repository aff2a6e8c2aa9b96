"""What happens at set times: jumps, corners and short events in what depends on time alone.

A mesh sees a function at its points only. So whatever depends on time alone is looked at once,
far more finely than any mesh. Its branches and table knots are found to the last bit, and
anything else by the sixth differences of its samples at every power of two (an interpolating
wavelet transform).
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from hyperarray.jit import kernel, unsigned

from ...support.arrays import Flags, Floats, clip, finite
from ...support.copies import altered
from ..phase import FINISH, FRACTION, START, PhaseFunctions
from .branching import cells
from .scan import Rows, changes, jumps, passages

# Samples for each duration of the phase. A scan is kept while the phase is at least half as long,
# so an event that lasts 1 / 16,000 of the phase holds a sample.
SAMPLES = 2**15
# A free end is looked beyond by this share of the duration.
MARGIN = 0.5
# Relative to a signal's largest value: the least detail that is kept, and the least jump.
DETAIL, LEAST_JUMP = 1e-8, 1e-7
ORDER, COARSEST = 6, 16
CHUNK = 4096

#: Maps times (P,) to rows (k, P).
Signals = Callable[[Floats], Floats]


def _nothing() -> Floats:
    return np.empty(0)


@dataclass(frozen=True)
class Timeline:
    """All times are sorted.

    Attributes
    ----------
    events, steps, bends
        The times at which something is not smooth, with the jump of its value and of its slope,
        relative to its largest value.
    knots, spacings
        Times between which everything is well resolved, and the length of the detail at each.
    shifted_by
        The fixed parameters, by row, with which a jump in opaque code moves.
    """

    events: Floats = field(default_factory=_nothing)
    steps: Floats = field(default_factory=_nothing)
    bends: Floats = field(default_factory=_nothing)
    knots: Floats = field(default_factory=_nothing)
    spacings: Floats = field(default_factory=_nothing)
    shifted_by: frozenset[int] = frozenset()

    @property
    def jumps(self) -> Floats:
        return self.events[self.steps > 0]


def _scales(values: Floats) -> Floats:
    largest = values.max(axis=1, keepdims=True, initial=1e-300)
    return np.asarray(np.maximum(largest, -values.min(axis=1, keepdims=True, initial=0.0)))


def _finite(signals: Signals, times: Floats) -> Floats:
    with np.errstate(all="ignore"):
        values = np.hstack([signals(times[i : i + CHUNK]) for i in range(0, len(times), CHUNK)])
    return values if np.isfinite(values).all() else finite(values)


def _details(times: Floats, values: Floats, events: Floats) -> tuple[Floats, Floats]:
    """The samples under each sixth difference that is not negligible, and their spacings."""
    spacings = np.full(len(times), np.inf)
    least = 2**ORDER * DETAIL * _scales(values)[:, 0]
    _mark(times, values, least, np.append(events, np.inf), spacings)
    (marked,) = (spacings < np.inf).nonzero()
    return times[marked], spacings[marked]


@kernel
def _mark(times: Floats, values: Floats, least: Floats, events: Floats, spacings: Floats) -> None:
    for row in range(len(values)):
        f, s = values[row], 1
        while (len(times) - 1) // s >= COARSEST:
            event = 0
            for first in range(0, len(times) - ORDER * s, s):
                i, step = unsigned(first), unsigned(s)
                a, b, c = i + step, i + step + step, i + step + step + step
                outer, inner = f[i] + f[c + c - i], f[b] + f[c + step]
                if abs(outer - 6 * (f[a] + f[c + b - i]) + 15 * inner - 20 * f[c]) > least[row]:
                    while events[event] < times[first]:
                        event += 1
                    # A known jump or corner shows at every level, and needs no samples.
                    if events[event] >= times[first + ORDER * s]:
                        for j in range(first, first + ORDER * s + 1, s):
                            if times[s] - times[0] < spacings[j]:
                                spacings[j] = times[s] - times[0]
            s *= 2


class Scanner:
    """Gives a phase's timeline, and scans again only when the phase has moved far."""

    def __init__(self, phase: PhaseFunctions) -> None:
        self.phase, pieces = phase, phase.branching.piecewise
        clock = {phase.width + row for row in (START, FINISH, FRACTION)}
        own = [s for s in (*pieces.switches, *pieces.structure.tables) if s.inputs <= clock]
        self.switches = [switch for switch in own if max(clock) in switch.inputs]
        self.arguments = pieces.program(self.switches) if self.switches else None
        found = pieces.signals(max(clock), [*range(phase.s.start, phase.s.stop), *clock])
        self.signals: Rows | None = found[0] if found else None
        used = found[1] if found else frozenset()
        self.parameters = [row - phase.u.stop for row in used - clock]
        self.opaque = [code for code in pieces.opaque if max(clock) in code.inputs]
        self._last: tuple[float, float, float, list[float], Timeline] | None = None

    def __call__(self, t0: float, tf: float, parameters: Floats) -> Timeline:
        if not (self.signals or self.switches or self.opaque) or tf <= t0:
            return Timeline()
        given = parameters[self.parameters].tolist()
        if self._last is not None:
            first, last, duration, before, timeline = self._last
            if first <= t0 and tf <= last and duration <= 2 * (tf - t0) and before == given:
                return timeline
        (earliest, _), (_, latest) = self.phase.time_bounds
        if self._last is not None and tf > self._last[1] and not self.phase.moving:
            latest = np.inf  # A horizon that has moved on will do so again.
        wide = max(earliest, t0 - MARGIN * (tf - t0)), min(latest, tf + MARGIN * (tf - t0))
        for first, last in (wide, (t0, tf)):
            with suppress(Exception):  # The model need not be defined at other times.
                timeline = self._scan(first, last, tf - t0, parameters)
                self._last = first, last, tf - t0, given, timeline
                return timeline
        return Timeline()

    def of(self, phase: PhaseFunctions) -> Scanner:
        """For the same functions with other fixed values."""
        hidden = self.opaque and phase.parameters is not self.phase.parameters
        return altered(self, phase=phase, _last=None if hidden else self._last)

    def _at(self, rows: Rows, point: Floats) -> Signals:
        """Some rows as functions of time, with the other inputs those of a point."""

        x = np.empty((len(point), 0))

        def signals(times: Floats) -> Floats:
            nonlocal x
            if x.shape[1] != len(times):
                x = np.zeros((len(point), len(times)))
                x[:START] = point[:START, None]
            x[START], x[FINISH] = times, times + 1
            return rows(x)

        return signals

    def _scan(self, first: float, last: float, duration: float, parameters: Floats) -> Timeline:
        phase, inset = self.phase, self.phase.inset(first, last)
        count = SAMPLES * (1 if last - first <= duration else 2)
        times = np.linspace(first + inset, last - inset, count + 1)
        point, other = phase.model.sample[:, [7, 16]].T.copy()
        point[phase.s] = parameters
        known = [self._at(self.signals, point)] if self.signals else []
        hidden = [self._at(code.values, point) for code in self.opaque]
        samples = [_finite(signals, times) for signals in known + hidden]
        found, knots = self._branches(times[::8], point, inset)
        shifted_by: set[int] = set()
        for code, values in zip(self.opaque, samples[len(known) :], strict=True):
            steps = _jumps(self._at(code.values, point), times, values)
            # A jump that moves with a variable is no event in time.
            steps = steps[_jumps_at(self._at(code.values, other), steps, inset, values)]
            found = np.append(found, steps)
            for row in np.flatnonzero(np.equal(*phase.parameters.bounds)) if len(steps) else ():
                moved = point.copy()
                moved[phase.u.stop + row] += 1e-6 * (abs(parameters[row]) or 1.0)
                if not _jumps_at(self._at(code.values, moved), steps, inset, values).all():
                    shifted_by.add(int(row))
        found = np.sort(found[(found > times[0] + 2 * inset) & (found < times[-1] - 2 * inset)])
        found = found[np.diff(found, prepend=-np.inf) > 4 * inset]
        whole = [self._at(phase.evaluator.values, point)] * bool(self.switches or self.opaque)
        events, steps, bends = _measured(found, known + whole, times, inset)
        details = _details(times, np.concatenate(samples), events) if samples else (_nothing(),) * 2
        gaps = np.minimum(np.diff(knots, prepend=-np.inf), np.diff(knots, append=np.inf))
        knots, spacings = np.hstack([details, [knots, gaps], [events, 0 * events]])
        order = np.argsort(knots)
        return Timeline(events, steps, bends, knots[order], spacings[order], frozenset(shifted_by))

    def _branches(self, times: Floats, point: Floats, inset: float) -> tuple[Floats, Floats]:
        """The times at which a switch changes its cell, and those of smooth tables' knots."""
        if self.arguments is None:
            return _nothing(), _nothing()
        arguments = self._at(self.arguments, point)

        def rough(t: Floats) -> Floats:
            return cells(self.switches, arguments(t[0]))[0]

        # Where an argument is linear in time, these are its crossings already.
        pairs = list(zip(self.switches, arguments(times), strict=True))
        near = np.concatenate([passages(times, row, s.thresholds) for s, row in pairs])
        path = clip(
            np.unique(np.r_[times, near - inset / 4, near + inset / 4]), times[0], times[-1]
        )
        knots = np.concatenate([passages(times, row, s.knots) for s, row in pairs])
        starts, ends = changes(rough, path[None], 0.6 * inset) if inset else (path[None, :0],) * 2
        return (starts + ends)[0] / 2, np.unique(knots)


def _jumps(signals: Signals, times: Floats, values: Floats) -> Floats:
    """The times at which sampled signals jump."""
    least, steps = LEAST_JUMP * _scales(values), np.diff(values)
    unlike = np.pad(np.abs(np.diff(steps)) > least, ((0, 0), (1, 1)), "edge")
    (suspects,) = np.nonzero((unlike[:, :-1] & unlike[:, 1:]).any(axis=0))
    starts, ends = times[None, suspects], times[None, suspects + 1]
    return jumps(lambda t: signals(t[0]), starts, ends, least[:, 0], 2.0**42)[1][0]


def _jumps_at(signals: Signals, times: Floats, inset: float, typical: Floats) -> Flags:
    if not len(times):
        return np.zeros(0, dtype=bool)
    change = _finite(signals, times + inset) - _finite(signals, times - inset)
    return np.asarray((np.abs(change) > 0.1 * LEAST_JUMP * _scales(typical)).any(axis=0))


def _measured(
    events: Floats, signals: list[Signals], times: Floats, inset: float
) -> tuple[Floats, Floats, Floats]:
    """The events at which something does change, with their steps and bends."""
    if not len(events):
        return events, events, events
    gaps = np.diff([times[0], *events, times[-1]])
    reach = np.maximum(
        1e-3 * np.minimum(np.minimum(gaps[:-1], gaps[1:]), 32 * np.ptp(times[:2])), inset
    )
    offsets = np.array([-reach - inset, 0 * reach - inset, 0 * reach + inset, reach + inset])
    probes = np.append(events + offsets, times[::64])
    values = np.vstack([_finite(s, probes) for s in signals])
    around = (values / _scales(values))[:, : offsets.size].reshape(len(values), 4, -1)
    before, across, after = np.diff(around, axis=1).swapaxes(0, 1)
    steps = (np.abs(across) - 4 * inset * (np.abs(before) + np.abs(after)) / reach).max(axis=0)
    bends = (np.abs(after - before) - 1e-14).max(axis=0) / reach
    steps, bends = np.where(steps > 1e-12, steps, 0.0), np.maximum(bends, 0.0)
    real = (steps > 0) | (bends > 0)
    return events[real], steps[real], bends[real]
