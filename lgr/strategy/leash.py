"""How far the junctions between held limits may move in one run: a trust region.

The cost is flat in a junction's time, which is thus known to about the root of the error. Given
more room, the optimiser would move the mesh to hide what is costly between its points.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..analysis.result import Result
from ..arrays import Floats, clip

# As shares of the phase: the usual least, the most, and the least in the first run on some arcs.
SHORTEST, LONGEST, FIRST = 3e-3, 0.1, 0.04
# A junction that turns back has been let too far, and all later leashes are this much shorter.
SHORTENING = 0.3


def _strains(result: Result) -> Floats:
    """By junction, the direction in which it has gone as far as it may, or 0."""
    found = []
    for phase in result.phases.values():
        starts = phase.layout.time_values
        moves = (phase.times - starts)[1:-1][[not j.of_model for j in phase.grid.junctions]]
        found.append(
            np.sign(moves) * (np.abs(moves) > 0.999 * result.treatment.leash * np.ptp(starts))
        )
    return np.concatenate(found)


def first_length(result: Result) -> float:
    return float(clip(np.sqrt(result.error), FIRST, LONGEST))


class Leash(NamedTuple):
    """The `length` for the next run, and for how many runs in a row a junction has `strained`."""

    length: float = 0.0
    strained: int = 0
    longest: float = LONGEST
    strains: Floats = np.empty(0)

    def after(self, result: Result) -> Leash:
        strains, used, longest = _strains(result), result.treatment.leash, self.longest
        if strains.shape == self.strains.shape and (strains * self.strains < 0).any():
            longest = SHORTENING * used
        length = min(max(np.sqrt(result.error), SHORTEST, 2 * used * strains.any()), longest)
        earlier = self.strained if longest == self.longest else 0  # A turn starts a new count.
        return Leash(float(length), earlier + 1 if strains.any() else 0, longest, strains)
