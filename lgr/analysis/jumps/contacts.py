"""Points that rest against a bound of their cell, and whether they would gain by crossing it.

With the cell on the other side in place of its own, a point adds Δ more to the Lagrangian. If
the model jumps there, the sign of Δ decides. At a corner Δ = k (g - threshold) for the argument
g, so the bound's multiplier μ would become μ - k: the point is at an optimum if that pushes
it back.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hyperarray import Evaluator

from ...formulation.endpoints import ENDS
from ...formulation.jumps.branching import Branching, middle
from ...support.arrays import Flags, Floats, finite
from ...transcription.grid import NONE
from ..iterate import Iterate

# A point this near to a bound, relative to the argument's size, rests against it.
RESTING = 1e-5
# A Δ this far below the terms that it is the difference of is no jump.
CONTINUOUS = 1e-6


class Contacts(NamedTuple):
    """Each array has shape (switches, points).

    Attributes
    ----------
    incentive
        From -1 to 1: positive if crossing would lower the objective.
    beyond
        The anchor of the cell on the other side, or NaN if the model is smooth across the bound.
    """

    resting: Flags
    jump: Flags
    incentive: Floats
    beyond: Floats
    #: What the scaled objective would gain if the bound gave way by the argument's size.
    force: Floats


def branching_of(iterate: Iterate, owner: str) -> Branching:
    formulation = iterate.formulation
    return (formulation.endpoints if owner == ENDS else formulation.phases[owner]).branching


def gradient(evaluator: Evaluator, x: Floats, weights: Floats) -> Floats:
    """Of the weighted sum of the outputs, by the inputs: (n, P)."""
    (outputs, inputs), total = evaluator.sparsity.first, np.zeros(x.shape)
    np.add.at(total, inputs, finite(evaluator.first(x)) * weights[outputs])
    return total


def contacts(iterate: Iterate, owner: str) -> Contacts | None:
    """For a phase by name, or for ENDS. None if it has no cell bound."""
    nlp, layout, branching = iterate.nlp, iterate.nlp.layout, branching_of(iterate, owner)
    if owner == ENDS:
        branches, rows, static = (
            layout.end_branches,
            layout.end_cell_bounds,
            np.ones(branching.count, bool),
        )
    else:
        own = layout.phases[owner]
        branches, rows, static = (
            own.branches,
            own.cell_bounds,
            iterate.formulation.phases[owner].static,
        )
    if branches is None or (rows == NONE).all():
        return None
    nlp.visit(iterate.run.x)
    block = nlp.blocks_of[owner][0]
    x, count = block.x, block.x.shape[1]
    multipliers = np.where(
        rows == NONE, 0.0, (iterate.run.multipliers / nlp.constraint_scale)[rows]
    )
    force = np.abs(multipliers) * branches.sizes[: len(rows), None]
    at_end = np.zeros(len(rows), dtype=bool)
    if owner != ENDS:  # The point next to the phase's open end stands in for that too.
        flipped = layout.phases[owner].grid.mesh.flipped
        site, point = (count, 0) if flipped else (-1, count - 1)
        free = np.less(*branches.cell_bounds[..., site])
        force[:, point] += force[:, site] * free
        at_end = free & (force[:, site] > RESTING)
    rows, anchors = rows[:, :count], branches.anchors[:, :count]
    of_arguments = branching.evaluator(branching.stand_in("arguments"))
    arguments, cells = of_arguments.values(x), branching.cell_bounds(anchors)
    upper = np.abs(cells[1] - arguments) < np.abs(cells[0] - arguments)
    thresholds, sides = np.where(upper, cells[1], cells[0]), np.where(upper, 1, -1)
    near = np.abs(thresholds - arguments) < RESTING * branches.sizes[: len(rows), None]
    if at_end.any():
        near[at_end, point] = True
    found = Contacts(
        near & (rows != NONE),
        np.zeros(near.shape, bool),
        0 * sides - 1.0,
        anchors.copy(),
        force[:, :count],
    )
    weights, sizes = block.weights(iterate.run.multipliers, 1.0), block.sizes[:, None]
    for i in np.flatnonzero(found.resting.any(axis=1)):
        # A switch that is the same at all points has one bound, and they cross together.
        at = np.arange(count) if static[i] else np.flatnonzero(found.resting[i])
        step = sides[i, at] * 1e-10 * (np.abs(thresholds[i, at]) + branches.sizes[i])
        found.beyond[i, at] = middle(branching.switches[i].cell(thresholds[i, at] + step))
        here, there, w = x[:, at], x[:, at].copy(), weights[:, at]
        there[block.width + i] = found.beyond[i, at]
        with np.errstate(all="ignore"):
            values = [w * block.evaluator.values(z) for z in (here, there)]
            slopes = [gradient(block.evaluator, z, w) * sizes for z in (here, there)]
            normal = gradient(of_arguments, here, np.eye(len(rows))[:, [i]]) * sizes
            k = np.nan_to_num(
                ((slopes[1] - slopes[0]) * normal).sum(axis=0) / (normal**2).sum(axis=0)
            )
        delta = (values[1] - values[0]).sum(axis=0) - k * (arguments - thresholds)[i, at]
        terms = np.abs(values).sum(axis=(0, 1)) + np.abs(k) * branches.sizes[i]
        mu = multipliers[i, at]
        if static[i]:
            k, delta, terms, mu = k.sum(), delta.sum(), terms.sum(), mu[0]
        found.jump[i, at] = jump = ~(np.abs(delta) <= CONTINUOUS * terms)
        smooth = ~jump & (np.abs(k) <= CONTINUOUS * np.abs(mu))
        found.beyond[i, at] = np.where(smooth, np.nan, found.beyond[i, at])
        at_corner = sides[i, at] * (mu - k) / (np.abs(mu) + np.abs(k) + 1e-300)
        found.incentive[i, at] = np.where(jump, np.where(delta < 0, 1.0, -1.0), at_corner)
    return found
