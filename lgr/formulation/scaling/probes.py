"""The magnitudes of a model's values and slopes near a guess, from which the sizes are found."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from hyperarray import Evaluator
from hyperarray.backend import SAMPLES

from ...support.arrays import Floats, Indices, finite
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


class Slopes:
    """A Jacobian's magnitudes as its entries, since a dense one would grow with the square."""

    def __init__(self, rows: Indices, columns: Indices, values: Floats, shape: tuple[int, ...]):
        self.rows, self.columns, self.values, self.shape = rows, columns, values, shape

    @classmethod
    def of(cls, matrix: Floats) -> Slopes:
        rows, columns = matrix.nonzero()
        return cls(rows, columns, matrix[rows, columns], matrix.shape)

    def dense(self, first: int, stop: int) -> Floats:
        """Some of the rows."""
        own, found = (
            (self.rows >= first) & (self.rows < stop),
            np.zeros((stop - first, self.shape[1])),
        )
        found[self.rows[own] - first, self.columns[own]] = self.values[own]
        return found

    def sums(self, terms: Floats) -> Floats:
        """By row, of a term for each entry."""
        return np.bincount(self.rows, terms, self.shape[0]).astype(float)

    def largest(self, terms: Floats, by_column: bool = False) -> Floats:
        """The same for the largest."""
        found = np.zeros(self.shape[by_column])
        np.maximum.at(found, self.columns if by_column else self.rows, terms)
        return found

    def mirrored(self, count: int) -> Floats:
        """For each entry of the leading square of this size, that of its transpose. Else 0."""
        keys, mirrors = self.rows * count + self.columns, self.columns * count + self.rows
        own, found = (np.maximum(self.rows, self.columns) < count).nonzero()[0], 0 * self.values
        order = own[keys[own].argsort()]
        places = order[np.minimum(keys[order].searchsorted(mirrors[own]), len(own) - 1)]
        found[own] = np.where(keys[places] == mirrors[own], self.values[places], 0.0)
        return found


def probe_around(
    evaluator: Evaluator, centre: Floats, reach: Floats, bounds: Floats
) -> tuple[Floats, Slopes]:
    """Typical magnitudes of the values (m,) and of the Jacobian (m, n) around `centre`."""
    rows, columns = evaluator.sparsity.first
    values, slopes = np.zeros(evaluator.model.outputs), np.zeros(len(rows))
    for x in (nudged(centre, reach, bounds), centre):
        with suppress(Exception):  # A model may refuse points that the solver never visits.
            values = typical(evaluator.values(x))
            slopes = typical(evaluator.first(x))
            break
    return values, Slopes(rows, columns, slopes, (len(values), len(centre)))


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
