"""Controls that are angles.

If the model has the period 2 pi in a control, IPOPT may leave neighbouring points whole turns
apart. The NLP cannot tell, but the polynomial between them means nothing.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from ..transcription.equations import PhaseBlock
from ..transcription.nlp import NLP

TURN = 2 * np.pi


def _smoothest_turns(angles: Floats, guess: Floats, lower: float, upper: float) -> Floats:
    """The same directions without jumps, as near to the guess as the bounds allow."""
    smooth = np.unwrap(angles)
    least, most = np.ceil((lower - smooth.min()) / TURN), np.floor((upper - smooth.max()) / TURN)
    turns = np.rint(np.median(guess - smooth) / TURN)
    return smooth + TURN * np.clip(turns, least, most) if least <= most else angles


def _same_values(block: PhaseBlock, row: int, angles: Floats, sizes: Floats) -> bool:
    x = block.x.copy()
    x[row] = angles
    try:
        change = block.evaluator.values(x) - block.evaluator.values(block.x)
    except Exception:  # The model does not go round.
        return False
    return bool((np.abs(change) <= 1e-9 * sizes[:, None]).all())


def unwrapped(nlp: NLP, x: Floats) -> Floats:
    """An equivalent point at which no angle jumps by a turn."""
    x = x.copy()
    for name, block in nlp.phase_blocks.items():
        phase, numbers = block.phase, nlp.layout.phases[name].controls
        controls = x[numbers] * nlp.variable_scale[numbers]
        jumps = np.abs(np.diff(controls, prepend=(nlp.x0 * nlp.variable_scale)[numbers[:, :1]]))
        for i in np.flatnonzero((jumps > np.pi).any(axis=1)).tolist():
            nlp.visit(x)
            row = phase.u.start + i
            angles = _smoothest_turns(
                controls[i], nlp.x0[numbers[i]] * block.sizes[row], *phase.controls.bounds[:, i]
            )
            if (angles != controls[i]).any() and _same_values(
                block, row, angles, nlp.layout.scaling.outputs[name]
            ):
                x[numbers[i]] = angles / block.sizes[row]
    return x
