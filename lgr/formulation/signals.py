"""Signals as inputs of a phase's functions, so that new ones need no new recording.

Each point gets the value v and the slope k of each signal at its own time r, and the functions read
v + k (t - r). The mesh has a break at every corner of a signal, so this stays exact if a free time
moves the point.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..definition.signal import Signal
from ..support.arrays import Floats, Numbers
from ..support.names import Names


class Signals(Names):
    """A problem's signals. Their inputs are the values, then the slopes, then the time."""

    def __init__(self, signals: Mapping[str, Signal]) -> None:
        super().__init__({name: own.size for name, own in signals.items()}, "signal")
        self.definitions = signals
        #: The number of inputs.
        self.width = 2 * self.count + bool(signals)

    def fill(self, rows: Floats, t: Floats) -> None:
        """Write the inputs at some times."""
        values, slopes, rows[-1] = rows[: self.count], rows[self.count : -1], t
        for name, signal in self.definitions.items():
            values[self.rows[name]], slopes[self.rows[name]] = signal.lines(t)

    def read(self, rows: Numbers, t: Numbers) -> dict[str, Any]:
        """By name, as the user's functions get them."""
        return self.split(rows[: self.count] + rows[self.count : -1] * (t - rows[-1]))

    def ranges(self) -> Floats:
        """Bounds (2, inputs) within which the signals take only values that they do take."""
        bounds = np.zeros((2, self.width))
        for name, own in self.definitions.items():
            rows = np.atleast_2d(own.values)
            bounds[:, self.rows[name]] = rows.min(axis=1), rows.max(axis=1)
        return bounds

    def corners(self, first: float, last: float) -> Floats:
        """The times between two others at which some signal jumps or bends, in any order."""
        found = (own.corners for own in self.definitions.values())
        return np.concatenate(
            [[], *(t[t.searchsorted(first) : t.searchsorted(last)] for t in found)]
        )

    @property
    def input_labels(self) -> list[str]:
        slopes = [f"the slope of {label}" for label in self.labels]
        return [*self.labels, *slopes, "t"][: self.width]
