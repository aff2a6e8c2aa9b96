"""An iterate with its error estimate and the sizes that it suggests."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..formulation.scaling import Scaling, find_scaling
from ..ipopt.callbacks import Run
from ..results.status import Status
from ..transcription.nlp import NLP
from ..transcription.ripple import Smoothed
from .error import Errors, estimate
from .iterate import Iterate

# A convergence test on a size that was overstated by more than this does not count.
OVERSTATED = 1e3
# With this error in the dynamics a solution may be an artefact of its mesh.
UNDER_RESOLVED = 0.1


class Result(Iterate):
    """The end of a run in which the `smoothed` controls bore a penalty."""

    def __init__(self, nlp: NLP, run: Run, smoothed: Smoothed) -> None:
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
    def under_resolved(self) -> bool:
        return any(errors.dynamics.max() > UNDER_RESOLVED for errors in self.errors.values())

    @cached_property
    def scaling(self) -> Scaling:
        return find_scaling(self.formulation, self.as_guess(), self.nlp.layout.scaling)

    @property
    def overstated(self) -> bool:
        return bool((self.nlp.layout.scaling.flat() > OVERSTATED * self.scaling.flat()).any())
