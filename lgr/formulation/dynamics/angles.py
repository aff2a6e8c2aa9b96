"""Controls that are angles: the model is periodic in them, and they may go right round.

Bounds a whole turn apart restrict nothing, but an optimiser comes to rest on them. So they are
set aside, and the solution is brought back within them at the end.
"""

from __future__ import annotations

from contextlib import suppress
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from hyperarray import Evaluator
from hyperarray.backend import Piecewise

from ...support.arrays import Floats, Indices, clip

# What is tried for code that cannot be recorded.
USUAL_PERIODS = (2 * np.pi, 360.0)


class Twin(NamedTuple):
    """Two inputs for which (mirror - polar, azimuth + half_turn) is as (polar, azimuth)."""

    polar: int
    mirror: float
    azimuth: int
    half_turn: float


def _same(evaluator: Evaluator, here: Floats, there: Floats) -> bool:
    with suppress(Exception):  # The model may refuse to go round.
        values, again = evaluator.values(here), evaluator.values(there)
        return bool(
            (np.abs(again - values) <= 1e-9 * np.abs(values).max(axis=1, keepdims=True)).all()
        )
    return False


def period_of(row: int, bounds: Floats, evaluator: Evaluator, pieces: Piecewise) -> float:
    """The period of a model in one input with these bounds, or 0 if it is no such angle."""
    candidates = [2 * np.pi / min(found)] if (found := pieces.frequencies(row)) else []
    if any(switch.argument == pieces.graph.node("input", (), row) for switch in pieces.switches):
        return 0.0
    model, span = evaluator.model, (bounds[1] - bounds[0]) * (1 + 1e-9)
    hidden = any(row in code.inputs for code in pieces.opaque)
    for period in (*candidates, *USUAL_PERIODS * hidden):
        if span < period:
            continue
        # Pairs of points a turn apart, all round the circle and as far as may be within the bounds.
        start = clip(-period, bounds[0], max(bounds[1] - 2 * period, bounds[0]))
        here, count = model.sample.copy(), model.sample.shape[1]
        here[row] = start + np.linspace(0, 1, count) * (
            period if not hidden else min(period, max(span - period, 0))
        )
        there = here.copy()
        there[row] += period
        if np.ptp(here[row]) >= period / 2 and _same(evaluator, here, there):
            return period
    return 0.0


def still_angles(evaluator: Evaluator, x: Floats, turns: Floats, twins: list[Twin]) -> bool:
    """Whether each input's period in `turns`, and the twins, hold near other inputs x too."""
    angles = np.flatnonzero(turns)
    x = x.copy()
    x[angles] = turns[angles, None] * np.linspace(-0.45, 0.4, x.shape[1])
    others = [x + np.eye(len(x))[:, [row]] * turns[row] for row in angles]
    return all(_same(evaluator, x, y) for y in (*others, *(_renamed(x, twin) for twin in twins)))


def _renamed(x: Floats, twin: Twin) -> Floats:
    other = x.copy()
    other[twin.polar] = twin.mirror - x[twin.polar]
    other[twin.azimuth] += twin.half_turn
    return other


def twin_directions(rows: Indices, periods: Floats, evaluator: Evaluator) -> list[Twin]:
    """The pairs among some angles that name each direction twice, as latitude and longitude do."""
    x, found = evaluator.model.sample.copy(), []
    x[rows] = periods[:, None] * np.random.default_rng(0).uniform(
        -0.5, 0.5, (len(rows), x.shape[1])
    )
    for (i, j), mirror in product(permutations(range(len(rows)), 2), (0.0, 0.5)):
        twin = Twin(int(rows[i]), mirror * periods[i], int(rows[j]), periods[j] / 2)
        if _same(evaluator, x, _renamed(x, twin)):
            found.append(twin)
    return found
