"""Limits that may only keep the states of a fit physical, such as zero under a decay.

The true solution never crosses such a limit, but a mesh's does, by its error. With no control to
take that up, the optimiser would bend the parameters until it did not. So a fit starts without
them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...support.arrays import Floats
from ..formulation import Formulation
from ..guess.trajectory import Guess
from ..phase import PhaseFunctions
from ..scaling.sizes import Scaling

# The model is tried this far outside a bound, as shares of the state's size.
BEYOND = np.array([1e-2, 1.0])


class Limit(NamedTuple):
    """A row of a phase's "states" or of its "path"."""

    phase: str
    kind: str
    row: int


def _defined_beyond(phase: PhaseFunctions, centre: Floats, state: int, size: float) -> bool:
    """Whether a state has a bound, outside which the model may still be called."""
    values = (phase.states.bounds[:, state, None] + np.outer([-size, size], BEYOND)).ravel()
    x = np.repeat(centre[:, None], np.isfinite(values).sum(), axis=1)
    x[state] = values[np.isfinite(values)]
    evaluators = [phase.evaluator, *(fit.evaluator for fit in phase.fits.values())]
    try:
        with np.errstate(all="ignore"):
            return bool(x.size) and all(np.isfinite(own.values(x)).all() for own in evaluators)
    except Exception:  # The model refuses.
        return False


def physical_limits(formulation: Formulation, guess: Guess, scaling: Scaling) -> frozenset[Limit]:
    """The inequalities on states alone that the model can do without."""
    found = []
    for name, phase in formulation.phases.items():
        states = np.flatnonzero(
            np.less(*phase.states.bounds) & np.isfinite(phase.states.bounds).any(0)
        )
        rows = np.less(*phase.path.bounds) & np.isfinite(phase.path.bounds).any(axis=0)
        rows &= ~phase.depends[phase.c, phase.u].any(axis=1) & phase.depends[phase.c, phase.y].any(
            1
        )
        found += [Limit(name, "path", row) for row in np.flatnonzero(rows).tolist()]
        for state in states.tolist():
            x = phase.along(guess.phases[name], guess.parameters)
            if _defined_beyond(phase, x[:, x.shape[1] // 2], state, scaling.inputs[name][state]):
                found.append(Limit(name, "states", state))
    return frozenset(found)
