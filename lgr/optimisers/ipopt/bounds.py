"""The bounds that IPOPT is given.

An interior-point method needs an interior. A state that must rest on its bound, such as a
mass with the tank empty, leaves none, and nor does a constraint that is active at a fixed
end. So those bounds are relaxed slightly. IPOPT's own relaxation would call the model outside
its bounds; here the NLP clips what the model is given.
"""

from __future__ import annotations

import numpy as np

from ...support.arrays import Flags, Floats, clip
from ...transcription.equations import PhaseBlock
from ...transcription.nlp import NLP

# Relative to the size of the state or the row. A finer tolerance gets a smaller one.
RELAXATION = 1e-10


def _regular_on_bounds(block: PhaseBlock, second_order: bool) -> Flags:
    """By side and state, whether the model is finite on the bound, as a square root is not."""
    bounds, evaluator = block.phase.states.bounds, block.evaluator
    regular = np.isfinite(bounds)
    sides, states = np.nonzero(regular)
    if not len(sides):
        return regular
    x = np.repeat(block.x[:, [block.x.shape[1] // 2]], len(sides), axis=1)
    x[states, np.arange(len(sides))] = bounds[regular]
    try:
        with np.errstate(all="ignore"):
            results = [evaluator.values(x), evaluator.first(x)]
            if second_order:
                results.append(evaluator.hessian(x, np.ones(results[0].shape)))
        regular[sides, states] = np.isfinite(np.vstack(results)).all(axis=0)
    except Exception:  # The model refuses one of these points.
        regular[:] = False
    return regular


def variable_bounds(nlp: NLP, second_order: bool, relaxation: float) -> Floats:
    """Shape (2, n)."""
    nlp.visit(nlp.x0)
    bounds, free = np.array([nlp.lb, nlp.ub]), nlp.lb < nlp.ub
    for name, block in nlp.phase_blocks.items():
        states = nlp.layout.phases[name].states
        widened = _regular_on_bounds(block, second_order)[..., None] & free[states]
        bounds[:, states] += np.reshape([-relaxation, relaxation], (2, 1, 1)) * widened
    return bounds


def row_bounds(nlp: NLP, relaxation: float) -> tuple[Floats, Floats]:
    """Without those of a satisfied row that no free variable enters.

    Such a row, a path equality at a fixed end for one, would make the Jacobian singular.
    """
    slack = np.where(nlp.cl < nlp.cu, relaxation, 0.0)
    lower, upper = nlp.cl - slack, nlp.cu + slack
    rows, columns = nlp.jacobianstructure()
    idle = np.ones(nlp.m, dtype=bool)
    idle[rows[(nlp.lb < nlp.ub)[columns]]] = False
    if idle.any():
        values = nlp.constraints(nlp.x0)
        with np.errstate(invalid="ignore"):
            idle &= np.abs(values - clip(values, lower, upper)) <= 100 * RELAXATION
    return np.where(idle, -np.inf, lower), np.where(idle, np.inf, upper)
