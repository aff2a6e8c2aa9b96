"""The derivative of a solution."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..errors import listing
from ..support.arrays import Floats


@dataclass(frozen=True, eq=False)
class PhaseSensitivity:
    """The derivatives of a `PhaseSolution`'s fields of the same names.

    Those of the curves are at the solution's own fractions of the phase, so with a free end they
    follow the stretch of time. A control's jump adds nothing to them: see `junctions`.
    """

    t0: Any
    tf: Any
    states: dict[str, Floats]
    controls: dict[str, Floats]
    algebraic: dict[str, Floats]
    integrals: dict[str, Any]
    junctions: Floats


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The derivatives of a `Solution`'s fields by one fixed value."""

    objective: Any
    parameters: dict[str, Any]
    phases: dict[str, PhaseSensitivity]

    @property
    def phase(self) -> PhaseSensitivity:
        """The only phase."""
        if len(self.phases) != 1:
            raise ValueError(f"there are the phases {listing(self.phases)}: use phases[name].")
        return next(iter(self.phases.values()))
