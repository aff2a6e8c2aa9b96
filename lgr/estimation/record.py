"""What is known of each step between two samples, as one signal for the whole window."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..definition.signal import Signal
from ..support.arrays import Floats
from ..support.names import Names

# A corner of a signal this near to an end of a step, as a share of the step, is at that end.
AT_END = 1e-9


class Step(NamedTuple):
    """From one sample to the next. It has a piece, a column of `rows`, from each of `starts` on."""

    t0: float
    tf: float
    starts: Floats
    rows: Floats


class Record(Names):
    """The rows of a step. Within a piece, time and the signals are linear in the window's time."""

    def __init__(
        self, controls: Mapping[str, int | None], signals: Mapping[str, Signal], rows: int
    ):
        self.controls, self.signals = list(controls), list(signals)
        sizes: dict[str, int | None] = dict.fromkeys(("start", "time", "duration"))
        sizes |= {"sample": rows, "weight": rows}
        for kind in ("control", "move"):
            sizes |= {f"{kind} {name}": size for name, size in controls.items()}
        for kind in ("signal", "slope"):
            sizes |= {f"{kind} {name}": own.size for name, own in signals.items()}
        super().__init__(sizes, "record")

    def step(
        self, t0: float, tf: float, known: Mapping[str, Any], signals: Mapping[str, Signal]
    ) -> Step:
        """`known` has the rows that are constant over the step. Those that it lacks are zero."""
        margin = AT_END * (tf - t0)
        corners = (own.corners for own in signals.values())
        inner = [
            t[t.searchsorted(t0 + margin, "right") : t.searchsorted(tf - margin)] for t in corners
        ]
        times = np.unique(np.concatenate([[t0], *inner]))
        rows, middles = np.zeros((self.count, len(times))), (times + np.append(times[1:], tf)) / 2
        rows[self.rows["time"]], rows[self.rows["duration"]] = times, tf - t0
        for name, values in known.items():
            rows[self.rows[name]] = np.reshape(values, (-1, 1))
        for name, signal in signals.items():
            values, slopes = signal.lines(middles)
            rows[self.rows[f"signal {name}"]] = values + slopes * (times - middles)
            rows[self.rows[f"slope {name}"]] = slopes * (tf - t0)
        return Step(t0, tf, (times - t0) / (tf - t0 or 1.0), rows)

    def signal(self, steps: Sequence[Step]) -> Signal:
        """Step k lasts from k to k + 1 in the window's time."""
        rows = np.concatenate([step.rows for step in steps], axis=1)
        rows[0] = np.concatenate([k + step.starts for k, step in enumerate(steps)])
        return Signal(rows[0], rows, method="previous")
