"""Variables that hold a copy for each of several cases, one after another in a vector."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .variables import Algebraic, Control, Parameter, State


@dataclass(frozen=True, kw_only=True, eq=False)
class Copied:
    """`shape` is (cases,), or (cases, size) for a vector."""

    shape: tuple[int, ...]

    def flattened(self, value: Any) -> Any:
        """A value for all cases, or one for each. Any other shape is left for its own error."""
        fits = np.shape(value) in (self.shape, self.shape[1:])
        return np.broadcast_to(value, self.shape).ravel() if fits else value


@dataclass(frozen=True, kw_only=True, eq=False)
class CopiedState(Copied, State):
    pass


@dataclass(frozen=True, kw_only=True, eq=False)
class CopiedControl(Copied, Control):
    #: Its copies are one and the same up to this fraction of the phase.
    shared: float


@dataclass(frozen=True, kw_only=True, eq=False)
class CopiedAlgebraic(Copied, Algebraic):
    pass


@dataclass(frozen=True, kw_only=True, eq=False)
class CopiedParameter(Copied, Parameter):
    pass
