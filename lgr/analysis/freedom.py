"""What controls on a grid of their own would gain from more freedom.

The multipliers of their ties are the Lagrangian's slopes by the control at each point. Each is taken
times the move that a finer grid could make there: about the control's own change over a span, and
no more than its bounds and the path constraints leave room for.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from ..transcription.splines import Splines
from .iterate import PhaseIterate
from .limits import Limits

# Even where a control is constant, it may be worth moving by this share of its size.
LEAST_MOVE = 1e-2


def _within_path_constraints(phase: PhaseIterate, splines: Splines, slopes: Floats) -> Floats:
    """The slopes, and the room to move against them.

    A line meets a curved limit at a few points, whose multipliers then stand for their neighbours'
    too. So a slope counts only as far as it is there without those multipliers as well.
    """
    functions, limits = phase.functions, Limits.of(phase)
    rows = functions.c.start + np.flatnonzero(functions.mixed)
    rates = limits.slopes[rows][:, splines.controls] / phase.row_sizes[rows, None, None]
    multipliers = phase.iterate.run.multipliers[phase.layout.path[functions.mixed]]
    alone = slopes - (multipliers[:, None] * rates).sum(axis=0)
    slopes = np.where(np.abs(alone) < np.abs(slopes), alone, slopes) * (alone * slopes > 0)
    below, above = limits.slack[:, limits.kinds["path"]][:, functions.mixed, None]
    with np.errstate(all="ignore"):
        room = np.fmin.reduce(np.where(rates * slopes > 0, below, above) / np.abs(rates))
    return np.array([slopes, room])


def gains_by_span(phase: PhaseIterate) -> Floats:
    """In the scaled objective. Empty if no control has a grid of its own."""
    if (splines := phase.layout.splines) is None:
        return np.empty(0)
    functions, run, spans = phase.functions, phase.iterate.run, splines.basis.spans
    sizes = phase.sizes[functions.u][splines.controls, None]
    lower, upper = functions.control_bounds[:, splines.controls, None] / sizes
    values, slopes, room = (
        phase.controls[splines.controls] / sizes,
        -run.multipliers[splines.ties],
        np.inf,
    )
    if functions.mixed.any():
        slopes, room = _within_path_constraints(phase, splines, slopes)
    starts = np.flatnonzero(np.diff(spans, prepend=-1))
    least, most = (extreme.reduceat(values, starts, axis=1) for extreme in (np.minimum, np.maximum))
    changes = np.pad(most - least, ((0, 0), (1, 1)), "edge")
    nearby = np.max([changes[:, :-2], changes[:, 1:-1], changes[:, 2:]], axis=0)[:, spans]
    moves = np.minimum(nearby + LEAST_MOVE, np.where(slopes > 0, values - lower, upper - values))
    return np.bincount(spans, np.abs(slopes * np.fmin(moves, room)).sum(axis=0)).astype(float)
