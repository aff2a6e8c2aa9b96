"""An iterate with its error estimate and the sizes that it suggests."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..formulation.endpoints import ENDS
from ..formulation.scaling.sizes import MISJUDGED, NOISE, Scaling, find_scaling
from ..optimisers.ipopt.callbacks import Run
from ..results.status import Status
from ..support.arrays import dot
from ..transcription.nlp import NLP
from .accuracy.control_grid import gains_by_span
from .accuracy.estimate import LEAST_SIZE, Errors, Estimate, knots_of
from .iterate import Iterate, PhaseIterate
from .jumps.contacts import Contacts, contacts
from .jumps.crossings import Crossings
from .optimality.convergence import Convergence

# With this error in the dynamics a solution may be an artefact of its mesh.
UNDER_RESOLVED = 0.1
# With an error within this multiple of the tolerance, a trajectory passes `verify`'s integration.
FLYABLE = 30.0
# With up to this many variables a run takes milliseconds, and more may be tried.
SMALL = 1000
# A size that is out by this factor slows the optimiser down.
WORTH_RESCALING = 30.0
# A solution keeps the sizes of another that is this near, in scaled variables.
SAME_SIZES = 0.15
# That shows nothing of a variable that stays below this share of its size, unless it is noise.
SLIGHT = 0.25


def _has_small_variables(phase: PhaseIterate) -> bool:
    """Such as one that was zero when it got its size. The user's own scales are not asked."""
    own = phase.functions
    for values, group, rows in (
        (phase.states, own.states, own.y),
        (phase.controls, own.controls, own.u),
    ):
        shares = np.abs(values).max(axis=1) / phase.sizes[rows]
        if ((shares >= NOISE) & (shares < SLIGHT) & np.isnan(group.scales)).any():
            return True
    return False


class Result(Iterate):
    """The end of a run, and what is worked out from it when asked for."""

    def __init__(self, nlp: NLP, run: Run, drift: float = np.inf) -> None:
        """The NLP's sizes are those of a solution that lies within `drift` of its start."""
        super().__init__(nlp, run)
        self._drift = drift + float(np.abs(run.x - nlp.x0).max()) if drift < np.inf else drift
        self.grids = {name: phase.grid for name, phase in self.phases.items()}
        if self._drift < SAME_SIZES and any(map(_has_small_variables, self.phases.values())):
            self._drift = np.inf

    @property
    def points(self) -> int:
        return sum(grid.mesh.size for grid in self.grids.values())

    @property
    def scaled_objective(self) -> float:
        """Lower is better, also in a problem that maximises."""
        return self.objective / self.nlp.objective_scale

    @property
    def holds_limits(self) -> bool:
        return any(grid.holds_limits for grid in self.grids.values())

    @property
    def converged(self) -> bool:
        return self.run.status == Status.SOLVED

    @cached_property
    def crossings(self) -> dict[str, Crossings]:
        return {name: Crossings(phase) for name, phase in self.phases.items()}

    @cached_property
    def contacts(self) -> dict[str, Contacts]:
        """By phase, and under ENDS, where there are cell bounds."""
        found = {owner: contacts(self, owner) for owner in (*self.phases, ENDS)}
        return {owner: own for owner, own in found.items() if own is not None}

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        return {
            name: Estimate(phase, knots_of(phase, self.crossings[name].fractions))
            for name, phase in self.phases.items()
        }

    @property
    def errors(self) -> dict[str, Errors]:
        return {name: estimate.errors for name, estimate in self.estimates.items()}

    @cached_property
    def objective_error(self) -> float:
        """The true optimum less the objective: the mesh's, the barrier's and the knots' share."""
        if not self.converged:
            return np.nan
        nlp, run = self.nlp, self.run
        held_back = 0.0
        for multipliers, values, lower, upper in (
            (run.bound_multipliers, run.x, nlp.lb, nlp.ub),
            (run.multipliers, nlp.constraints(run.x), nlp.cl, nlp.cu),
        ):
            slack = np.where(multipliers > 0, upper, lower) - values
            active = np.abs(slack) < np.abs(multipliers)
            held_back += dot(multipliers, np.where(active, slack, 0.0))
        with np.errstate(all="ignore"):
            of_mesh = sum(estimate.objective_errors().sum() for estimate in self.estimates.values())
        return float(of_mesh - (held_back + self._to_gain) * nlp.objective_scale)

    @cached_property
    def bound_on_gain(self) -> float:
        """How far the objective could fall with more knots, to first order. Unscaled."""
        gains = (own.derived(gains_by_span).sum() for own in self.phases.values())
        return float(sum(gains)) * abs(self.nlp.objective_scale)

    @cached_property
    def _to_gain(self) -> float:
        """Scaled. Of the bound, the share counts that the last two refinements have realised."""
        scale, bound, share = self.nlp.objective_scale, self.bound_on_gain, 1.0
        if len(coarser := self.treatment.coarser[-2:]) == 2:
            gained = [(objective - self.objective) * np.sign(scale) for objective, _ in coarser]
            promised = [earlier - bound for _, earlier in coarser]
            if min(gained + promised) > 0:
                share = min(np.divide(gained, promised).max(), 1.0)
        return float(share * bound / abs(scale))

    @property
    def gain_from_freedom(self) -> float:
        """What controls on their own grid would gain from a finer one, relative to the objective.

        An objective whose terms cancel counts as a share of them.
        """
        if not self._to_gain:
            return 0.0
        size = max(abs(self.nlp.objective(self.run.x)), LEAST_SIZE * self.convergence.terms, NOISE)
        return self._to_gain / size

    @cached_property
    def error(self) -> float:
        return max(float(e.total.max()) for e in self.errors.values()) if self.converged else np.nan

    @cached_property
    def under_resolved(self) -> bool:
        return any(errors.dynamics.max() > UNDER_RESOLVED for errors in self.errors.values())

    @property
    def drift(self) -> float:
        """How far this is, in scaled variables, from the solution whose sizes `scaling` has."""
        return self._drift if self._drift < SAME_SIZES else 0.0

    @cached_property
    def scaling(self) -> Scaling:
        if self._drift < SAME_SIZES:
            return self.nlp.layout.scaling
        return find_scaling(self.formulation, self.as_guess(), self.nlp.layout.scaling)

    @property
    def badly_scaled(self) -> bool:
        """Whether some size that this iterate shows is far from the one that the run used."""
        ratios = self.scaling.flat() / self.nlp.layout.scaling.flat()
        return bool(max(ratios.max(), 1 / ratios.min()) >= WORTH_RESCALING)

    @property
    def outgrown(self) -> bool:
        """Whether a variable has left its size far behind, though a bound keeps it finite."""
        x, nlp = self.run.x, self.nlp
        bounded = np.isfinite(np.where(x > 0, nlp.ub, nlp.lb))
        return bool((np.abs(x[bounded]) > MISJUDGED).any())

    @cached_property
    def convergence(self) -> Convergence:
        return Convergence(self)

    @property
    def misjudged(self) -> bool:
        """Whether a size was so far out that the errors, which rest on sizes, do not count."""
        used, found = self.nlp.layout.scaling, self.scaling
        if self.convergence.hidden:
            found = self.convergence.scaling(np.inf)
        return found is not used and bool(
            (used.flat() > MISJUDGED * found.flat()).any()
            or any(
                (found.inputs[name] > MISJUDGED * own).any() for name, own in used.inputs.items()
            )
        )
