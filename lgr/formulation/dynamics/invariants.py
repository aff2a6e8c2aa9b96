"""Final values that follow from the others, because the dynamics conserve something.

What people fix whole at both ends is nearly always a sum of states (shares, masses) or of their
squares (a quaternion, a direction). Such a quantity's rate is linear in its coefficients, so they
are a null vector of the rates at some points.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ...support.arrays import Floats
from ..outputs import nudged
from ..phase import PhaseFunctions

# Relative to the largest, a singular value or a gradient below this is zero.
ROUNDING = 1e-10
# The points lie this far from the guess, as a share of each size.
SPREAD = 0.3
# Beyond this many states with fixed ends, the search costs more than a failed run.
MOST_STATES = 100


def _invariants(y: Floats, rates: Floats) -> Floats:
    """The coefficients (k, 2, states) of y and of y² / 2 in each conserved quantity."""
    terms = np.vstack([rates, y * rates])
    lengths = np.linalg.norm(terms, axis=1, keepdims=True)
    lengths[lengths == 0] = 1.0
    scaled = terms / lengths
    if np.linalg.eigvalsh(scaled @ scaled.T)[0] > ROUNDING:  # The usual case, told more cheaply.
        return np.empty((0, 2, len(y)))
    vectors, values, _ = np.linalg.svd(scaled, full_matrices=False)
    return (vectors / lengths)[:, values < ROUNDING].T.reshape(-1, 2, len(y))


def redundant_finals(phase: PhaseFunctions, centre: Floats, sizes: Floats) -> list[int]:
    """States whose final value the rest imply, judged near some inputs `centre` (n, P)."""
    fixed = np.flatnonzero((phase.end_bounds[:, 0] == phase.end_bounds[:, 1]).all(axis=0))
    if not 1 < len(fixed) <= MOST_STATES:
        return []
    columns = np.arange(2 * len(fixed) + centre.shape[1]) % centre.shape[1]
    spread = SPREAD * np.minimum(sizes, np.ptp(phase.bounds, axis=0))
    x, found = nudged(centre[:, columns], spread, phase.bounds), list[int]()
    (first, last), own = phase.end_bounds[:, 0, fixed] / sizes[fixed], sizes[fixed, None]
    with suppress(Exception), np.errstate(all="ignore"):  # The model may refuse these points.
        rates = phase.evaluator.values(x)[fixed] / own
        linear, square = _invariants(x[fixed] / own, rates).swapaxes(0, 1)
        gradients = linear + square * last
        changes = (linear + square * (first + last) / 2) @ (last - first)
        least = 1e4 * ROUNDING * np.abs(gradients).max(initial=0.0)
        # Gaussian elimination: each quantity determines the state that weighs most in it.
        while np.abs(gradients).max(initial=0.0) > least >= np.abs(changes).max():
            row, state = np.unravel_index(np.abs(gradients).argmax(), gradients.shape)
            gradients -= np.outer(gradients[:, state] / gradients[row, state], gradients[row])
            found.append(int(fixed[state]))
    return found
