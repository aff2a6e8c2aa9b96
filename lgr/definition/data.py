"""Measurements to fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import definition_error
from ..support.arrays import Floats
from ..support.caps import MOST_SAMPLES, refuse_above
from .checks import assign, column


def _floats(value: Any, what: str) -> Floats:
    array = column(value, f"Data: {what}", " Turn dates into seconds or days.")
    array.flags.writeable = False
    return array


@dataclass(frozen=True, eq=False)
class Data:
    """Samples of `function(t, y, u, s)`, whose sum of squared misfits is `e.misfits.name`.

    `values` has one number for each of the `times`, or a row of them for each row of the function.
    NaN or a masked entry is a missing value. `sigma` is the standard deviation: one number, one for
    each row, or one for each value. Without it, the standard errors estimate it from the residuals.
    """

    function: Callable[..., Any]
    times: ArrayLike
    values: ArrayLike
    _: KW_ONLY
    sigma: ArrayLike | None = None

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise definition_error(f"Data takes a function first, not {self.function!r:.60}.")
        times, values = np.atleast_1d(_floats(self.times, "times"), _floats(self.values, "values"))
        refuse_above(MOST_SAMPLES, values.size, "Data: the number of values", "Average some.")
        if times.ndim != 1 or not len(times) or not np.isfinite(times).all():
            raise definition_error("Data: times must list finite numbers, with none missing.")
        # A table has a row for each time.
        by_time = values.ndim == 2 and (
            hasattr(self.values, "columns") or values.shape[1] != len(times)
        )
        values = values.T if by_time else values
        if values.ndim > 2 or values.shape[-1] != len(times):
            raise definition_error(
                f"Data: there are {len(times)} times, but values has shape {values.T.shape}. "
                "Give one value for each time, with NaN where it is missing."
            )
        if np.isinf(values).any() or np.isnan(values).all():
            raise definition_error("Data: values must be finite or NaN, and not all of them NaN.")
        assign(self, times=times, values=values)
        if self.sigma is not None:
            assign(self, sigma=self._checked_sigma(values, by_time))

    def _checked_sigma(self, values: Floats, by_time: bool) -> Floats:
        sigma = _floats(self.sigma, "sigma")
        if sigma.ndim == 2 and by_time:
            sigma = sigma.T
        elif values.ndim == 2 and sigma.shape == values.shape[:1]:
            sigma = sigma[:, None]
        try:
            sigma = np.broadcast_to(sigma, values.shape)
        except ValueError:
            raise definition_error(
                f"Data: sigma has shape {np.shape(self.sigma)}, which does not fit values of shape "  # type: ignore[arg-type]
                f"{values.shape}. Give one number, one for each row, or one for each value."
            ) from None
        if not ((sigma > 0) & np.isfinite(sigma) | np.isnan(values)).all():
            raise definition_error(
                "Data: sigma must be above zero and finite. For a value that is exact, use a "
                "Constraint with at=."
            )
        return sigma

    def weights(self) -> Floats:
        """1 / sigma by row and time, and 0 where a value is missing."""
        missing = np.isnan(self.values)
        return np.atleast_2d(
            1 / np.where(missing, np.inf, 1.0 if self.sigma is None else self.sigma)
        )
