"""Constraints and integrals: functions whose rows have bounds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import definition_error
from ..support.arrays import Floats
from ..support.caps import MOST_HOLDS, refuse_above
from .checks import assign, limits, numbers, ordered, pickled
from .variables import Between


@dataclass(frozen=True, eq=False)
class Bounded:
    """A function whose rows are held between bounds, or `equal` to a value."""

    function: Callable[..., Any]
    _: KW_ONLY
    lower: ArrayLike = -np.inf
    upper: ArrayLike = np.inf
    equal: ArrayLike | None = None

    def __post_init__(self) -> None:
        kind = type(self).__name__
        if not callable(self.function):
            raise definition_error(f"{kind} takes a function first, not {self.function!r:.60}.")
        lower, upper = ordered(self.lower, self.upper, kind)
        assign(self, lower=lower, upper=upper)
        if self.equal is not None:
            assign(self, equal=numbers(self.equal, f"{kind}: equal", finite=True))
            if np.isfinite(lower).any() or np.isfinite(upper).any():
                raise definition_error(f"{kind}: give either equal, or lower and upper, not both.")

    def bounds(self, rows: int, what: str) -> Floats:
        """Shape (2, rows)."""
        lower, upper = (self.lower, self.upper) if self.equal is None else (self.equal,) * 2
        for bound in (lower, upper):
            if np.shape(bound) not in ((), (1,), (rows,)):
                raise definition_error(
                    f"{what} returns {rows} row(s), but its bounds have shape {np.shape(bound)}."
                )
        return limits(lower, upper, rows, what)


def _checked_times(at: Any) -> Floats | tuple[float | Between, ...]:
    """An array, unless some of them are free."""
    entries = [at] if isinstance(at, Between) else at
    if not (isinstance(entries, (list, tuple)) and any(isinstance(t, Between) for t in entries)):
        times = np.atleast_1d(numbers(at, "Constraint: at", finite=True))
        if times.ndim > 1 or not len(times) or len(np.unique(times)) < len(times):
            raise definition_error(f"Constraint: at must list distinct times, not {at!r:.60}.")
        refuse_above(MOST_HOLDS, len(times), "Constraint: the number of times in at", "Give fewer.")
        return times
    mixed = [t if isinstance(t, Between) else numbers(t, "Constraint: at", True) for t in entries]
    pairs = [(t.lower, t.upper) if isinstance(t, Between) else (t, t) for t in mixed]
    if any(np.ndim(time) for pair in pairs for time in pair):
        raise definition_error(f"Constraint: each entry of at must be one time, not {at!r:.60}.")
    earliest, latest = np.transpose(pairs)
    if (np.maximum.accumulate(earliest) > latest).any():
        raise definition_error(
            f"Constraint: the times in at cannot be met in the order given, {at!r:.60}. Sort them."
        )
    return tuple(mixed)


@dataclass(frozen=True, eq=False)
class Constraint(Bounded):
    """A path constraint `f(t, y, u, s)` or an event `f(e, s)`, with its bounds.

    A path constraint with `at` holds at those times only. Its bounds then broadcast to (times,),
    or to (rows, times). A time may be `between(a, b)`, and the times are then met in the order
    given. With `soft=weight` a constraint may be broken, at a cost of the weight times the
    violation: integrated over time along a path, and summed for waypoints and events.
    """

    _: KW_ONLY
    at: ArrayLike | Between | Sequence[float | Between] | None = None
    soft: ArrayLike | None = None

    def __post_init__(self) -> None:
        if self.soft is not None:
            weight = numbers(self.soft, "Constraint: soft", finite=True)
            if np.ndim(weight) > 1 or np.any(weight < 0) or isinstance(self.soft, (bool, np.bool_)):
                raise definition_error(
                    "Constraint: soft is the cost of a unit of violation, so must be a number of "
                    f"zero or more, or one for each row, not {self.soft!r:.60}."
                )
            assign(self, soft=weight)
        if self.at is None:
            return super().__post_init__()
        times = _checked_times(self.at)
        names = ("lower", "upper") if self.equal is None else ("lower", "upper", "equal")
        given = {name: numbers(getattr(self, name), f"Constraint: {name}") for name in names}
        try:
            shape = np.broadcast_shapes(*map(np.shape, given.values()))
        except ValueError:
            raise definition_error(
                "Constraint: lower and upper have shapes that do not fit."
            ) from None
        assign(
            self, **{name: np.broadcast_to(value, shape).ravel() for name, value in given.items()}
        )
        super().__post_init__()
        assign(self, at=times, **given)

    def bounds(self, rows: int, what: str) -> Floats:
        return (
            super().bounds(rows, what) if self.at is None else limits(-np.inf, np.inf, rows, what)
        )

    def __getstate__(self) -> dict[str, Any]:
        return pickled(self, "at soft")

    @property
    def windows(self) -> Floats:
        """The earliest and the latest time of each waypoint, (times, 2)."""
        at: Any = () if self.at is None else self.at
        pairs = [(t.lower, t.upper) if isinstance(t, Between) else (t, t) for t in at]
        return np.reshape(pairs, (-1, 2))

    def waypoint_bounds(self, rows: int, what: str) -> Floats:
        """Shape (2, rows, times)."""
        pair = (self.lower, self.upper) if self.equal is None else (self.equal,) * 2
        shape = rows, len(self.at)  # type: ignore[arg-type]
        try:
            return np.array([np.broadcast_to(bound, shape) for bound in pair])
        except ValueError:
            raise definition_error(
                f"{what} has {rows} row(s) and {shape[1]} time(s), but its bounds have shape "
                f"{max(map(np.shape, pair))}. Give them the shape (times,) or (rows, times)."
            ) from None


class Integral(Bounded):
    """The integral over a phase of `f(t, y, u, s)`, which may be bounded."""
