"""What controls on a grid of their own would gain from more freedom.

At each point, take the most that the Hamiltonian could fall to first order, if the control moved by
about its own change over a span and kept to its limits. That is a linear program. Any multipliers
μ of the path constraints c bound it from above, by duality:

    gain ≤ Σ |μ| slack + Σ |∂H/∂u + μᵀ ∂c/∂u| move

A few likely μ are tried, and the least bound is taken.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...support.arrays import Flags, Floats, Indices, finite
from ...transcription.control_grid import Splines
from ...transcription.regularisation import roughness
from ..arcs.limits import Limits
from ..iterate import PhaseIterate

# Even where a control is constant, it may be worth moving by this share of its size.
LEAST_MOVE = 1e-2


def _duals(
    phase: PhaseIterate, splines: Splines, starts: Indices, free: Flags
) -> Iterator[tuple[Floats, Floats]]:
    """For each choice of μ, the slopes by the scaled controls (k, N) and the first sum (N,).

    A line meets a curved limit at a few points, whose multipliers stand for their neighbours' too.
    So the best choice is mostly their mean over the span, times a factor for each point that
    cancels the slopes by the controls that are `free` of their bounds.
    """
    functions, multipliers = phase.functions, phase.iterate.run.multipliers
    slopes, shares = -multipliers[splines.ties], phase.mesh.shares
    yield slopes, 0 * shares
    if not functions.mixed.any():
        return
    limits, rows = Limits.of(phase), functions.c.start + np.flatnonzero(functions.mixed)
    rates = limits.slopes(rows)[:, splines.controls] / phase.row_sizes[rows, None, None]
    own = multipliers[phase.layout.path[functions.mixed]]
    slopes = slopes - (own[:, None] * rates).sum(axis=0)
    yield slopes, 0 * shares
    means = np.add.reduceat(own, starts, axis=1) / np.add.reduceat(shares, starts)
    means = means[:, splines.basis.spans] * shares
    below, above = limits.slack[:, limits.kinds["path"]][:, functions.mixed]
    with np.errstate(all="ignore"):
        slacks = finite(np.abs(means) * np.where(means > 0, above, below))
        pushes = means[:, None] * rates
        yield slopes + pushes.sum(axis=0), slacks.sum(axis=0)
        lengths = np.linalg.norm(pushes, axis=1) + 1e-300
        inverses = np.linalg.pinv((free * pushes / lengths[:, None]).T, 1e-6)
        factors = finite(np.maximum(-np.einsum("prk,kp->rp", inverses, slopes), 0) / lengths)
    yield slopes + (factors[:, None] * pushes).sum(axis=0), (factors * slacks).sum(axis=0)


def gains_by_span(phase: PhaseIterate) -> Floats:
    """In the scaled objective. Empty if no control has a grid of its own."""
    if (splines := phase.layout.splines) is None:
        return np.empty(0)
    spans, sizes = splines.basis.spans, phase.sizes[phase.functions.u][splines.controls, None]
    lower, upper = phase.functions.control_bounds[:, splines.controls, None] / sizes
    values, starts = (
        phase.controls[splines.controls] / sizes,
        np.flatnonzero(np.diff(spans, prepend=-1)),
    )
    least, most = (extreme.reduceat(values, starts, axis=1) for extreme in (np.minimum, np.maximum))
    changes = np.pad(most - least, ((0, 0), (1, 1)), "edge")
    moves = (
        np.max([changes[:, :-2], changes[:, 1:-1], changes[:, 2:]], axis=0)[:, spans] + LEAST_MOVE
    )
    down, up = np.clip([values - lower, upper - values], 0, moves)
    bounds = [
        slack + np.abs(slopes * np.where(slopes > 0, down, up)).sum(axis=0)
        for slopes, slack in _duals(phase, splines, starts, np.minimum(down, up) > LEAST_MOVE / 10)
    ]
    return np.bincount(spans, np.min(bounds, axis=0)) + roughness(
        splines, phase.iterate.run.x, phase.iterate.treatment.regularisation
    )
