"""All that can be held at a bound: the controls, the path rows, the states and the switches."""

from __future__ import annotations

from functools import cached_property
from itertools import accumulate

import numpy as np

from ...formulation.outputs import nudged
from ...support.arrays import Flags, Floats, Indices, finite
from ...transcription.grid import KINDS, NONE, OFF, Arcs
from ..iterate import PhaseIterate
from ..jumps.contacts import Contacts, gradient

# A curvature this far below the slope is rounding, or the noise of finite differences.
LINEAR = 1e-6
# A limit is active if its relative multiplier exceeds its relative slack and this noise level.
DECISIVE = 1e-5
# Only a limit this near to its bound, relative to its size, can be active.
NEAR = 1e-2
# A limit without a control is active within this of its bound, relative to its size.
ON_BOUND = 1e-6
# With the controls on their own grid, any limit is active within this.
ALONGSIDE = 1e-3


def differ(marks: Floats) -> Flags:
    """Between neighbouring columns, where NaN is equal to itself."""
    before, after = marks[..., :-1], marks[..., 1:]
    return np.asarray((before != after) & ~(np.isnan(before) & np.isnan(after)))


class Limits:
    """The limits of a phase at its collocation points, in the order of KINDS.

    `multipliers` has each one's, positive against its upper bound, relative to the
    largest term of dH/du. For a control it is minus the switching function, and for a limit that
    holds no control it is 0.
    """

    def __init__(self, phase: PhaseIterate) -> None:
        self.phase, functions = phase, phase.functions
        branching, points, branches = functions.branching, phase.mesh.size, phase.branches
        self.evaluator, self.x = phase.stand_in(phase.points, np.arange(points))
        self.count, switches = functions.controls.count, branching.count
        ends = [
            *accumulate([0, self.count, functions.path.count, functions.states.count, switches])
        ]
        #: Where each kind lies among the limits.
        self.kinds = dict(zip(KINDS, map(slice, ends[:-1], ends[1:]), strict=True))
        self.anchors = (
            branches.anchors[:, :points] if branches else np.full((switches, points), np.nan)
        )
        steady = np.concatenate(
            [functions.control_bounds, functions.path.bounds, functions.states.bounds], axis=1
        )[..., None]
        #: Shape (2, limits, N).
        self.bounds = np.concatenate(
            [steady.repeat(points, axis=2), branching.cell_bounds(self.anchors)], axis=1
        )
        arguments = branches.sizes[:switches] if branches else np.ones(switches)
        self.sizes = np.concatenate(
            [
                phase.sizes[functions.u],
                phase.row_sizes[functions.c],
                phase.sizes[functions.y],
                arguments,
            ]
        )
        bounded = ~np.isnan(self.anchors).all(axis=1, keepdims=True)
        inputs = [branching.using([functions.u.start + i]) for i in range(self.count)]
        #: Which controls each limit depends on.
        self.uses = np.concatenate(
            [
                np.eye(self.count, dtype=bool),
                functions.depends[functions.c, functions.u] & ~functions.held,
                np.zeros((functions.states.count, self.count), dtype=bool),
                bounded & np.array(inputs, dtype=bool).reshape(self.count, switches).T,
            ]
        )

    @classmethod
    def of(cls, phase: PhaseIterate) -> Limits:
        """Worked out once for each phase of a result."""
        return phase.derived(cls)

    @cached_property
    def unheld_but_active(self) -> bool:
        """Whether any limit is active at a point that does not hold it, away from the junctions."""
        grid = self.phase.grid
        held = np.vstack(
            [grid.sides(kind, own.stop - own.start) for kind, own in self.kinds.items()]
        )
        loose = (self.sides != 0) & (held == 0) & ~self.equalities[:, None]
        loose[:, grid.mesh.starts[grid.corners[1:-1]] - grid.mesh.flipped] = False
        return bool(loose.any())

    def marks(self, sides: Indices, anchors: Floats) -> Floats:
        """Numbers (limits, P) that are equal where a limit is in the same state.

        A switch that is held has its threshold, from whichever side, and a free one its anchor.
        """
        marks, own = sides.astype(float), self.kinds["switches"]
        if len(anchors):
            below, above = self.phase.functions.branching.cells(anchors)
            marks[own] = np.select([sides[own] < 0, sides[own] > 0], [below, above], anchors)
        return marks

    @cached_property
    def own_marks(self) -> Floats:
        return self.marks(self.sides, self.anchors)

    def by_arc(self, arcs: Arcs) -> Floats:
        return self.marks(np.vstack([arcs.held[kind] for kind in KINDS]), arcs.anchors)

    @cached_property
    def _slopes(self) -> tuple[Indices, Indices, Floats]:
        """The derivatives of [a, c, g] by the scaled controls: outputs, controls and values."""
        functions, (outputs, inputs) = self.phase.functions, self.evaluator.sparsity.first
        own = (inputs >= functions.u.start) & (inputs < functions.u.stop)
        controls = inputs[own] - functions.u.start
        values = finite(self.evaluator.first(self.x)[own] * self.sizes[controls, None])
        return outputs[own], controls, values

    def slopes(self, rows: Indices) -> Floats:
        """Those of some of the outputs, in increasing order, as (rows, nu, N)."""
        outputs, controls, values = self._slopes
        found, own = np.zeros((len(rows), self.count, self.x.shape[1])), np.isin(outputs, rows)
        found[rows.searchsorted(outputs[own]), controls[own]] = values[own]
        return found

    @cached_property
    def multipliers(self) -> Floats:
        phase, iterate, points = self.phase, self.phase.iterate, self.x.shape[1]
        sign = np.sign(iterate.nlp.objective_scale)
        running = np.repeat(phase.integrand_weights[:, None], points, axis=1)
        costates = phase.costates[:, phase.mesh.collocated]
        outputs, numbers, slopes = self._slopes
        terms = sign * np.vstack([costates, phase.path_multipliers, running])[outputs] * slopes
        largest, controls = np.zeros(self.count), np.zeros((self.count, points))
        np.maximum.at(largest, numbers, np.abs(finite(terms)).max(axis=1))
        np.subtract.at(controls, numbers, terms)
        cell_bounds = np.zeros(self.anchors.shape)
        if phase.frozen:
            branching, rows = phase.functions.branching, phase.layout.cell_bounds[:, :points]
            cell_bounds = (
                np.where(rows == NONE, 0.0, sign * iterate.multipliers[rows]) / phase.quadrature
            )
            arguments = branching.evaluator(branching.stand_in("arguments"))
            controls -= (
                gradient(arguments, self.x, cell_bounds)[phase.functions.u]
                * self.sizes[: self.count, None]
            )
        others = (
            np.vstack([sign * phase.path_multipliers, 0 * costates, cell_bounds])
            * self.sizes[self.count :, None]
        )
        reference = (self.uses * largest).max(axis=1, keepdims=True, initial=0.0)
        return np.vstack([controls, others]) / np.where(reference > 0, reference, np.inf)

    @cached_property
    def values(self) -> Floats:
        phase, branching = self.phase, self.phase.functions.branching
        arguments = branching.arguments(phase.points) if phase.frozen else 0 * self.anchors
        return np.concatenate(
            [
                phase.controls,
                phase.point_values[phase.functions.c],
                phase.states[:, phase.mesh.collocated],
                finite(arguments),
            ]
        )

    @cached_property
    def linear(self) -> Flags:
        """The controls in which nothing is curved, nor in any that shares a limit with them."""
        linear = self._straight() & ~self.phase.functions.held
        for limits in self.clusters if linear.any() else ():
            controls = limits[limits < self.count]
            linear[controls] = linear[controls].all()
        return linear

    def _straight(self) -> Flags:
        """The controls in which nothing is curved, here or elsewhere within their bounds."""
        functions = self.phase.functions
        linear, evaluator = np.ones(self.count, dtype=bool), self.evaluator
        exact = set(evaluator.methods.values()) == {"fused"}
        *outputs, later, earlier = evaluator.sparsity.pairs if exact else evaluator.sparsity.second
        control = later - functions.u.start
        own = (later == earlier) & (control >= 0) & (control < self.count)
        if exact:
            linear[control[own]] = False
        elif own.any():
            x = self.x.copy()  # u**3 looks linear at zero.
            x[functions.u] = nudged(
                x[functions.u], self.sizes[: self.count], functions.control_bounds
            )
            curvature = np.abs(evaluator.second(x)[own]).max(axis=1)
            slopes = np.zeros((len(functions.depends), self.count))
            slopes[self._slopes[:2]] = np.abs(self._slopes[2]).max(axis=1)
            slope = slopes[outputs[0][own], control[own]]
            flat = curvature * self.sizes[control[own]] ** 2 <= LINEAR * slope
            linear[control[own][~flat]] = False
        return linear

    @cached_property
    def free(self) -> Flags:
        """The controls that can be chosen point by point."""
        return np.asarray(
            np.less(*self.phase.functions.control_bounds) & ~self.phase.functions.held
        )

    @cached_property
    def equalities(self) -> Flags:
        return np.asarray((self.bounds[0] == self.bounds[1]).all(axis=1))

    @cached_property
    def orders(self) -> Floats:
        """How often each limit must be differentiated before each control appears in it."""
        functions, orders = self.phase.functions, np.where(self.uses, 0.0, np.inf)
        rows, states = (
            functions.depends[functions.c, functions.y] & ~functions.mixed[:, None]
        ).nonzero()
        np.minimum.at(orders[self.kinds["path"]], rows, functions.orders[states])
        orders[self.kinds["states"]] = functions.orders
        return np.where(self.free, orders, np.inf)

    @cached_property
    def clusters(self) -> list[Indices]:
        """The sets of limits that share controls. Each starts with those controls."""
        limits, controls = (self.uses & self.free).nonzero()
        ties, labels = limits, np.arange(self.count)
        for k, thrust in enumerate(self.phase.functions.thrusts, len(self.uses)):
            own = thrust.controls[self.free[thrust.controls]]
            ties, controls = np.append(ties, [k] * len(own)).astype(int), np.append(controls, own)
        # Each control takes the least label of those that it is tied to, until none changes.
        least = np.full(ties.max(initial=0) + 1, self.count)
        np.minimum.at(least, ties, labels[controls])
        while (least[ties] < labels[controls]).any():
            np.minimum.at(labels, controls, least[ties])
            np.minimum.at(least, ties, labels[controls])
        limits = np.unique(limits)
        return [limits[least[limits] == label] for label in np.unique(labels[self.free])]

    @cached_property
    def slack(self) -> Floats:
        """The relative distance from the lower and from the upper bound, (2, limits, N)."""
        return np.abs(self.values - self.bounds) / self.sizes[:, None]

    @cached_property
    def sides(self) -> Indices:
        """At each point, -1 or 1 where a limit is decidedly active, and else 0."""
        (lower, upper), near = np.clip(self.slack, DECISIVE, None), self.slack < NEAR
        sides = (near[1] & (self.multipliers > upper)) * 1 - (near[0] & (-self.multipliers > lower))
        on_bound = (self.slack[1] < ON_BOUND) * 1 - (self.slack[0] < ON_BOUND)
        sides = np.where(self.uses.any(axis=1, keepdims=True), sides, on_bound)
        if self.phase.layout.splines:  # A line meets a curved limit only here and there.
            sides = (self.slack[1] < ALONGSIDE) * 1 - (self.slack[0] < ALONGSIDE)
        sides[self.bounds[0] == self.bounds[1]] = 1
        sides[: self.count][self.off] = OFF
        return np.asarray(sides)

    @cached_property
    def thrusting(self) -> Flags:
        """The controls that make up a cone, along whose rays nothing need be curved."""
        found = np.zeros(self.count, dtype=bool)
        for thrust in self.phase.functions.thrusts:
            found[thrust.controls] = True
        return found

    @cached_property
    def off(self) -> Flags:
        """By control and point, whether its norm is zero, to within the smoothing."""
        phase, off = self.phase, np.zeros(self.phase.controls.shape, dtype=bool)
        near = max(np.sqrt(phase.iterate.treatment.norm_smoothing) / 2, ON_BOUND)
        for thrust in phase.functions.thrusts:
            lengths = thrust.lengths(phase.controls)
            size = phase.branches.sizes[thrust.row] if phase.branches else lengths.max()
            off[thrust.controls] |= lengths <= near * min(size, lengths.max())
        return off

    @property
    def any_near(self) -> bool:
        return bool((self.slack < NEAR).any() or self.off.any())

    def urge_to_thrust(self) -> float:
        """The most that H would gain from leaving zero, relative to its slope without the norm.

        It is the length of Lawden's primer vector, less one.
        """
        phase, functions = self.phase, self.phase.functions
        sign, worst = np.sign(phase.iterate.nlp.objective_scale), 0.0
        costates, x = phase.costates[:, phase.mesh.collocated], phase.points

        def hamiltonian(controls: Indices, steps: Floats) -> Floats:
            moved = x.copy()
            moved[functions.u.start + controls] += steps
            return sign * phase.hamiltonian(costates, phase.values(moved, np.arange(x.shape[1])))

        for _, controls, _ in functions.thrusts:
            step, bounds = (
                ON_BOUND * self.sizes[controls].min(),
                functions.control_bounds[:, controls, None],
            )
            # The cone is even, and so drops out of a central difference.
            slopes = (
                np.array(
                    [
                        hamiltonian(controls, -e) - hamiltonian(controls, e)
                        for e in step * np.eye(len(controls))[..., None]
                    ]
                )
                / 2
            )
            descent = np.where(np.where(slopes > 0, bounds[1], bounds[0]) == 0, 0.0, slopes)
            steepest = np.linalg.norm(descent, axis=0)
            own = self.off[controls].all(axis=0) & (steepest > 0)
            gains = hamiltonian(controls, 0 * descent) - hamiltonian(
                controls, step * descent / np.where(own, steepest, np.inf)
            )
            worst = max(worst, np.max(gains[own] / steepest[own], initial=0.0))
        return worst


def _hides_a_switch(found: Limits, held: Indices) -> bool:
    """Whether a linear control spends most of an arc that leaves it free on its two bounds."""
    phase, count = found.phase, found.count
    near = (
        (found.slack[:, :count] < NEAR) & (held[:count] == 0) & (found.linear & found.free)[:, None]
    )
    shares = phase.mesh.shares / phase.grid.spans
    lower, upper = np.add.reduceat(
        near * shares, phase.mesh.starts[phase.grid.corners[:-1]], axis=2
    )
    return bool(((np.minimum(lower, upper) > 0) & (lower + upper > 0.5)).any())


def obeys_minimum_principle(
    phase: PhaseIterate, contacts: Contacts | None, allowance: float, every_arc: bool
) -> bool:
    """Whether the Hamiltonian presses each held limit against its bound, within an allowance.

    Chattering that imitates a singular arc has almost no multiplier at all, but what there is
    has the wrong sign. `every_arc` asks for the right sign on average over each arc.
    """
    grid = phase.grid
    if grid.arcs is None or not grid.arcs.held:
        return True
    found = Limits.of(phase)
    held = np.vstack([grid.arcs.held[kind] for kind in KINDS])[:, grid.arc_of_point]
    if _hides_a_switch(found, held):
        return False
    if (held == OFF).any() and found.urge_to_thrust() > allowance:
        return False
    held[(found.bounds[0] == found.bounds[1]) | (held == OFF)] = 0
    signed = held * found.multipliers
    if contacts is not None:  # A switch that is held at a corner must not want the other side.
        own = found.kinds["switches"]
        signed[own] = np.where(held[own] != 0, np.minimum(signed[own], -contacts.incentive), 0.0)
    by_arc = np.add.reduceat(
        signed * phase.quadrature, phase.mesh.starts[grid.corners[:-1]], axis=1
    )
    return bool((signed >= -allowance).all() and not (every_arc and (by_arc < 0).any()))
