"""Calling a user's function, and turning what it returns into rows."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import lru_cache

import numpy as np

from hyperarray import DerivativeError, HyperArray, Model, ModelError
from hyperarray.backend import SAMPLES, operand

from ..errors import ProblemError, add_note, listing, suggestion
from ..support.arrays import Floats, Numbers, clip
from ..support.names import Names

#: Maps inputs (n, points) to outputs (m, points).
Pointwise = Callable[[Numbers], Numbers]

# How far, relative to their size, the points that check a function lie from the guess.
NUDGE = 1e-3
MOST_WITNESSES = 5

# What numpy says when code that was written for one point gets many.
SHAPE_WORDS = ("broadcast", "ambiguous", "scalar", "sequence", "shape", "dimension", "square")
SHAPE_HINT = (
    f"The points run along the last axis: in this check a scalar has shape ({SAMPLES},) and a "
    f"vector (k, {SAMPLES}). Make a constant vector a column, c[:, None], and an array to fill "
    "with np.zeros_like(x). Give np.cross, np.sum and np.linalg.norm axis=0. Write "
    "(a * b).sum(axis=0) for np.dot(a, b), np.where for `if`, np.maximum for max, and np.sin for "
    "math.sin. Or keep the function as it is written for one point, and wrap it in lgr.one_point."
)


def _array(value: object, what: str) -> Numbers:
    try:
        return operand(value)
    except (DerivativeError, TypeError, ValueError):
        hint = " Is a `return` missing?" * (value is None)
        raise ProblemError(f"{what} must be real numbers, not {value!r:.60}.{hint}") from None


def as_rows(value: object, points: int, what: str) -> Numbers:
    """One row, a list of rows or a (k, points) array, as (k, points). Constants broadcast."""
    if type(value) is np.ndarray and value.shape == (points,) and value.dtype == np.float64:
        return value[None]
    if isinstance(value, HyperArray) and value.shape == (points,):
        return value[None]
    if isinstance(value, (list, tuple)) and value:
        return np.concatenate([as_rows(row, points, what) for row in value])
    array = _array(value, what)
    if array.ndim > 2 or array.shape[-1:] not in ((), (1,), (points,)) or not array.size:
        raise ProblemError(
            f"{what} has shape {array.shape} for {points} points. It must be a row of shape "
            f"({points},), a list of rows, or an array (k, {points}): the last axis is the points'."
            " If it is written for one point, wrap it in lgr.one_point."
        )
    rows = array.reshape(len(array) if array.ndim == 2 else 1, -1)
    return rows if rows.shape[1] == points else np.broadcast_to(rows, (len(rows), points))


def rate_rows(rates: object, states: Names, points: int, what: str) -> Numbers:
    """What the dynamics returned, in the order of the states."""
    if not isinstance(rates, Mapping):
        example = ", ".join(f"{name!r}: ..." for name in states.sizes)
        raise ProblemError(
            f"{what} must return a dict {{{example}}}, not a {type(rates).__name__}."
        )
    for name in rates:
        if name not in states.sizes:
            raise ProblemError(
                f"{what} returned a rate for {name!r}, which is not a state. The states are "
                f"{listing(states.sizes)}.{suggestion(name, states.sizes)}"
            )
    if missing := [name for name in states.sizes if name not in rates]:
        raise ProblemError(f"{what} returned no rate for {listing(missing)}. Give every state one.")
    blocks = []
    for name, size in states.sizes.items():
        rate, label = rates[name], f"the rate of {name!r} from {what}"
        if size and not isinstance(rate, (list, tuple)):
            rate = _array(rate, label)
            if rate.shape in ((), (size,)):  # A constant, for all components or for each.
                rate = np.broadcast_to(rate, (size,))[:, None]
        blocks.append(as_rows(rate, points, label))
        if len(blocks[-1]) != (size or 1):
            needed = (size, points) if size else (points,)
            raise ProblemError(
                f"{label} has shape {blocks[-1].shape} for {points} points, but must have {needed}."
            )
    return np.concatenate(blocks)


@lru_cache(maxsize=64)
def _shifts(shape: tuple[int, ...]) -> Floats:
    return np.random.default_rng(0).uniform(-1, 1, shape)


def nudged(centre: Floats, reach: Floats, bounds: Floats) -> Floats:
    """Seeded random points around `centre` (n, P), within `reach` (n,) and `bounds` (2, n)."""
    lower, upper = bounds[..., None]
    shift = _shifts(centre.shape) * reach[:, None]
    moved = centre + shift
    if not (outside := (moved < lower) | (moved > upper)).any():
        return moved
    return np.asarray(clip(np.where(outside, centre - shift, moved), lower, upper))


def checked_models(
    functions: Mapping[str, Pointwise],
    centre: Floats,
    bounds: Floats,
    varied: list[int],
    witnesses: Floats | None,
) -> list[Model]:
    """A model for each function, run near `centre`, the guess, and at some `witnesses`."""
    known = centre[:, :0] if witnesses is None else witnesses[:, :MOST_WITNESSES]

    def check(sample: Floats) -> list[Model]:
        sample = sample.copy()
        sample[:, : known.shape[1]] = known
        return _check(functions, sample, varied)

    sizes = np.abs(centre).max(axis=1)
    sizes = np.minimum(np.where(sizes > 0, sizes, 1.0), bounds[1] - bounds[0])
    try:
        return check(nudged(centre, NUDGE * sizes, bounds))
    except ProblemError:
        raise
    except Exception:  # The model may refuse points that the guess does not reach.
        pass
    return check(centre)


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        raise ProblemError(str(error)) from None
    except (TypeError, ValueError, IndexError) as error:
        if any(word in str(error) for word in SHAPE_WORDS):
            add_note(error, SHAPE_HINT)
        raise


def _check(functions: Mapping[str, Pointwise], sample: Floats, varied: list[int]) -> list[Model]:
    models = [Model(function, sample, varied, name) for name, function in functions.items()]
    with _explained():
        for model in models:
            _ = model.expected
    return models


def check_pointwise(joint: Model, others: Iterable[Model] = ()) -> None:
    """Raise unless the parts of a model, and some others, treat each point by itself.

    What equals its recording does, as the recording does.
    """
    parts = joint.parts
    with suppress(ModelError):  # The part's own error will name it.
        parts = () if joint.faithful() else parts
    with _explained():
        for model in (*parts, *others):
            model.check_pointwise()
