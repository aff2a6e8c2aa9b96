"""Keeping angles smooth.

IPOPT may leave neighbouring points of an angle whole turns apart. The NLP cannot tell, but the
polynomial between them means nothing.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..analysis.result import Result
from ..arrays import Floats
from ..transcription.nlp import NLP
from .plans import Plan, warm_plan
from .warm import warm_options


def unwrap(nlp: NLP, x: Floats) -> Floats:
    """An equivalent point at which no angle jumps by a turn, with the NLP's bounds moved along."""
    x = x.copy()
    for name, block in nlp.phase_blocks.items():
        for i in np.flatnonzero(block.phase.periods):
            numbers = nlp.layout.phases[name].controls[i]
            period = block.phase.periods[i] / nlp.variable_scale[numbers[0]]
            smooth = np.unwrap(x[numbers], period=period)
            smooth += period * np.rint(np.median(nlp.x0[numbers] - smooth) / period)
            for vector in (nlp.lb, nlp.ub):
                vector[numbers] += smooth - x[numbers]
            x[numbers] = smooth
    return x


def turn_further(result: Result) -> Plan | None:
    """The same mesh again, if an angle has moved as far as one run lets it."""
    nlp, x = result.nlp, result.run.x
    for phase in result.phases.values():
        numbers = phase.layout.controls[phase.functions.periods > 0]
        slack = np.minimum(x - nlp.lb, nlp.ub - x)[numbers]
        if (slack < 1e-4 * (nlp.ub - nlp.lb)[numbers]).any():
            return replace(
                warm_plan(result, "let an angle turn further"),
                warm=None,
                options=warm_options(1e-3, False),
            )
    return None
