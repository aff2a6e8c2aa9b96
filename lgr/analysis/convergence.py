"""Whether a run has converged, by tests that give the same answer in any units.

A row is met if its residual is small beside its own terms: changing each variable by that share of
its largest value would account for it. This is Oettli and Prager's backward error. The objective is
least if a Newton step would gain little beside the objective's own terms, or would move nothing.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Flags, Floats, clip
from ..formulation.scaling import NOISE, Scaling, find_scaling, power_of_two
from ..ipopt.callbacks import Run
from ..newton.remainder import remainder
from ..transcription.block import add_product
from ..transcription.nlp import OBJECTIVE_WEIGHT
from ..transcription.ripple import ripple_matrix
from .iterate import Iterate

# Less than this share of the largest scaled variable is rounding.
ROUNDING = 1e-14
# A Newton step that leaves less than this share of a tiny quantity shows that it is really zero,
# and one that changes it by less shows that it is really there.
SHARE = 1e-2
# The barrier's bias adds up over the points, so the gain may be this multiple of the tolerance.
GAIN = 10.0


class Convergence:
    """All arrays are scaled, and those of *quantities* have an entry for each of `nlp.quantities`.

    Attributes
    ----------
    before, after, moves
        Each quantity's largest value before and after the Newton step, and the step's.
    zero
        The quantities that hold nothing but the optimiser's noise.
    gain, terms
        The objective's fall along the step, to first order, and the sum of its terms.
    """

    def __init__(self, iterate: Iterate) -> None:
        self.iterate, nlp, run = iterate, iterate.nlp, iterate.run
        if (left := run.remainder) is None:
            left = remainder(nlp, run, ripple_matrix(nlp) if iterate.treatment.smoothed else None)
        self.step, self.jacobian, (starts, self.owners) = left.step, left.jacobian, nlp.quantities
        all_three = np.abs([run.x, run.x + left.step, left.step])
        self.before, self.after, self.moves = np.maximum.reduceat(all_three, starts, axis=1)
        self.rounding = ROUNDING * min(max(self.before.max(), np.abs(nlp.x0).max()), 1.0)
        tiny = self.before < NOISE
        self.zero: Flags = tiny & (self.after <= SHARE * self.before + self.rounding)
        self.gain = abs(float(left.gradient @ left.step))
        self.terms = float(np.abs(left.gradient) @ self.before[self.owners])

    @cached_property
    def magnitudes(self) -> Floats:
        """By quantity. One that is zero has no magnitude of its own, and takes its size."""
        return np.where(self.before < NOISE if self.fading else self.zero, 1.0, self.before)

    @cached_property
    def residuals(self) -> Floats:
        """How far each row lies outside its bounds, over the sum of its terms."""
        nlp, violations = self.iterate.nlp, self.iterate.violations
        terms, magnitudes = np.full(nlp.m, 1e-300), self.magnitudes[self.owners]
        add_product(*nlp.jacobianstructure(), np.abs(self.jacobian), magnitudes, terms)
        return np.asarray(violations / (terms + violations))

    def feasible(self, tolerance: float) -> bool:
        return bool(self.residuals.max() <= tolerance)

    def optimal(self, tolerance: float) -> bool:
        """The second test serves where the least objective is zero, and so has no terms."""
        if self.gain <= GAIN * tolerance * self.terms:
            return True
        moved = self.moves > tolerance * self.magnitudes + self.rounding
        for own in self.iterate.nlp.layout.phases.values():
            moved[self.owners[own.integrals]] = False  # They only follow.
        return not moved.any()

    @property
    def fading(self) -> bool:
        """Whether the objective is on its way to a flat minimum of zero, as that of x⁴ is.

        It may as well have been given far too large a size, which only another run can show.
        """
        if not self.terms < min(NOISE, 2 * self.gain):
            return False
        return not (self.after > (1 + SHARE) * self.before + self.rounding).any()

    def holds(self, tolerance: float) -> bool:
        return self.feasible(tolerance) and self.optimal(tolerance)

    @cached_property
    def hidden(self) -> Flags:
        """The quantities that are really there, though so far below their sizes as to seem noise."""
        return np.asarray((self.before < NOISE) & ~self.zero & (self.moves < SHARE * self.before))

    def scaling(self, tolerance: float) -> Scaling:
        """The sizes where the step leads. If the run fell short, the objective's are its terms."""
        nlp, run, optimal = self.iterate.nlp, self.iterate.run, self.optimal(tolerance)
        noise = (self.after < NOISE) & ~self.hidden if optimal else self.zero
        x = run.x if optimal else clip(run.x + self.step, nlp.lb, nlp.ub)
        ahead = Run(np.where(noise[self.owners], 0.0, x), run.multipliers, run.bound_multipliers)
        with np.errstate(all="ignore"):
            guess = Iterate(nlp, ahead).as_guess()
        found = find_scaling(self.iterate.formulation, guess, nlp.layout.scaling, noise=0.0)
        if optimal:
            return found
        own = max(self.terms, self.gain) * abs(nlp.objective_scale) / OBJECTIVE_WEIGHT
        sizes = found.end_outputs.copy()
        sizes[0] = power_of_two(np.minimum(sizes[0], own))
        return replace(found, end_outputs=sizes)
