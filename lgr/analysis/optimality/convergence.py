"""Whether a run has converged, by tests that give the same answer in any units.

A row is met if its residual is small beside its own terms: changing each variable by that share of
its largest value would account for it. This is Oettli and Prager's backward error. The objective is
least if a Newton step would gain little beside the objective's own terms, or would move nothing.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from hyperarray.jit import kernel
from hyperarray.simd import maximum

from ...formulation.scaling.sizes import MISJUDGED, NOISE, Scaling, find_scaling, power_of_two
from ...optimisers.ipopt.callbacks import Run
from ...optimisers.newton.remainder import remainder
from ...support.arrays import Flags, Floats, Indices, clip, dot, finite
from ...transcription.nlp import OBJECTIVE_WEIGHT
from ...transcription.regularisation import regularisation_matrix
from ..iterate import Iterate

# Less than this share of the largest scaled variable is rounding.
ROUNDING = 1e-14
# A Newton step that leaves less than this share of a tiny quantity shows that it is really zero,
# and one that changes it by less shows that it is really there.
SHARE = 1e-2
# The barrier's bias adds up over the points, so the gain may be this multiple of the tolerance.
GAIN = 10.0


class Convergence:
    """All is scaled. A *quantity* is a state or a control at all its points, or a lone variable.

    Attributes
    ----------
    before, after, moves
        Each quantity's largest value before and after the Newton step, and the step's.
    gain
        The objective's fall along the step, to first order.
    """

    def __init__(self, iterate: Iterate) -> None:
        self.iterate, self.phases = iterate.point, iterate.phases
        nlp, run = iterate.nlp, iterate.run
        self.left = left = run.remainder or remainder(nlp, run, regularisation_matrix(nlp))
        self.owners = nlp.quantities
        largest = np.zeros((3, self.owners[-1] + 1))
        self.gain, self._least_terms, self._any_tiny = _measure(
            run.x, left.step, left.gradient, self.owners, largest, NOISE
        )
        self.before, self.after, self.moves = largest

    @cached_property
    def terms(self) -> float:
        """The sum of the objective's terms. An integral's own may cancel, and count one by one."""
        magnitudes, scale = self.before[self.owners], self.iterate.nlp.variable_scale
        for phase in self.phases.values():
            if len(own := phase.layout.integrals):
                totals = finite(np.abs(phase.point_values[phase.functions.g])) @ phase.quadrature
                magnitudes[own] = np.maximum(magnitudes[own], totals / scale[own])
        return dot(np.abs(finite(self.left.gradient)), magnitudes)

    @cached_property
    def rounding(self) -> float:
        return float(ROUNDING * min(max(self.before.max(), np.abs(self.iterate.nlp.x0).max()), 1))

    @cached_property
    def zero(self) -> Flags:
        """The quantities that hold nothing but the optimiser's noise."""
        vanishing = self.after <= SHARE * self.before + self.rounding
        return np.asarray((self.before < NOISE) & vanishing)

    @property
    def hidden(self) -> list[int]:
        """The quantities that are real, though so far below their sizes that they seem noise."""
        if not self._any_tiny:
            return []
        real = (self.before < NOISE) & ~self.zero & (self.moves < SHARE * self.before)
        return list(np.flatnonzero(real).tolist())

    @property
    def fading(self) -> bool:
        """Whether the objective is on its way to a flat minimum of zero, as that of x⁴ is.

        It may as well have been given far too large a size, which only another run can show.
        """
        most = min(NOISE, 2 * self.gain)
        if not (self._least_terms < most and self.terms < most):
            return False
        return not (self.after > (1 + SHARE) * self.before + self.rounding).any()

    @property
    def adrift(self) -> bool:
        """Whether the step leaves some size far behind. Its gain is then lost in rounding."""
        far = self.after.max() > MISJUDGED
        return bool(far and (self.after > MISJUDGED * np.maximum(self.before, 1.0)).any())

    @property
    def magnitudes(self) -> Floats:
        """By quantity. One that is zero has no magnitude of its own, and takes its size."""
        if not self._any_tiny:
            return np.asarray(self.before)
        return np.where(self.before < NOISE if self.fading else self.zero, 1.0, self.before)

    def worst_row(self) -> tuple[float, int]:
        """The largest violation over the sum of its row's terms, and that row."""
        nlp, left = self.iterate.nlp, self.left
        pattern, limits = nlp.jacobianstructure(), (left.rows, nlp.cl, nlp.cu)
        found: tuple[float, int] = _backward_error(
            *pattern, left.jacobian, self.owners, self.magnitudes, *limits
        )
        return found

    def feasible(self, tolerance: float) -> bool:
        return self.worst_row()[0] <= tolerance

    def optimal(self, tolerance: float) -> bool:
        """The second test serves where the least objective is zero, and so has no terms."""
        needed = self.gain / (GAIN * tolerance)
        if needed <= self._least_terms or needed <= self.terms:
            return True
        moved = self.moves > tolerance * self.magnitudes + self.rounding
        for own in self.iterate.nlp.layout.phases.values():
            moved[self.owners[own.integrals]] = False  # They only follow.
        return not moved.any()

    def holds(self, tolerance: float) -> bool:
        return self.feasible(tolerance) and self.optimal(tolerance) and not self.adrift

    def _kept_sizes(self) -> Scaling:
        """A variable at zero keeps its size, unless its square has hidden the objective."""
        sizes = self.iterate.nlp.layout.scaling
        if not (self.hidden and 0 < self.terms < NOISE):
            return sizes
        inputs = {name: own.copy() for name, own in sizes.inputs.items()}
        for name, own in self.iterate.nlp.layout.phases.items():
            numbers = np.append(own.states[:, 0], own.controls[:, 0])
            inputs[name][: len(numbers)][self.zero[self.owners[numbers]]] *= np.sqrt(self.terms)
        return replace(sizes, inputs=inputs)

    def scaling(self, tolerance: float) -> Scaling:
        """The sizes of the answer or, if it fell short, of where the step leads."""
        nlp, run = self.iterate.nlp, self.iterate.run
        optimal = self.optimal(tolerance) and not self.adrift
        x, noise = run.x, self.before < NOISE
        noise[self.hidden] = False
        if not optimal:
            x, noise = clip(run.x + self.left.step, nlp.lb, nlp.ub), self.zero
        ahead = Run(np.where(noise[self.owners], 0.0, x), run.multipliers, run.bound_multipliers)
        with np.errstate(all="ignore"):
            guess = Iterate(nlp, ahead).as_guess()
        found = find_scaling(self.iterate.formulation, guess, self._kept_sizes(), noise=0.0)
        if optimal:
            return found
        own = max(self.terms, self.gain) * abs(nlp.objective_scale) / OBJECTIVE_WEIGHT
        sizes = found.end_outputs.copy()
        sizes[0] = power_of_two(np.minimum(sizes[0], own))
        return replace(found, end_outputs=sizes)


@kernel
def _measure(
    x: Floats, step: Floats, gradient: Floats, owners: Indices, largest: Floats, noise: float
) -> tuple[float, float, bool]:
    """Fill in `largest`. Returns the gain, a lower bound of the terms, and whether any is tiny."""
    for i in range(len(x)):
        q = owners[i]
        largest[0, q] = maximum(largest[0, q], abs(x[i]))
        largest[1, q] = maximum(largest[1, q], abs(x[i] + step[i]))
        largest[2, q] = maximum(largest[2, q], abs(step[i]))
    gain, terms, tiny = 0.0, 0.0, False
    for i in range(len(x)):
        tiny |= largest[0, owners[i]] < noise
        if abs(gradient[i]) < np.inf:  # A model may have no derivative at a fixed end.
            gain += gradient[i] * step[i]
            terms += abs(gradient[i]) * largest[0, owners[i]]
    return abs(gain), terms, tiny


@kernel
def _backward_error(
    rows: Indices,
    columns: Indices,
    jacobian: Floats,
    owners: Indices,
    magnitudes: Floats,
    values: Floats,
    lower: Floats,
    upper: Floats,
) -> tuple[float, int]:
    """The Jacobian's entries are sorted by row."""
    worst, culprit, e = 0.0, 0, 0
    for j in range(len(values)):
        violation, terms = maximum(lower[j] - values[j], values[j] - upper[j]), 0.0
        while e < len(rows) and rows[e] == j:
            if abs(jacobian[e]) < np.inf:
                terms += abs(jacobian[e]) * magnitudes[owners[columns[e]]]
            e += 1
        if violation > worst * (terms + violation) and violation > 0:
            worst, culprit = violation / (terms + violation), j
    return worst, culprit
