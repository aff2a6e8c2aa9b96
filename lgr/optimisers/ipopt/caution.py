"""Keeping IPOPT's first steps where the model's linearisation means something.

IPOPT has no trust region. From a crude guess, one Newton step can leave the problem's scale far
behind, and the way back takes hundreds of iterations.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...support.arrays import Floats, Indices
from ...transcription.nlp import NLP

# Damping fades by this factor in each iteration, and with the infeasibility below this level.
FADING, FEASIBLE = 0.8, 0.1
# A solution may lie far beyond the sizes of its guess, and only the first steps are blind.
GROWTH = 1.05
# About what a cone of its usual size adds to the scaled objective.
NORM_WEIGHT = 2.0


class Caution(NamedTuple):
    """None of these changes the solutions.

    Attributes
    ----------
    reach
        A trial point is refused, and the step halved, if it moves a variable by more than this
        many times its size or its present value. The reach grows with every iteration.
    damping
        The weight, at first, of the mean square of the step in the model that Newton's method
        minimises, as in Levenberg and Marquardt's method.
    impatient
        Whether a run ends when it makes no progress.
    """

    reach: float = np.inf
    damping: float = 0.0
    impatient: bool = True

    def reach_at(self, iteration: int) -> float:
        return self.reach * GROWTH ** min(iteration, 1000)

    def damping_at(self, iteration: int, infeasibility: float) -> float:
        return self.damping * FADING**iteration * min(infeasibility / FEASIBLE, 1.0)


def masses(nlp: NLP) -> Floats:
    """Each variable's weight in a mean over the phases. An integral only follows, and has none."""
    found = np.ones(nlp.n)
    for own in nlp.layout.phases.values():
        shares = own.grid.mesh.shares
        found[own.controls], found[own.states] = shares, np.append(shares, shares[-1])
        found[own.integrals] = 0.0
        if own.splines:
            found[own.splines.coefficients] = shares @ own.splines.basis.matrix
    return found


class NormDamping:
    """Curvature that keeps Newton's method from overshooting the zero of a norm.

    A length r is straight along its rays, so Newton's step along one is far too long. The parabola
    that touches it from above has the curvature 1 / r. Each point gets the share of that by which
    its length last moved, so none is left at a solution.
    """

    def __init__(self, nlp: NLP) -> None:
        self.cones, self.last = list[tuple[Indices, Floats, Floats, Floats]](), nlp.x0
        for name, own in nlp.layout.phases.items():
            for row, controls, factors in nlp.layout.formulation.phases[name].thrusts:
                if own.branches:
                    numbers, size = own.controls[controls], own.branches.sizes[row]
                    weights = factors[:, None] * nlp.variable_scale[numbers] / size
                    radii = own.branches.settings[row, : own.grid.mesh.size] / size
                    self.cones.append((numbers, weights, radii, own.grid.mesh.shares))

    def add_curvature(self, x: Floats, diagonal: Floats) -> None:
        for numbers, weights, radii, shares in self.cones:
            lengths = np.hypot(np.linalg.norm(weights * x[numbers], axis=0), radii + 1e-12)
            moves = np.linalg.norm(weights * (x - self.last)[numbers], axis=0)
            share = 1.0 if x is self.last or not moves.any() else np.minimum(moves / lengths, 1.0)
            diagonal[numbers] += NORM_WEIGHT * shares * share * weights**2 / lengths
        self.last = x
