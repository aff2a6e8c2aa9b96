"""Known functions of time, such as references, prices and forecasts."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ..errors import definition_error
from ..support.arrays import Floats
from ..support.caps import MOST_SAMPLES, refuse_above
from .checks import assign, column

METHODS = ("linear", "previous")


def _floats(value: Any, what: str) -> Floats:
    dates = " Turn dates into numbers, as in (index - start) / pandas.Timedelta(hours=1)."
    return np.atleast_1d(column(value, f"Signal: {what}", dates * (what == "times")))


@dataclass(frozen=True, eq=False)
class Signal:
    """A known function of absolute time, which a phase's functions read as `s.name`.

    `values` has the shape (times,) or (rows, times). A pandas Series gives both by itself. `method`
    is "linear", or "previous" to hold each value until the next time. The first and the last value
    hold beyond the ends. Calling a signal gives its values at any times.
    """

    times: Floats
    values: Floats
    method: str

    def __init__(
        self, times: ArrayLike, values: ArrayLike | None = None, *, method: str = "linear"
    ) -> None:
        if not isinstance(method, str) or method not in METHODS:
            raise definition_error(f"Signal: method must be one of {METHODS}, not {method!r:.60}.")
        given: Any = values
        if values is None:
            if not hasattr(times, "to_numpy") or not hasattr(times, "index"):
                raise definition_error("Signal takes times and values, or a pandas Series.")
            given, times = times, cast(Any, times).index
        knots, rows = _floats(times, "times"), _floats(given, "values")
        rows = np.ascontiguousarray(rows.T) if hasattr(given, "columns") else rows
        refuse_above(MOST_SAMPLES, rows.size, "Signal: the number of values", "Average some.")
        if knots.ndim != 1 or not len(knots) or not np.isfinite(knots).all():
            raise definition_error("Signal: times must list finite numbers, with none missing.")
        if not (rising := knots[1:] > knots[:-1]).all():
            first, second = knots[rising.argmin() :][:2]
            raise definition_error(
                f"Signal: times must rise, but {second:.12g} follows {first:.12g}. Sort them and "
                "give each once. For steps, use method='previous'."
            )
        if rows.ndim > 2 or rows.shape[-1] != len(knots) or not rows.size:
            raise definition_error(
                f"Signal: there are {len(knots)} times, but values has shape {rows.shape}. Give it "
                "the shape (times,) or (rows, times)."
            )
        if not (known := np.isfinite(rows)).all():
            time = knots[np.atleast_2d(known).all(axis=0).argmin()]
            raise definition_error(
                f"Signal: values is NaN or infinite at the time {time:.12g}. Leave that time out."
            )
        knots.flags.writeable = rows.flags.writeable = False
        assign(self, times=knots, values=rows, method=method)

    @property
    def size(self) -> int | None:
        """Its number of rows, or None for a scalar."""
        return len(self.values) if self.values.ndim > 1 else None

    @cached_property
    def _pieces(self) -> Floats:
        """Slopes, values and times (2 rows + 1, pieces). The first piece is before the times."""
        rows, times = np.atleast_2d(self.values), self.times
        pieces = np.zeros((2 * len(rows) + 1, len(times) + 1))
        if self.method == "linear":
            pieces[: len(rows), 1:-1] = (rows[:, 1:] - rows[:, :-1]) / (times[1:] - times[:-1])
        pieces[len(rows) : -1, 1:], pieces[-1, 1:] = rows, times
        pieces[len(rows) :, 0] = pieces[len(rows) :, 1]
        return pieces

    @cached_property
    def corners(self) -> Floats:
        """The times at which it does jump or bend."""
        own = self._pieces[: self.size or 1] if self.method == "linear" else self._pieces[:-1]
        before, after = own[:, :-1], own[:, 1:]
        return self.times[(np.abs(after - before) > 1e-14 * np.abs(after)).any(axis=0)]

    def lines(self, t: Floats) -> tuple[Floats, Floats]:
        """Its values and its slopes, each (rows, len(t)). At a jump they are those after it."""
        own, count = self._pieces.take(self.times.searchsorted(t, "right"), 1), self.size or 1
        return own[count:-1] + own[:count] * (t - own[-1]), own[:count]

    def __call__(self, t: ArrayLike) -> Any:
        times = np.asarray(t, dtype=np.float64)
        return self.lines(times.ravel())[0].reshape(self.values.shape[:-1] + times.shape)[()]

    def __getstate__(self) -> dict[str, Any]:
        return {"times": self.times, "values": self.values, "method": self.method}
