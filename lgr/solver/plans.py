"""What to run, and what came of it."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..formulation.guess import Guess
from ..formulation.scaling import Scaling, find_scaling
from ..ipopt.callbacks import Run
from ..ipopt.status import Status
from ..refinement.error import Errors, estimate
from ..transcription.grid import Grid
from ..transcription.nlp import NLP
from .iterate import Iterate

# A convergence test on a size that was overstated by more than this does not count.
OVERSTATED = 1e3
# With this error in the dynamics a solution may be an artefact of its mesh.
GROSS = 0.1


@dataclass(frozen=True)
class Plan:
    """What to run. With `warm`, the guess is that result and IPOPT stays close to it."""

    action: str
    grids: dict[str, Grid]
    guess: Guess
    scaling: Scaling
    options: dict[str, Any] = field(default_factory=dict)
    warm: Result | None = None

    @property
    def points(self) -> int:
        return sum(grid.mesh.size for grid in self.grids.values())


class Result(Iterate):
    """An iterate with its error estimate and the sizes that it suggests."""

    def __init__(self, nlp: NLP, run: Run, smoothed: dict[str, list[int]]) -> None:
        super().__init__(nlp, run)
        self.smoothed = smoothed
        self.grids = {name: phase.grid for name, phase in self.phases.items()}

    @property
    def converged(self) -> bool:
        return self.run.status == Status.SOLVED

    @cached_property
    def errors(self) -> dict[str, Errors]:
        return {
            name: estimate(phase, self.smoothed.get(name, []))
            for name, phase in self.phases.items()
        }

    @cached_property
    def error(self) -> float:
        return max(float(e.total.max()) for e in self.errors.values()) if self.converged else np.nan

    @property
    def gross(self) -> bool:
        return any(errors.dynamics.max() > GROSS for errors in self.errors.values())

    @cached_property
    def scaling(self) -> Scaling:
        return find_scaling(self.formulation, self.as_guess(), self.nlp.layout.scaling)

    @property
    def overstated(self) -> bool:
        return bool((self.nlp.layout.scaling.flat() > OVERSTATED * self.scaling.flat()).any())

    def plan(self, action: str, grids: dict[str, Grid] | None = None) -> Plan:
        """A warm start from this result."""
        return Plan(action, grids or self.grids, self.as_guess(), self.scaling, warm=self)
