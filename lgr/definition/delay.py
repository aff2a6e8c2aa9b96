"""A variable's value at an earlier time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import definition_error
from .checks import assign, function_of, numbers, spread
from .variables import Between, Variable


@dataclass(frozen=True, eq=False)
class Delay:
    """The state, control or algebraic `variable` at t - `lag`, which functions read from `y`.

    `history` gives it before the phase, as a number or a function of time. The default is the
    variable's initial value.
    """

    variable: str
    lag: float
    _: KW_ONLY
    history: ArrayLike | Callable[[Any], Any] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.variable, str):
            raise definition_error("a Delay takes a name and a lag, as in Delay('x', 1.5).")
        what = f"the lag of the delayed {self.variable!r}"
        assign(self, lag=numbers(self.lag, what, finite=True))
        if np.ndim(self.lag) or self.lag < 0:
            raise definition_error(
                f"{what} must be one number of zero or more, not {self.lag}. For the value at "
                "t - 2, write 2."
            )
        if callable(self.history):
            function_of(self.history, "t", f"the history of {self.variable!r}")
        elif self.history is not None:
            assign(self, history=numbers(self.history, f"the history of {self.variable!r}", True))

    def past(self, variable: Variable) -> Any:
        """A function of time, or a value for each component."""
        if callable(self.history):
            return self.history
        given = getattr(variable, "initial", None) if self.history is None else self.history
        if given is None or isinstance(given, Between):
            raise definition_error(
                f"the delayed {self.variable!r} has no fixed initial value to stand for its past. "
                f"Write Delay({self.variable!r}, {self.lag:g}, history=...)."
            )
        return spread(given, variable.size, f"the history of {self.variable!r}")
