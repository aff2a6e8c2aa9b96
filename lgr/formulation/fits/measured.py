"""Data as the guess for the states that they measure."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...support.arrays import Floats, clip
from ..guess.trajectory import PhaseGuess
from ..phase import PhaseFunctions

# The samples are averaged down to at most this many, which also takes out most of their noise.
KNOTS = 200


def guess_from_data(phase: PhaseFunctions, guess: PhaseGuess) -> PhaseGuess:
    """Each state without a guess follows any data that measure it as it is."""
    lines, sample = dict[int, tuple[Floats, Floats]](), phase.model.sample[phase.y]
    unguessed = [
        phase.states.definitions[name].guess is None for name, _ in phase.states.components()
    ]
    for fit in phase.fits.values():
        same = (fit.model.expected[:, None] == sample).all(axis=2) & (np.ptp(sample, axis=1) > 0)
        for row, state in np.argwhere(same & unguessed & fit.weights.any(axis=1, keepdims=True)):
            known = fit.weights[row] > 0
            pairs = np.array([(fit.times - guess.t0) / (guess.tf - guess.t0), fit.values[row]])[
                :, known
            ]
            edges = np.linspace(0, pairs.shape[1], min(KNOTS, pairs.shape[1]) + 1).round()
            fractions, values = np.add.reduceat(pairs, edges[:-1].astype(int), 1) / np.diff(edges)
            if np.equal(*phase.end_bounds[0, :, state]):
                later = fractions > 0
                fractions, values = (
                    np.append(0, fractions[later]),
                    np.append(phase.end_bounds[0, 0, state], values[later]),
                )
            lines[state] = fractions, clip(values, *phase.states.bounds[:, state])

    def states(at: Floats) -> Floats:
        rows = guess.states(at)
        for state, line in lines.items():
            rows[state] = np.interp(at, *line)
        return rows

    return replace(guess, states=states) if lines else guess
