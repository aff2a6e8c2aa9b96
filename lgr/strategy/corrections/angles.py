"""Keeping angles smooth.

IPOPT may leave neighbouring points of an angle whole turns apart. The NLP cannot tell, but the
polynomial between them means nothing.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...analysis.result import Result
from ...formulation.dynamics.angles import Twin
from ...support.arrays import Floats
from ...transcription.nlp import NLP
from ..plans import Plan, next_round, still_gains

if TYPE_CHECKING:
    from ..search import Search

ACTION = "let an angle turn further"


def _one_name(angles: Floats, twin: Twin, periods: Floats) -> Floats:
    """Each point's direction (2, N) by whichever of its two names is nearer to the one before."""
    other = np.array([twin.mirror - angles[0], angles[1] + twin.half_turn])

    def distance(later: Floats) -> Floats:
        turns = (later[:, 1:] - angles[:, :-1]) / periods[:, None]
        return np.asarray(np.abs(turns - np.rint(turns)).sum(axis=0))

    renamed = np.append(False, np.cumsum(distance(other) < distance(angles)) % 2 == 1)
    return np.where(renamed if renamed.mean() <= 0.5 else ~renamed, other, angles)


def unwrap(nlp: NLP, x: Floats) -> Floats:
    """An equivalent point at which no angle jumps by a turn, with the NLP's bounds moved along."""
    if not any(block.phase.periods.any() for block in nlp.phase_blocks.values()):
        return x
    before, x = x, x.copy()
    for name, block in nlp.phase_blocks.items():
        phase, numbers = block.phase, nlp.layout.phases[name].controls
        for twin in phase.twins:
            polar, azimuth = numbers[[twin.polar - phase.u.start, twin.azimuth - phase.u.start]]
            sizes = nlp.variable_scale[[polar[0], azimuth[0]], None]
            periods = phase.periods[[twin.polar - phase.u.start, twin.azimuth - phase.u.start]]
            x[polar], x[azimuth] = (
                _one_name(x[np.array([polar, azimuth])] * sizes, twin, periods) / sizes
            )
        for i in np.flatnonzero(phase.periods):
            period = phase.periods[i] / nlp.variable_scale[numbers[i, 0]]
            smooth = x[numbers[i]]
            smooth[1:] -= period * np.rint((smooth[1:] - smooth[:-1]) / period).cumsum()
            middle = np.sort(nlp.x0[numbers[i]] - smooth)[len(smooth) // 2]
            x[numbers[i]] = smooth + period * np.rint(middle / period)
    nlp.lb, nlp.ub = nlp.lb + (x - before), nlp.ub + (x - before)
    return x


def widen_angle_bounds(search: Search, result: Result) -> Plan | None:
    """The same mesh again, if an angle has reached the trust region that one run gives it."""
    nlp, x = result.nlp, result.run.x
    for phase in result.phases.values():
        numbers = phase.layout.controls[phase.functions.periods > 0]
        lower, upper = nlp.lb[numbers], nlp.ub[numbers]
        slack = np.minimum(x[numbers] - lower, upper - x[numbers])
        if (slack < 1e-4 * (upper - lower)).any() and still_gains(result, ACTION):
            return next_round(result, ACTION).without_multipliers()
    return None
