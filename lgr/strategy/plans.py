"""What to run."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..analysis.result import Result
from ..arrays import Flags
from ..formulation.endpoints import ENDS
from ..formulation.guess import Guess
from ..formulation.scaling import Scaling
from ..ipopt.caution import Caution
from ..ipopt.options import Options
from ..results.solution import Solution
from ..transcription.grid import Grid
from ..transcription.treatment import Pins, Treatment
from .warm import Shift

CAUTIOUS = Caution(reach=2.0)


@dataclass(frozen=True)
class Plan:
    """One run.

    Attributes
    ----------
    action
        Why it is run, for the history.
    options
        IPOPT's, over our defaults and under the user's.
    warm
        A result whose multipliers are carried over, and which IPOPT stays close to.
    shifts
        By phase, how its times have moved since then.
    earlier
        In place of `warm`, a solution whose multipliers are taken.
    """

    action: str
    grids: dict[str, Grid]
    guess: Guess
    scaling: Scaling
    options: Options = field(default_factory=dict)
    warm: Result | None = None
    treatment: Treatment = field(default_factory=Treatment)
    caution: Caution = CAUTIOUS
    shifts: dict[str, Shift] = field(default_factory=dict)
    earlier: Solution | None = None

    @property
    def points(self) -> int:
        return sum(grid.mesh.size for grid in self.grids.values())

    @property
    def key(self) -> Hashable:
        """The same for plans that would make the same run."""
        grids = tuple((g.mesh, g.mesh.flipped, g.junctions) for g in self.grids.values())
        starts = id(self.guess), id(self.scaling), id(self.warm), id(self.earlier)
        return grids, starts, repr((self.options, self.caution, replace(self.treatment, tried=())))

    def treated(self, **changes: Any) -> Plan:
        return replace(self, treatment=replace(self.treatment, **changes))

    def marked(self, mark: Hashable) -> Plan:
        return self.treated(tried=(*self.treatment.tried, mark))


def pins_on(result: Result, name: str, grid: Grid, chosen: Flags) -> Pins:
    """Some switches of a phase, frozen at each point of a grid as the result has them there."""
    phase, pinned = result.phases[name], result.treatment.pins.get(name)
    branching, jumping = phase.functions.branching, np.zeros(len(chosen), dtype=bool)
    arguments = branching.arguments(phase.points)
    if pinned is not None:
        jumping = pinned.jumping
        if grid.mesh is phase.mesh:
            arguments = np.where(np.isnan(pinned.anchors), arguments, pinned.anchors)
    moved = [np.interp(grid.mesh.point_fractions, phase.mesh.point_fractions, g) for g in arguments]
    return Pins(np.where(chosen[:, None], branching.anchors(np.array(moved)), np.nan), jumping)


def warm_plan(result: Result, action: str, grids: dict[str, Grid] | None = None) -> Plan:
    """A start from a result, on its own grids unless others are given.

    A switch stays pinned only if some point rests on one of its thresholds.
    """
    grids, pins = grids or result.grids, {}
    for owner, pinned in result.treatment.pins.items():
        contacts, chosen = result.contacts.get(owner), pinned.pinned
        if result.converged:
            chosen &= contacts.resting.any(axis=1) if contacts else False
        if chosen.any():
            pins[owner] = pinned if owner == ENDS else pins_on(result, owner, grids[owner], chosen)
    treatment = replace(result.treatment, pins=pins)
    return Plan(action, grids, result.as_guess(), result.scaling, warm=result, treatment=treatment)
