"""States, controls and static parameters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..errors import definition_error
from ..support.arrays import Floats, clip
from ..support.caps import MOST_COMPONENTS, MOST_HOLDS, refuse_above
from .checks import assign, limits, numbers, ordered, pickled, spread


@dataclass(frozen=True, eq=False)
class Between:
    """A range for an end value or a time. Made by `between`."""

    lower: Any
    upper: Any

    def __repr__(self) -> str:
        return f"between({self.lower}, {self.upper})"


def between(lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> Between:
    """A range in which an end value, a time or a duration is free."""
    return Between(*ordered(lower, upper, "between"))


Condition = ArrayLike | Between | None
Guess = ArrayLike | Callable[[Any], Any] | None


def condition(value: Any, what: str) -> Any:
    """A checked condition: a value (fixed), `between(...)` or None (free)."""
    return value if value is None or isinstance(value, Between) else numbers(value, what, True)


def condition_limits(value: Any, size: int | None, what: str) -> Floats:
    """A checked condition as bounds of shape (2, components)."""
    if value is None:
        value = Between(-np.inf, np.inf)
    if isinstance(value, Between):
        return limits(value.lower, value.upper, size, what)
    if type(value) is float:
        return np.array([[value] * (size or 1)] * 2)
    if np.shape(value) == (2,) and not size:
        raise definition_error(
            f"{what} must be one number. For a range write lgr.between({value[0]:g}, {value[1]:g})."
        )
    return np.array([spread(value, size, what)] * 2)


@dataclass(frozen=True, kw_only=True, eq=False)
class Variable:
    """What states, controls and parameters share."""

    lower: ArrayLike = -np.inf
    upper: ArrayLike = np.inf
    guess: Guess = None
    size: int | None = None
    scale: ArrayLike | None = None
    unit: str = ""
    #: Whether a restatement has added it, so that the user's functions must not unpack it.
    auxiliary: ClassVar[bool] = False

    def __post_init__(self) -> None:
        kind, size = type(self).__name__, self.size
        whole = isinstance(size, (int, np.integer)) and not isinstance(size, bool)
        if size is not None and not (whole and size > 0):
            raise definition_error(f"{kind}: size must be a positive whole number, not {size!r}.")
        refuse_above(MOST_COMPONENTS, size or 1, f"{kind}: size", "Use a smaller model.")
        if not isinstance(self.unit, str):
            raise definition_error(f"{kind}: unit must be a string, not {self.unit!r}.")
        lower, upper = ordered(self.lower, self.upper, kind)
        assign(self, lower=lower, upper=upper, size=size and int(size))
        self.bounds()
        if self.scale is not None:
            assign(self, scale=numbers(self.scale, f"{kind}: scale", finite=True))
            if (spread(self.scale, size, f"{kind}: scale") <= 0).any():
                raise definition_error(f"{kind}: scale is a typical size, so must be positive.")
        if self.guess is not None and not callable(self.guess):
            assign(self, guess=numbers(self.guess, f"{kind}: guess", finite=True))
            self.guess_knots()

    def bounds(self) -> Floats:
        """Shape (2, components)."""
        return limits(self.lower, self.upper, self.size, type(self).__name__)

    def guess_knots(self) -> Floats:
        """A guess given as numbers, with shape (values over the phase, components).

        For a vector, k numbers are one value. A square table is a sequence of values.
        """
        guess, k = np.asarray(self.guess, dtype=np.float64), self.size or 1
        if guess.size and guess.ndim <= 1:
            one_value = self.size and guess.shape == (k,)
            return guess[None] if one_value else guess.reshape(-1, 1).repeat(k, axis=1)
        if guess.size and guess.ndim == 2 and k in guess.shape:
            return guess if guess.shape[1] == k else guess.T
        value = f"{k} numbers" if self.size else "one number"
        raise definition_error(
            f"{type(self).__name__}: guess has shape {guess.shape}, but must be a value ({value}), "
            "a sequence of values, or a function of the fraction 0..1."
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class WithEnds(Variable):
    """A variable that may have conditions at the ends of its phase."""

    initial: Condition = None
    final: Condition = None

    def __post_init__(self) -> None:
        super().__post_init__()
        kind = type(self).__name__
        for end in ("initial", "final"):
            assign(self, **{end: condition(getattr(self, end), f"{kind}: {end}")})
            if getattr(self, end) is not None and np.greater(*self.end_bounds(end)).any():
                raise definition_error(
                    f"{kind}: {end}={getattr(self, end)} lies outside lower={self.lower} and "
                    f"upper={self.upper}. Widen the bounds or change the end value."
                )

    def end_bounds(self, end: str) -> Floats:
        """The bounds at the "initial" or "final" end, of shape (2, components)."""
        value, lower, upper = getattr(self, end), self.lower, self.upper
        if value is None:
            return self.bounds()
        if type(value) is type(lower) is type(upper) is float and not self.size:
            return np.array([[max(value, lower)], [min(value, upper)]])
        own = condition_limits(getattr(self, end), self.size, f"{type(self).__name__}: {end}")
        always = self.bounds()
        np.maximum(own[0], always[0], out=own[0])
        np.minimum(own[1], always[1], out=own[1])
        return own


@dataclass(frozen=True, kw_only=True, eq=False)
class State(WithEnds):
    """A variable that obeys the dynamics.

    `initial` and `final` are a value (fixed), `between(...)` or None (free). `lower` and
    `upper` hold throughout. `guess` is a value, a sequence of values spread evenly over the
    phase, or a function of the fraction 0..1. `size=k` makes a vector of shape (k, points).
    `scale` is a typical size, found automatically if it is not given. A `periodic` state ends
    its phase as it began.
    """

    periodic: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.periodic, (bool, np.bool_)):
            raise definition_error(f"State: periodic must be True or False, not {self.periodic!r}.")

    def __getstate__(self) -> dict[str, Any]:
        return pickled(self, "periodic")


@dataclass(frozen=True, kw_only=True, eq=False)
class Control(WithEnds):
    """A variable that the solver chooses at every time. Most arguments are as for `State`.

    `hold=k` keeps it constant on each of k equal parts of the phase, and a sequence gives the
    parts' ends as fractions. `rate=between(a, b)` makes it continuous and limits its slope, which
    functions read as `u.name_rate`. Only then can it have an `initial` or a `final` value.

    `move=between(a, b)` limits a held control's jump at the start of each part, which functions
    read as `u.name_move`. `initial` is then the value before the phase. Without it the first move
    is zero.

    `values=[0, 1]` allows only those values, which for a vector are rows. `dwell` is then the least
    time between switches, and `switches` their greatest number.
    """

    hold: int | Sequence[float] | None = None
    rate: Between | None = None
    move: Between | None = None
    values: ArrayLike | None = None
    dwell: float | None = None
    switches: int | None = None

    def _check_values(self) -> None:
        values = np.asarray(numbers(self.values, "Control: values", finite=True))
        if (
            not values.size
            or values.shape[1:] != ((self.size,) if self.size else ())
            or not values.ndim
        ):
            form = f"rows of {self.size} numbers" if self.size else "numbers, or rows with size="
            raise definition_error(
                f"Control: values must list one or more {form}, not {self.values!r:.60}."
            )
        if len(np.unique(values, axis=0)) < len(values):
            raise definition_error(
                f"Control: values repeats one in {self.values!r:.60}. Give each once."
            )
        if self.rate is not None or self.move is not None:
            raise definition_error(
                "Control: with values, limit the changes by dwell or switches, not rate or move."
            )
        lower, upper = self.bounds()
        if (values < lower).any() or (values > upper).any():
            raise definition_error(
                "Control: some of values lie outside lower and upper. Leave those out."
            )
        assign(
            self,
            values=values,
            lower=numbers(values.min(axis=0), ""),
            upper=numbers(values.max(axis=0), ""),
        )
        if self.dwell is not None:
            assign(self, dwell=numbers(self.dwell, "Control: dwell", finite=True))
            if np.ndim(self.dwell) or self.dwell < 0:
                raise definition_error(
                    f"Control: dwell must be one time of zero or more, not {self.dwell}."
                )
        count = self.switches
        if count is not None and (
            isinstance(count, bool) or not isinstance(count, (int, np.integer)) or count < 0
        ):
            raise definition_error(
                f"Control: switches must be a whole number of zero or more, not {count!r:.60}."
            )

    def __post_init__(self) -> None:
        before = self.initial
        if self.move is not None:  # What was applied before may lie outside the bounds.
            assign(self, initial=None)
        super().__post_init__()
        if self.values is not None:
            self._check_values()
        elif self.dwell is not None or self.switches is not None:
            raise definition_error(
                "Control: dwell and switches limit an integer control, so give values too."
            )
        if self.rate is None and (self.initial is not None or self.final is not None):
            raise definition_error(
                "Control: a value at one instant does not bind a control that may jump. Give "
                "rate=lgr.between(...) with initial or final, or hold and move with initial."
            )
        for word in ("rate", "move"):
            if (given := getattr(self, word)) is not None:
                if not isinstance(given, Between):
                    raise definition_error(
                        f"Control: {word} must be lgr.between(...), not {given!r:.60}."
                    )
                limits(given.lower, given.upper, self.size, f"Control: {word}")
        if self.move is not None:
            if self.hold is None:
                raise definition_error(
                    "Control: move limits the jumps of a held control, so give hold too. For the "
                    "slope of a continuous one, give rate."
                )
            if before is not None:
                assign(self, initial=numbers(before, "Control: initial", finite=True))
                spread(self.initial, self.size, "Control: initial")
        if self.hold is not None:
            if self.rate is not None:
                raise definition_error(
                    "Control: hold makes it jump and rate makes it continuous. Give only one."
                )
            assign(self, hold=_checked_hold(self.hold))

    def __getstate__(self) -> dict[str, Any]:
        return pickled(self, "initial final hold rate move values dwell switches")

    def hold_ends(self) -> Floats:
        """The fractions at which its parts start and end, from 0 to 1. Empty if it is not held."""
        if isinstance(self.hold, int):
            return np.linspace(0, 1, self.hold + 1)
        return np.empty(0) if self.hold is None else np.union1d(self.hold, [0.0, 1.0])


def _checked_hold(hold: Any) -> int | tuple[float, ...]:
    given = numbers(hold, "Control: hold", finite=True)
    count = np.size(given) if np.ndim(given) else given
    refuse_above(MOST_HOLDS, count, "Control: the number of parts in hold", "Give fewer.")
    if not np.ndim(given) and given >= 1 and given == int(given) and not isinstance(hold, bool):
        return int(given)
    if (
        np.ndim(given) == 1
        and len(given)
        and given[0] >= 0
        and given[-1] <= 1
        and (np.diff(given) > 0).all()
    ):
        return tuple(given.tolist())
    raise definition_error(
        f"Control: hold must be a number of parts, or their ends as rising fractions from 0 "
        f"to 1, not {hold!r:.60}."
    )


class AuxiliaryControl(Control):
    auxiliary = True


@dataclass(frozen=True, eq=False)
class Algebraic(Variable):
    """A variable, read from `y`, that is whatever makes `function(t, y, u, s)` zero.

    The function has as many rows as the variable, and must determine it (index 1).
    """

    function: Callable[..., Any]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise definition_error(f"Algebraic takes a function first, not {self.function!r:.60}.")
        super().__post_init__()


@dataclass(frozen=True, kw_only=True, eq=False)
class Parameter(Variable):
    """A constant that all phases share: optimised, or fixed by giving `value`."""

    value: ArrayLike | None = None

    def __post_init__(self) -> None:
        if self.value is not None:
            assign(self, value=numbers(self.value, "Parameter: value", finite=True))
        if callable(self.guess):
            raise definition_error("Parameter: guess must be a value, not a function.")
        super().__post_init__()
        if self.value is not None and (clip(self.value, *super().bounds()) != self.value).any():
            raise definition_error(
                f"Parameter: value={self.value} lies outside lower={self.lower} and "
                f"upper={self.upper}."
            )

    def bounds(self) -> Floats:
        if self.value is None:
            return super().bounds()
        return np.array([spread(self.value, self.size, "Parameter: value")] * 2)

    def guess_knots(self) -> Floats:
        return spread(self.guess, self.size, "Parameter: guess")[None]


class AuxiliaryParameter(Parameter):
    auxiliary = True
