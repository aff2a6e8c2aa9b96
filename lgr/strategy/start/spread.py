"""Starts that are spread over all that a problem leaves free, and not only near its guess."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from math import isqrt

import numpy as np

from ...formulation.formulation import Formulation
from ...formulation.guess.trajectory import Curve, Guess, polyline, stacked
from ...formulation.scaling.sizes import TIGHT, Scaling
from ...support.arrays import Floats, clip
from .guesses import stretched, varied

# Every so many starts, one stays near the guess, which may well be good.
NEAR_GUESS = 3
# Where a bound is missing or loose, a start lies within so many sizes of the guess. A duration is
# multiplied or divided by up to as much.
SPREAD = 3.0
# Positive bounds that are this factor apart are covered evenly in the logarithm.
DECADES = 100.0
# A control's shape is a line through up to so many values.
MOST_KNOTS = 6


def _even_shares(number: int) -> Iterator[float]:
    """A point of a Kronecker sequence, whose first few already cover each axis of the unit cube."""
    roots = (n**0.5 for n in count(2) if isqrt(n) ** 2 != n)
    return ((0.5 + number * root) % 1 for root in roots)


def _within(shares: Floats, guess: Floats, sizes: Floats, bounds: Floats) -> Floats:
    """The values at some shares of the bounds (2, ...), or of the guess's surroundings."""
    meant = np.abs(bounds - guess) <= TIGHT * sizes
    lower, upper = np.where(meant, bounds, [guess - SPREAD * sizes, guess + SPREAD * sizes])
    with np.errstate(all="ignore"):
        geometric = lower * (upper / lower) ** shares
    return np.where(
        (lower > 0) & (upper > DECADES * lower), geometric, lower + shares * (upper - lower)
    )


def _bent(curve: Curve, changes: Floats, bounds: Floats) -> Curve:
    """A curve plus the line through some changes (knots, rows)."""
    line = polyline(changes)
    return stacked([lambda at: curve(at) + line(at).reshape(-1, len(at))], bounds)


def spread(formulation: Formulation, guess: Guess, scaling: Scaling, seed: int) -> Guess:
    """With other parameters, durations and free end values, and controls of other shapes."""
    if seed % NEAR_GUESS == 1:
        return varied(formulation, guess, scaling, seed)
    shares, random = _even_shares(seed - (seed + 1) // NEAR_GUESS), np.random.default_rng(seed)

    def anywhere(values: Floats, sizes: Floats, bounds: Floats) -> Floats:
        own = np.array([next(shares) if free else 0.0 for free in bounds[0] < bounds[1]])
        return np.asarray(clip(_within(own, values, sizes, bounds), *bounds))

    sizes = scaling.end_inputs[formulation.endpoints.s]
    parameters, phases = anywhere(guess.parameters, sizes, formulation.parameters.bounds), {}
    guess = stretched(formulation, guess, SPREAD ** (2 * next(shares) - 1)) or guess
    linked = {end for d in formulation.ends.differences if d.later.state for end in d[:2]}
    for name, phase in formulation.phases.items():
        own, sizes = guess.phases[name], scaling.inputs[name]
        ends = own.states(np.array([0.0, 1.0])).T
        moves = (
            np.array(
                [
                    anywhere(y, sizes[phase.y], b)
                    for y, b in zip(ends, phase.end_bounds, strict=True)
                ]
            )
            - ends
        )
        for end in (end for end in linked if end.phase == name):
            moves[end.side, phase.row_of(end)] = 0.0
        moves *= not phase.fits  # The data say where the states are.
        at = np.linspace(0, 1, random.integers(2, MOST_KNOTS + 1))
        guessed, bounds = own.controls(at).T, phase.control_bounds
        shape = _within(
            random.random(guessed.shape), guessed, sizes[phase.u] / SPREAD, bounds[:, None]
        )
        phases[name] = replace(
            own,
            states=_bent(own.states, moves, phase.states.bounds),
            controls=_bent(own.controls, shape - guessed, bounds),
        )
    return Guess(phases, parameters)
