"""How fast the dynamics' own modes are, from the eigenvalues of their Jacobian."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hyperarray import Evaluator

from ..arrays import Floats, finite
from .algebraic import algebraic_rows, responses
from .phase import FINISH, START, PhaseFunctions

# With 5 of the paper's points, an interval amplifies a mode that should decay by exp(-25) in it.
# On the first mesh of 10 intervals that is this much decay over the phase.
STIFF, FIRST_INTERVALS = 200.0, 10
# Eigenvalues are found at this many points at most.
PROBES = 5


class Modes(NamedTuple):
    """The fastest decay and the fastest growth, times the phase's duration."""

    decay: float
    growth: float

    @property
    def stiff(self) -> bool:
        """Flipped points treat growth as badly as the paper's treat decay."""
        return self.decay > max(STIFF, 2 * self.growth)


def by_states(phase: PhaseFunctions, evaluator: Evaluator, rows: int, x: Floats) -> Floats:
    """d some first outputs / d states, as (P, rows, ny). The algebraic variables follow."""
    outputs, inputs = evaluator.sparsity.first
    width = phase.u.stop if phase.algebraic.any() else phase.y.stop
    own, slopes = (outputs < rows) & (inputs < width), np.zeros((x.shape[1], rows, width))
    slopes[:, outputs[own], inputs[own]] = finite(evaluator.first(x)[own]).T
    if not phase.algebraic.any():
        return slopes
    through = slopes[..., algebraic_rows(phase)[1]] @ responses(phase, x)[..., phase.y]
    return np.asarray(slopes[..., phase.y] + through)


def state_jacobians(phase: PhaseFunctions, x: Floats) -> Floats:
    """d rates / d states at inputs (n, P), as (P, ny, ny)."""
    with np.errstate(all="ignore"):
        slopes = by_states(phase, phase.evaluator, phase.states.count, x)
        return finite(slopes / (x[FINISH] - x[START])[:, None, None])


def modes(
    phase: PhaseFunctions,
    x: Floats,
    duration: float | Floats,
    sizes: Floats,
    throughout: bool = False,
) -> Modes:
    """Near some inputs (n, P). Slow modes may be given as 0. The duration may be by point.

    With `throughout`, the decay is that which all of the inputs have.
    """
    chosen = sorted({i * (x.shape[1] - 1) // (PROBES - 1) for i in range(PROBES)})
    jacobians = state_jacobians(phase, np.ascontiguousarray(x[:, chosen]))
    jacobians *= duration[chosen, None, None] if isinstance(duration, np.ndarray) else duration
    own = sizes[phase.y]
    scaled = jacobians * own / own[:, None]
    square = scaled @ scaled  # Any norm of a power bounds the eigenvalues, and far more cheaply.
    if np.abs(square @ square).sum(axis=2).max() < (STIFF / 10) ** 4:
        return Modes(0.0, 0.0)
    real = np.linalg.eigvals(jacobians).real
    decays = -real.min(axis=1)
    return Modes(
        float(max(decays.min() if throughout else decays.max(), 0)), float(max(real.max(), 0))
    )
