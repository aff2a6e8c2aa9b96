"""Checks and conversions that the definitions share."""

from __future__ import annotations

import inspect
from collections.abc import Iterator, Mapping
from types import FunctionType
from typing import Any, TypeVar

import numpy as np

from ..errors import ProblemError, definition_error
from ..support.arrays import Floats
from ..support.caps import refuse_huge

Value = TypeVar("Value")

# IPOPT takes bounds from this size on as infinite, and so must the scaling.
INFINITE = 1e19


class Named(Mapping[str, Value]):
    """A read-only dict that can be pickled."""

    def __init__(self, items: Mapping[str, Value]) -> None:
        self._items = dict(items)

    def __getitem__(self, name: str) -> Value:
        return self._items[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)


def assign(definition: object, **fields: Any) -> None:
    """Set fields of a frozen definition to their checked form."""
    for name, value in fields.items():
        object.__setattr__(definition, name, value)


def pickled(definition: object, optional: str) -> dict[str, Any]:
    """A definition's fields, without those of the `optional` ones that are not used.

    A sweep's folder names its cases by this, so it must stay the same when a field is added.
    """

    def used(value: Any) -> bool:
        return bool(value) if isinstance(value, (bool, Named)) else value is not None

    return {n: v for n, v in vars(definition).items() if n not in optional.split() or used(v)}


def optional_dict(given: Any, what: str) -> Mapping[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise ProblemError(f"{what} must be a dict by name, not {given!r:.60}.")
    return given or {}


def unmasked(value: Any) -> Floats:
    """A copy as floats, with NaN for what a masked array hides. numpy would drop the mask."""
    parts = value if isinstance(value, (list, tuple)) else [value]
    if any(hasattr(part, "mask") and isinstance(part, np.ndarray) for part in parts):
        return np.array(np.ma.array(value, dtype=np.float64).filled(np.nan))
    return np.array(value, dtype=np.float64)


def column(value: Any, what: str, advice: str = "") -> Floats:
    """A copy, in which NaN is a missing or masked value. It may come from pandas."""
    refuse_huge(value, what)
    try:
        if np.asarray(value).dtype.kind not in "fiubO" or value is None:
            raise TypeError
        if hasattr(value, "to_numpy"):
            value = value.to_numpy(dtype=float, na_value=np.nan)
        return unmasked(value)
    except (TypeError, ValueError):
        raise definition_error(f"{what} must be numbers, not {value!r:.60}.{advice}") from None


def numbers(value: Any, what: str, finite: bool = False) -> Any:
    """A float, or a read-only copy as a float array."""
    if isinstance(value, (float, int)) and (
        abs(value) < 1e300 or (abs(value) == np.inf and not finite)
    ):
        return float(value)
    refuse_huge(value, what)
    try:
        if np.asarray(value).dtype.kind not in "fiubO" or value is None:
            raise TypeError
        array = unmasked(value)
    except (TypeError, ValueError):
        raise definition_error(f"{what} must be a number or numbers, not {value!r:.60}.") from None
    if np.isnan(array).any():
        raise definition_error(
            f"{what} is NaN or masked." + " For no bound use np.inf." * (not finite)
        )
    if finite and np.isinf(array).any():
        raise definition_error(f"{what} must be finite, not {value!r:.60}.")
    array.flags.writeable = False
    return array if array.ndim else float(array)


def ordered(lower: Any, upper: Any, what: str) -> tuple[Any, Any]:
    """Checked bounds."""
    lower, upper = numbers(lower, f"{what}: lower"), numbers(upper, f"{what}: upper")
    if (
        type(lower) is type(upper) is float
        and lower <= upper
        and -np.inf < upper
        and lower < np.inf
    ):
        return lower, upper
    if max(np.ndim(lower), np.ndim(upper)) > 1 or len({np.size(lower), np.size(upper)} - {1}) > 1:
        raise definition_error(
            f"{what}: lower and upper must be numbers or equally long lists, but have shapes "
            f"{np.shape(lower)} and {np.shape(upper)}."
        )
    if np.any(lower > upper):
        raise definition_error(f"{what}: lower ({lower}) is above upper ({upper}). Swap them.")
    if np.any(lower == np.inf) or np.any(upper == -np.inf):
        raise definition_error(f"{what}: no number lies between lower={lower} and upper={upper}.")
    return lower, upper


def spread(value: Any, size: int | None, what: str) -> Floats:
    """One number for each component."""
    if type(value) is float:
        return np.array([value] * (size or 1))
    if np.shape(value) not in ((), (1,), (size or 1,)):
        needed = f"one number or {size}" if size else "one number (give size= for a vector)"
        raise definition_error(f"{what} has shape {np.shape(value)}, but must be {needed}.")
    return np.full(size or 1, value, dtype=np.float64)


def limits(lower: Any, upper: Any, size: int | None, what: str) -> Floats:
    """Bounds of shape (2, components), with stand-ins for infinity made infinite."""
    if type(lower) is type(upper) is float:
        pair = -np.inf if lower <= -INFINITE else lower, np.inf if upper >= INFINITE else upper
        return np.array(pair).repeat(size or 1).reshape(2, -1)
    bounds = np.array(
        [spread(lower, size, f"{what}: lower"), spread(upper, size, f"{what}: upper")]
    )
    bounds[0, bounds[0] <= -INFINITE] = -np.inf
    bounds[1, bounds[1] >= INFINITE] = np.inf
    return bounds


def function_of(function: Any, arguments: str, what: str) -> None:
    """Check that a function takes the arguments, given as in "t, y, u, s"."""
    if not callable(function):
        raise definition_error(f"{what} must be a function f({arguments}), not {function!r:.60}.")
    code = function.__code__ if type(function) is FunctionType else None
    if code and code.co_argcount == arguments.count(",") + 1 and not code.co_kwonlyargcount:
        return
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):  # Compiled functions have none.
        return
    try:
        signature.bind(*arguments.split(","))
    except TypeError:
        raise definition_error(f"{what} must take ({arguments}), not {signature}.") from None


def by_name(items: Any, kind: type[Value], what: str) -> Named[Value]:
    """A checked dict from names to definitions."""
    example = f"{what}={{'name': lgr.{kind.__name__}(...)}}"
    if items is not None and not isinstance(items, Mapping):
        raise definition_error(f"{what} must be a dict, as in {example}, not {items!r:.60}.")
    for name, item in (items or {}).items():
        if not isinstance(name, str) or not name:
            raise definition_error(f"the names in {what} must be non-empty strings, not {name!r}.")
        if not isinstance(item, kind):
            raise definition_error(
                f"{what}[{name!r}] must be an lgr.{kind.__name__}(...), not {item!r:.60}."
            )
    return Named(items or {})
