"""Typical sizes of the variables, the rows and the objective.

Every size comes from the problem's own numbers, so a change of units changes nothing.
A bound only ever caps a size, so a loose one does no harm. In order of preference, a
variable's size is the user's `scale`, its guess, how far its rate would move it, the amount
that would move another state by that state's size, its bound, and 1.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from hyperarray import Evaluator
from hyperarray.backend import SAMPLES

from ..arrays import Flags, Floats, clip, finite
from .formulation import Formulation
from .guess import Guess
from .outputs import NUDGE, nudged
from .phase import FINISH, FRACTION, START, PhaseFunctions

# Probes lie this far from the guess, as a share of its range, or of the size if it is zero.
PROBE = 0.3
# A control is used in bursts, so its peak is some way above the mean that does the work.
PEAK_TO_MEAN = 16.0
# A bound within this factor of an estimate says something too, and the two are averaged.
TIGHT = 1000.0
# How far a guess may be taken to understate a size.
UNDERSTATEMENT = 100.0
# A value this far below its size on the last mesh is the solver's noise around zero.
NOISE = 1e-6
# A phase this much shorter than its last size has vanished, and its times keep that size.
VANISHED = 1e-4
# The fractions at which a guess is looked at, unless it comes from a mesh.
DENSE = np.linspace(0, 1, 129)


@dataclass(frozen=True)
class Scaling:
    """Sizes, all powers of two so that scaling is exact.

    Attributes
    ----------
    inputs, outputs
        By phase, for each input and output of its `PhaseFunctions`.
    end_inputs, end_outputs
        The same for the `EndpointFunctions`, whose first output is the objective.
    """

    inputs: dict[str, Floats]
    outputs: dict[str, Floats]
    end_inputs: Floats
    end_outputs: Floats

    def flat(self) -> Floats:
        return np.concatenate([*self.inputs.values(), *self.outputs.values(), self.end_outputs])


def _power_of_two(sizes: Floats) -> Floats:
    usable = np.isfinite(sizes) & (sizes > 1e-150) & (sizes < 1e150)
    return np.asarray(np.exp2(np.rint(np.log2(np.where(usable, sizes, 1.0)))))


def _typical(samples: Floats) -> Floats:
    """Each row's upper quartile in magnitude, which one outlier does not move."""
    sizes = np.abs(finite(samples))
    sizes.sort(axis=1)
    quartile = sizes[:, 3 * samples.shape[1] // 4]
    return np.where(quartile > 0, quartile, sizes[:, -1])


def _probe(
    evaluator: Evaluator, centre: Floats, reach: Floats, bounds: Floats
) -> tuple[Floats, Floats]:
    """Typical magnitudes of the values (m,) and of the Jacobian (m, n) around `centre`."""
    values, slopes = (
        np.zeros(evaluator.model.outputs),
        np.zeros((evaluator.model.outputs, len(centre))),
    )
    for x in (nudged(centre, reach, bounds), centre):
        with suppress(Exception):  # A model may refuse points that the solver never visits.
            values = _typical(evaluator.values(x))
            slopes[tuple(evaluator.sparsity.first)] = _typical(evaluator.first(x))
            break
    return values, slopes


def _reach(centre: Floats, sizes: Floats) -> Floats:
    """How far to probe. A large constant, such as a planet's radius, is barely moved."""
    magnitude = np.abs(centre).max(axis=1)
    offset = magnitude > PROBE * sizes
    return np.where(
        offset, np.maximum(PROBE * np.ptp(centre, axis=1), NUDGE * sizes), PROBE * sizes
    )


class _PhaseSizes:
    """Spreads known sizes to unknown ones, which are 0, through the dynamics."""

    def __init__(
        self, phase: PhaseFunctions, guess: Guess, previous: Floats | None, expected: Floats | None
    ) -> None:
        own = guess.phases[phase.name]
        self.phase, self.centre = phase, phase.along(own, guess.parameters)
        self.misfits = phase.misfit_sizes(own, guess.parameters)
        at = DENSE if own.knots is None else own.knots
        dense = phase.inputs(own.states(at), own.controls(at), guess.parameters, 0, 0, 0)
        self.sizes = np.abs(dense).max(axis=1)
        earlier = expected if previous is None else previous
        duration = own.tf - own.t0
        if earlier is not None:
            self.sizes[self.sizes < NOISE * earlier] = 0.0
            duration = duration if duration > VANISHED * earlier[START] else earlier[START]
        ends = np.abs(clip(0.0, phase.end_bounds[:, 0], phase.end_bounds[:, 1])).max(axis=0)
        self.sizes[phase.y] = np.maximum(self.sizes[phase.y], ends)
        self.sizes[[START, FINISH, FRACTION]] = *[duration or abs(own.tf) or 1.0] * 2, 1.0
        self.caps = np.abs(phase.bounds).max(axis=0)
        self.sizes[(self.caps == 0) & (self.sizes == 0)] = 1.0
        groups = (phase.states, phase.controls, phase.parameters)
        given = np.concatenate([*(g.scales for g in groups), np.full(3, np.nan)])
        angles = phase.u.start + np.flatnonzero(phase.periods)
        given[angles] = np.where(
            np.isnan(given[angles]), phase.periods[phase.periods > 0] / (2 * np.pi), given[angles]
        )
        #: The sizes that were given or that come from a solution, which no estimate changes.
        self.trusted = ~np.isnan(given) | (previous is not None)
        self.sizes = np.where(np.isnan(given), self.sizes, given)
        if previous is None:
            self._estimate()
        else:
            self._keep(previous)

    def _estimate(self) -> None:
        self.probe()
        self._correct_understatement()
        while (unknown := self.sizes == 0).any():
            self._extend(unknown)
            self.probe()
        self._toward_bounds()

    def _keep(self, previous: Floats) -> None:
        """What has stayed at zero keeps its size, unless the dynamics show that it was too large.

        A control may only seem to be zero, beside a size at which it would dwarf the states.
        """
        unknown = self.sizes == 0
        self.sizes[unknown] = previous[unknown]
        self.probe()
        unknown[: self.phase.u.start] = False
        if unknown.any():
            needed = UNDERSTATEMENT * self.control_authority(self.sizes[self.phase.y])
            if (smaller := unknown & (needed > 0) & (needed < self.sizes)).any():
                self.sizes[smaller] = needed[smaller]
                self.probe()

    def probe(self) -> None:
        reach = _reach(self.centre, self.sizes)
        reach[START:] = 0.0
        self.values, self.slopes = _probe(
            self.phase.evaluator, self.centre, reach, self.phase.bounds
        )

    def excursion(self) -> Floats:
        """How far each state's rate carries it before decay or oscillation turns it back."""
        coupling, excursion = self.slopes[self.phase.a, self.phase.y], np.zeros(len(self.sizes))
        turns = np.sqrt(coupling * coupling.T).max(axis=1)
        excursion[self.phase.y] = self.values[self.phase.a] / np.maximum(turns, 1.0)
        return excursion

    def control_authority(self, least: Floats | None = None) -> Floats:
        """The least amount of each input that moves some state by its size, or 0.

        It must also outweigh the state's rate, or some other `least` amount.
        """
        states = self.sizes[self.phase.y]
        least = self.values[self.phase.a] if least is None else least
        needed = np.maximum(states, least)[states > 0, None]
        effect = (self.slopes[self.phase.a][states > 0] / needed).max(axis=0, initial=0.0)
        amounts = np.divide(1.0, effect, out=np.zeros(len(effect)), where=effect > 0)
        amounts[self.phase.u] *= PEAK_TO_MEAN
        return amounts

    def _toward_bounds(self) -> None:
        controls = self.phase.u
        sizes, caps = self.sizes[controls], self.caps[controls]
        meant = (caps <= TIGHT * sizes) & (caps > sizes) & ~self.trusted[controls]
        sizes[meant] = np.sqrt(sizes[meant] * caps[meant])

    def _correct_understatement(self) -> None:
        """A state or a control that starts near zero need not stay there."""
        needed = self.excursion()
        needed[self.phase.u] = self.control_authority()[self.phase.u]
        raised = np.minimum(np.minimum(needed, self.caps), UNDERSTATEMENT * self.sizes)
        self.sizes = np.where(self.trusted, self.sizes, np.maximum(self.sizes, raised))

    def _extend(self, unknown: Flags) -> None:
        controls = np.zeros(len(unknown))
        controls[self.phase.y.stop :] = 1.0
        bounded = np.where(np.isfinite(self.caps), self.caps, 0.0)
        for estimate in (
            self.excursion(),
            self.control_authority(),
            bounded * controls,
            bounded,
            controls,
        ):
            if (found := unknown & (estimate > 0)).any():
                self.sizes[found] = np.minimum(estimate, self.caps)[found]
                return
        self.sizes[unknown] = 1.0

    def output_sizes(self, inputs: Floats) -> Floats:
        """A defect has its state's size; a constraint its change over the inputs' sizes."""
        phase = self.phase
        sizes = (self.slopes * inputs).max(axis=1)
        sizes[phase.a] = inputs[phase.y]
        fixed = np.abs(clip(0.0, *phase.integrals.bounds))
        sizes[phase.g] = np.maximum(self.values[phase.g], fixed)
        sizes[len(sizes) - len(self.misfits) :] = self.misfits
        return _power_of_two(sizes)


def _share_along_links(formulation: Formulation, found: dict[str, _PhaseSizes]) -> None:
    """A state that is large in one phase must get there in those linked to it."""
    links = [d[:2] for d in formulation.ends.all_differences if d.later.state is not None]
    limits = {name: UNDERSTATEMENT * own.sizes for name, own in found.items()}
    for ends in links + links[::-1]:
        rows = [(end.phase, formulation.phases[end.phase].row_of(end)) for end in ends]
        largest = max(found[name].sizes[row] for name, row in rows)
        for name, row in rows:
            if not found[name].trusted[row]:
                found[name].sizes[row] = min(largest, limits[name][row])


def find_scaling(
    formulation: Formulation,
    guess: Guess,
    previous: Scaling | None = None,
    expected: Scaling | None = None,
) -> Scaling:
    """The sizes around a guess. With `previous`, the guess is a solution and is believed.

    With `expected` it is a solution of another problem, whose noise says nothing of sizes.
    """
    ends, phases = formulation.endpoints, formulation.phases
    found = {
        name: _PhaseSizes(
            phase, guess, *(s.inputs[name] if s else None for s in (previous, expected))
        )
        for name, phase in phases.items()
    }
    if previous is None:
        _share_along_links(formulation, found)
    parameters = np.min([found[name].sizes[phase.s] for name, phase in phases.items()], axis=0)
    inputs, outputs, end_inputs = {}, {}, np.empty(ends.bounds.shape[1])
    for name, phase in phases.items():
        found[name].sizes[phase.s] = parameters
        sizes = inputs[name] = _power_of_two(found[name].sizes)
        outputs[name], slots = found[name].output_sizes(sizes), ends.slots[name]
        end_inputs[slots.initial] = end_inputs[slots.final] = sizes[phase.y]
        end_inputs[slots.times], end_inputs[slots.integrals] = sizes[START], outputs[name][phase.g]
        end_inputs[ends.s] = sizes[phase.s]
    centre = np.repeat(ends.inputs(guess)[:, None], SAMPLES, axis=1)
    _, slopes = _probe(ends.evaluator, centre, _reach(centre, end_inputs), ends.bounds)
    movable = ends.bounds[0] < ends.bounds[1]
    for slots in ends.slots.values():
        movable[slots.integrals] = True
    end_outputs = (slopes * end_inputs * movable).max(axis=1)
    return Scaling(inputs, outputs, end_inputs, _power_of_two(end_outputs))
