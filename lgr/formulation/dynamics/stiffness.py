"""How fast the dynamics' own modes are, from the eigenvalues of their Jacobian."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hyperarray import Evaluator

from ...support.arrays import Floats, finite
from ..phase import FINISH, START, PhaseFunctions
from .algebraic import algebraic_rows, responses

# With 5 of the paper's points, an interval amplifies a mode that should decay by exp(-25) in it.
# On the first mesh of 10 intervals that is this much decay over the phase.
STIFF, FIRST_INTERVALS = 200.0, 10
# Eigenvalues are found at this many points at most.
PROBES = 5
# With more states than this the Jacobians are kept sparse, and the extreme eigenvalues are those of
# so many steps of Arnoldi's method.
FEW_STATES, ARNOLDI_STEPS = 40, 30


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


def is_large(phase: PhaseFunctions) -> bool:
    return phase.states.count > FEW_STATES


def sparse_jacobians(
    phase: PhaseFunctions, x: Floats, factors: Floats, sizes: Floats
) -> sparse.csc_array:
    """The same for the scaled states, each times its factor, as the blocks of a diagonal matrix."""
    count, (outputs, inputs) = phase.states.count, phase.evaluator.sparsity.first
    if phase.algebraic.any():
        dense = state_jacobians(phase, x)
        rows, columns = np.nonzero(dense.any(axis=0))
        values = dense[:, rows, columns].T
    else:
        own = (outputs < count) & (inputs < count)
        with np.errstate(all="ignore"):
            values = finite(phase.evaluator.first(x)[own] / (x[FINISH] - x[START]))
        rows, columns = outputs[own], inputs[own]
    values = values * factors * (sizes[columns] / sizes[rows])[:, None]
    places = (np.add.outer(own, count * np.arange(len(factors))).ravel() for own in (rows, columns))
    return sparse.csc_array((values.ravel(), tuple(places)), (count * len(factors),) * 2)


def _arnoldi(matrix: sparse.csc_array, blocks: int) -> Floats:
    """For each block a small Hessenberg matrix, whose eigenvalues are near its extreme ones."""
    basis = np.zeros((blocks, ARNOLDI_STEPS + 1, matrix.shape[0] // blocks))
    hessenberg = np.zeros((blocks, ARNOLDI_STEPS + 1, ARNOLDI_STEPS))
    start = np.random.default_rng(0).normal(size=basis.shape[2])
    basis[:, 0] = start / np.linalg.norm(start)
    for k in range(ARNOLDI_STEPS):
        vectors, known = (matrix @ basis[:, k].ravel()).reshape(blocks, -1, 1), basis[:, : k + 1]
        before = np.linalg.norm(vectors, axis=1)
        for _ in range(2):  # Once would leave rounding along the known directions.
            parts = known @ vectors
            vectors -= known.swapaxes(1, 2) @ parts
            hessenberg[:, : k + 1, k] += parts[..., 0]
        lengths = np.linalg.norm(vectors, axis=1)
        lengths[lengths <= 1e-10 * before] = 0.0  # All eigenvalues have been found.
        hessenberg[:, k + 1, k] = lengths[:, 0]
        basis[:, k + 1] = vectors[..., 0] / np.where(lengths > 0, lengths, np.inf)
    return hessenberg[:, :-1]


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
    x, own = np.ascontiguousarray(x[:, chosen]), sizes[phase.y]
    durations = (
        duration[chosen] if isinstance(duration, np.ndarray) else np.full(len(chosen), duration)
    )
    if is_large(phase):
        scaled = _arnoldi(sparse_jacobians(phase, x, durations, own), len(chosen))
    else:
        scaled = state_jacobians(phase, x) * durations[:, None, None] * own / own[:, None]
    square = scaled @ scaled  # Any norm of a power bounds the eigenvalues, and far more cheaply.
    if np.abs(square @ square).sum(axis=2).max() < (STIFF / 10) ** 4:
        return Modes(0.0, 0.0)
    real = np.linalg.eigvals(finite(scaled)).real
    decays = -real.min(axis=1)
    return Modes(
        float(max(decays.min() if throughout else decays.max(), 0)), float(max(real.max(), 0))
    )


def implicit_steps(
    phase: PhaseFunctions, x: Floats, steps: Floats, sizes: Floats, errors: Floats
) -> Floats:
    """(I - step J)⁻¹ times errors (P, ny, k), at inputs (n, P). If that is singular, they stay."""
    with suppress(np.linalg.LinAlgError, RuntimeError):
        if not is_large(phase):
            matrices = np.eye(phase.states.count) - steps[:, None, None] * state_jacobians(phase, x)
            return np.asarray(np.linalg.solve(matrices, errors))
        from scipy.sparse.linalg import splu  # It is slow to import.

        own = sizes[phase.y]
        jacobians = sparse_jacobians(phase, x, steps, own)
        factors = splu(sparse.eye_array(jacobians.shape[0], format="csc") - jacobians)
        found = factors.solve((errors / own[:, None]).reshape(-1, errors.shape[2]))
        return np.asarray(found.reshape(errors.shape) * own[:, None])
    return errors
