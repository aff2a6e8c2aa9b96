"""The magnitudes of a model's values and slopes near a guess, from which the sizes are found."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from hyperarray import Evaluator
from hyperarray.backend import SAMPLES

from ...support.arrays import Floats, finite
from ..guess.trajectory import PhaseGuess
from ..jumps.timeline import Scanner
from ..outputs import NUDGE, nudged
from ..phase import PhaseFunctions

# Probes lie this far from the guess, as a share of its range, or of the size if it is zero.
PROBE = 0.3
# The fractions at which a guess is looked at, unless it comes from a mesh.
DENSE = np.linspace(0, 1, 129)
# Short events are sampled at up to so many of their knots.
MOST_KNOTS = 1000


def typical(samples: Floats) -> Floats:
    """Each row's upper quartile in magnitude, which one outlier does not move."""
    sizes = np.abs(finite(samples))
    sizes.sort(axis=1)
    quartile = sizes[:, 3 * samples.shape[1] // 4]
    return np.where(quartile > 0, quartile, sizes[:, -1])


def probe_around(
    evaluator: Evaluator, centre: Floats, reach: Floats, bounds: Floats
) -> tuple[Floats, Floats]:
    """Typical magnitudes of the values (m,) and of the Jacobian (m, n) around `centre`."""
    values, slopes = (
        np.zeros(evaluator.model.outputs),
        np.zeros((evaluator.model.outputs, len(centre))),
    )
    for x in (nudged(centre, reach, bounds), centre):
        with suppress(Exception):  # A model may refuse points that the solver never visits.
            values = typical(evaluator.values(x))
            slopes[tuple(evaluator.sparsity.first)] = typical(evaluator.first(x))
            break
    return values, slopes


def mean_values(
    phase: PhaseFunctions, guess: PhaseGuess, parameters: Floats, scanner: Scanner
) -> Floats | float:
    """The outputs' mean magnitudes over short events in time, of which probes see the tails."""
    timeline = scanner(guess.t0, guess.tf, parameters)
    if not len(timeline.knots):
        return 0.0
    duration, knots = guess.tf - guess.t0, timeline.knots
    short = (timeline.spacings < duration / SAMPLES) & (guess.t0 < knots) & (knots < guess.tf)
    if not short.any():
        return 0.0
    fractions = (knots[short][:: short.sum() // MOST_KNOTS + 1] - guess.t0) / duration
    at = np.union1d(fractions, DENSE[1:-1])
    x = phase.inputs(guess.states(at), guess.controls(at), parameters, guess.t0, guess.tf, at)
    with suppress(Exception):
        return np.asarray(np.trapezoid(np.abs(finite(phase.evaluator.values(x))), at))
    return 0.0


def terms_on_bounds(phase: PhaseFunctions, x: Floats, inputs: Floats, near: Floats) -> Floats:
    """The sum of each path inequality's terms where a solution is `near` its bound, or inf.

    A distance from a small obstacle is large almost everywhere, but it is there that it counts.
    """
    (lower, upper), (outputs, columns) = phase.path.bounds, phase.evaluator.sparsity.first
    terms = np.zeros(phase.model.outputs)
    with suppress(Exception):
        values = phase.evaluator.values(x)[phase.c]
        margins = np.minimum(values - lower[:, None], upper[:, None] - values)
        if (active := (lower < upper) & (margins.min(axis=1) < near)).any():
            points, nearest = np.unique(margins.argmin(axis=1), return_inverse=True)
            own = np.flatnonzero(np.isin(outputs, phase.c.start + np.flatnonzero(active)))
            slopes = phase.evaluator.first(np.ascontiguousarray(x[:, points]))
            slopes = np.abs(slopes[own, nearest[outputs[own] - phase.c.start]])
            np.add.at(terms, outputs[own], slopes * inputs[columns[own]])
    return np.where(terms > 0, terms, np.inf)[phase.c]


def reach_of(centre: Floats, sizes: Floats) -> Floats:
    """How far to probe. A large constant, such as a planet's radius, is barely moved."""
    least, most, usual = centre.min(axis=1), centre.max(axis=1), PROBE * sizes
    offset = np.maximum(most, -least) > usual
    return np.where(offset, np.maximum(PROBE * (most - least), NUDGE * sizes), usual)
