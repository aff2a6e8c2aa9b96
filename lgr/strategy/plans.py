"""What to run."""

from __future__ import annotations

from dataclasses import dataclass, field

from ..analysis.result import Result
from ..formulation.guess import Guess
from ..formulation.scaling import Scaling
from ..ipopt.options import Options
from ..transcription.grid import Grid
from ..transcription.ripple import Smoothed


@dataclass(frozen=True)
class Plan:
    """One run of IPOPT.

    Attributes
    ----------
    action
        Why it is run, for the history.
    options
        IPOPT's, over our defaults and under the user's.
    warm
        A result whose multipliers are carried over, and which IPOPT stays close to.
    smoothed
        The controls that bear a penalty on their ripple.
    """

    action: str
    grids: dict[str, Grid]
    guess: Guess
    scaling: Scaling
    options: Options = field(default_factory=dict)
    warm: Result | None = None
    smoothed: Smoothed = field(default_factory=dict)

    @property
    def points(self) -> int:
        return sum(grid.mesh.size for grid in self.grids.values())


def warm_plan(result: Result, action: str, grids: dict[str, Grid] | None = None) -> Plan:
    """A start from a result, on its own grids unless others are given."""
    guess, scaling = result.as_guess(), result.scaling
    return Plan(
        action, grids or result.grids, guess, scaling, warm=result, smoothed=result.smoothed
    )
