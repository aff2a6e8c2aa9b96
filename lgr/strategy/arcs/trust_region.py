"""The trust region of the switching times: how far they may move in one run.

The objective is flat in a switching time, which is thus known to about the square root of the
error. Given more room, the optimiser would move the mesh to hide what is costly between its points.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...analysis.result import Result
from ...support.arrays import Floats, clip

# The radius as a share of the phase: its usual least, its most, and its least in the first run.
SMALLEST, LARGEST, FIRST = 3e-3, 0.1, 0.04
# A switching time that turns back has overshot, and the radius shrinks by this factor for good.
SHRINKING = 0.3


def _directions(result: Result) -> Floats:
    """By switching time, the direction in which it has hit the trust region, or 0."""
    found = []
    for phase in result.phases.values():
        starts = phase.layout.time_values
        moves = (phase.times - starts)[1:-1][[not j.of_model for j in phase.grid.junctions]]
        radius = result.treatment.trust_radius * np.ptp(starts)
        found.append(np.sign(moves) * (np.abs(moves) > 0.999 * radius))
    return np.concatenate(found)


def first_radius(result: Result) -> float:
    return float(clip(np.sqrt(result.error), FIRST, LARGEST))


class TrustRegion(NamedTuple):
    """The `radius` for the next run. `hits` counts the runs in a row that ended on its edge."""

    radius: float = 0.0
    hits: int = 0
    largest: float = LARGEST
    directions: Floats = np.empty(0)

    def after(self, result: Result) -> TrustRegion:
        directions, used, largest = _directions(result), result.treatment.trust_radius, self.largest
        if directions.shape == self.directions.shape and (directions * self.directions < 0).any():
            largest = SHRINKING * used
        hit = bool(directions.any())
        radius = min(max(np.sqrt(result.error), SMALLEST, 2 * used * hit), largest)
        earlier = self.hits if largest == self.largest else 0  # A turn starts a new count.
        return TrustRegion(float(radius), earlier + 1 if hit else 0, largest, directions)
