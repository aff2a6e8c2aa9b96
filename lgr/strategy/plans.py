"""What to run."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..analysis.result import Result
from ..formulation.endpoints import ENDS
from ..formulation.guess.trajectory import Guess
from ..formulation.scaling.sizes import Scaling
from ..optimisers.ipopt.caution import Caution
from ..optimisers.ipopt.options import Options
from ..results.solution import Solution
from ..support.arrays import Flags
from ..transcription.grid import Grid
from ..transcription.treatment import ActiveSet, Treatment
from .start.multipliers import Shift, warm_options

# At first no step may move a variable by more than twice its size.
CAUTIOUS = Caution(reach=2.0)
# A run that has a fallback is given up after so many iterations, or after so many remedies.
TRIAL_ITERATIONS, TRIAL_REMEDIES = 100, 3
# A correction is repeated for as long as it lowers the scaled objective by this much.
LEAST_GAIN = 1e-8
# How far from the optimum a start is taken to be if its multipliers cannot be used.
ROUGH_START = 1e-3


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

    def without_multipliers(self) -> Plan:
        """Near the same trajectory, but with the multipliers started afresh."""
        return replace(self, warm=None, options=warm_options(ROUGH_START, False))

    def as_trial(self) -> Plan:
        return replace(self, options={"max_iter": TRIAL_ITERATIONS} | self.options)


class Round(NamedTuple):
    """Marks one round of a correction, with the scaled objective before it."""

    action: str
    objective: float


def still_gains(result: Result, action: str) -> bool:
    """Whether a correction is new, or its last round has lowered the objective."""
    rounds = [m for m in result.treatment.tried if isinstance(m, Round) and m.action == action]
    return not rounds or result.scaled_objective < rounds[-1].objective - LEAST_GAIN


def next_round(result: Result, action: str) -> Plan:
    return warm_plan(result, action).marked(Round(action, result.scaled_objective))


def active_set_on(result: Result, name: str, grid: Grid, chosen: Flags) -> ActiveSet:
    """Some switches of a phase, frozen at each point of a grid as the result has them there."""
    phase, own = result.phases[name], result.treatment.active_set.get(name)
    branching, jumping = phase.functions.branching, np.zeros(len(chosen), dtype=bool)
    arguments = branching.arguments(phase.points)
    if own is not None:
        jumping = own.jumping
        if grid.mesh is phase.mesh:
            arguments = np.where(np.isnan(own.anchors), arguments, own.anchors)
    moved = [np.interp(grid.mesh.point_fractions, phase.mesh.point_fractions, g) for g in arguments]
    return ActiveSet(np.where(chosen[:, None], branching.anchors(np.array(moved)), np.nan), jumping)


def warm_plan(result: Result, action: str, grids: dict[str, Grid] | None = None) -> Plan:
    """A start from a result, on its own grids unless others are given.

    A switch stays in the active set only if some point rests on one of its thresholds.
    """
    grids, active_set = grids or result.grids, {}
    for owner, own in result.treatment.active_set.items():
        contacts, chosen = result.contacts.get(owner), own.switches
        if result.converged:
            chosen &= contacts.resting.any(axis=1) if contacts else False
        if chosen.any():
            active_set[owner] = (
                own if owner == ENDS else active_set_on(result, owner, grids[owner], chosen)
            )
    treatment = replace(result.treatment, active_set=active_set)
    return Plan(action, grids, result.as_guess(), result.scaling, warm=result, treatment=treatment)
