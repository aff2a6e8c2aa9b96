"""Typical sizes of the variables, the rows and the objective.

Every size comes from the problem's own numbers, so a change of units changes nothing.
A bound only ever caps a size, so a loose one does no harm. In order of preference, a
variable's size is the user's `scale`, its guess, how far its rate would move it, the amount
that would move another state by that state's size, its bound, and 1.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from hyperarray.backend import SAMPLES

from ...support.arrays import Flags, Floats, clip
from ..dynamics.algebraic import algebraic_rows, equation_slopes, responses
from ..formulation import Formulation
from ..guess.trajectory import Guess
from ..jumps.timeline import Scanner
from ..phase import FINISH, FRACTION, HIGHEST_ORDER, START, PhaseFunctions
from .probes import DENSE, Slopes, mean_values, probe_around, reach_of, terms_on_bounds, typical

# A control is used in bursts, so its peak is some way above the mean that does the work.
PEAK_TO_MEAN = 16.0
# A bound within this factor of an estimate says something too, and the two are averaged.
TIGHT = 1000.0
# How far a guess may be taken to understate a size.
UNDERSTATEMENT = 100.0
# What steers a state is too small if it could move it by only this share of what the guess does.
SUPPLIED = 0.03
# A value this far below its size on the last mesh is the solver's noise around zero.
NOISE = 1e-6
# A size that is out by more than this factor has misled whatever rests on it.
MISJUDGED = 1e3
# A phase this much shorter than its last size has vanished, and its times keep that size.
VANISHED = 1e-4
# A row with more like terms than this, as a sum over a fleet has, is sized by their sum.
FEW_TERMS = 8
# A vector of so many components has a meaningful median.
MANY_COMPONENTS = 10
# The size of an input that is no variable, and that no probe should move.
UNVARIED = 2.0**-400
# The shares of a linear estimate at which the model is asked whether it holds.
SHARES = 10.0 ** -np.arange(16)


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


def power_of_two(sizes: Floats) -> Floats:
    usable = np.isfinite(sizes) & (sizes > 1e-150) & (sizes < 1e150)
    return np.asarray(np.exp2(np.rint(np.log2(np.where(usable, sizes, 1.0)))))


class _PhaseSizes:
    """Spreads known sizes to unknown ones, which are 0, through the dynamics."""

    def __init__(
        self,
        phase: PhaseFunctions,
        guess: Guess,
        previous: Floats | None,
        expected: Floats | None,
        noise: float,
        scanner: Scanner,
    ) -> None:
        own = guess.phases[phase.name]
        self.phase, self.centre = phase, phase.along(own, guess.parameters)
        self.misfits = phase.misfit_sizes(own, guess.parameters)
        self.of_events = mean_values(phase, own, guess.parameters, scanner)
        at = DENSE if own.knots is None else own.knots
        dense = phase.inputs(own.states(at), own.controls(at), guess.parameters, own.t0, own.tf, at)
        self.solution = None if previous is None else dense
        self.sizes = np.abs(dense).max(axis=1)
        self.travel = np.ptp(dense[phase.y], axis=1)
        earlier = expected if previous is None else previous
        duration = own.tf - own.t0
        if earlier is not None:
            noisy = np.flatnonzero((self.sizes < noise * earlier)[: phase.s.stop])
            self.sizes[noisy] = self.centre[noisy] = 0.0
            duration = duration if duration > VANISHED * earlier[START] else earlier[START]
        ends = np.abs(clip(0.0, phase.end_bounds[:, 0], phase.end_bounds[:, 1])).max(axis=0)
        self.sizes[phase.y] = np.maximum(self.sizes[phase.y], ends)
        self.sizes[[START, FINISH, FRACTION]] = *[duration or abs(own.tf) or 1.0] * 2, 1.0
        self.caps = np.abs(phase.bounds).max(axis=0)
        self.sizes[(self.caps == 0) & (self.sizes == 0)] = 1.0
        groups = (phase.states, phase.controls, phase.parameters)
        signals = np.full(phase.signals.width, UNVARIED)
        given = np.concatenate([*(g.scales for g in groups), signals, np.full(3, np.nan)])
        angles = phase.u.start + np.flatnonzero(phase.periods)
        given[angles] = np.where(
            np.isnan(given[angles]), phase.periods[phase.periods > 0] / (2 * np.pi), given[angles]
        )
        #: The sizes that were given or that come from a solution, which no estimate changes.
        self.given = ~np.isnan(given)
        self.trusted = self.given | (previous is not None)
        self.sizes = np.where(np.isnan(given), self.sizes, given)

    def _fill(self) -> None:
        self.probe()
        self._correct_understatement()
        while (unknown := self.sizes == 0).any():
            self._extend(unknown)
            self.probe()

    def estimate(self) -> None:
        self._fill()
        if self._supply_needs():
            self.probe()
        for _ in range(HIGHEST_ORDER):  # A value that is dwarfed by its motion is as good as zero.
            motion = np.minimum(self.excursion(), self.caps)
            if not (dwarfed := (motion > UNDERSTATEMENT * self.sizes) & ~self.trusted).any():
                break
            self.sizes[dwarfed] = motion[dwarfed]
            self.probe()
        if self._even_out_components():
            self.probe()
        self._toward_bounds()

    def keep(self, previous: Floats) -> None:
        """What has stayed at zero keeps its size, unless the dynamics show that it was too large.

        A control may only seem to be zero, beside a size at which it would dwarf the states.
        """
        unknown, moving = self.sizes == 0, slice(self.phase.u.stop)
        if unknown.any() and (MISJUDGED * self.sizes < previous)[moving][~unknown[moving]].any():
            self._fill()  # All has shrunk, and what it used to be says nothing.
            previous = np.minimum(previous, self.sizes)
        self.sizes[unknown] = previous[unknown]
        self.probe()
        unknown[: self.phase.u.start] = False
        if unknown.any():
            needed = UNDERSTATEMENT * self.control_authority(self.sizes[self.phase.y])
            if (smaller := unknown & (needed > 0) & (needed < self.sizes)).any():
                self.sizes[smaller] = needed[smaller]
                self.probe()
        # A rate is the difference of its terms, and cannot be known better than they are.
        y, slopes = self.phase.y, self.slopes
        terms = slopes.values * np.append(self.sizes[:START], np.zeros(-START))[slopes.columns]
        least = NOISE * slopes.sums(terms)[self.phase.a] / self._turns()
        self.sizes[y] = np.where(self.given[y], self.sizes[y], np.maximum(self.sizes[y], least))

    def probe(self) -> None:
        reach = reach_of(self.centre, self.sizes)
        reach[self.phase.s.stop :] = 0.0
        self.values, self.slopes = probe_around(
            self.phase.evaluator, self.centre, reach, self.phase.bounds
        )
        tails = self.of_events > UNDERSTATEMENT * self.values
        self.values = np.where(tails, self.of_events, self.values)
        if self.phase.algebraic.any():
            equations, variables = algebraic_rows(self.phase)
            dense, (own, answers) = self.slopes.dense(0, len(self.values)), self.on_equations
            dense[equations] = np.where(own > 0, own, dense[equations])
            dense[self.phase.a] += dense[self.phase.a, variables] @ answers
            self.slopes = Slopes.of(dense)

    @cached_property
    def on_equations(self) -> list[Floats]:
        """The typical slopes of the algebraic equations, and the responses of their variables.

        They are not probed, since a steep equation says nothing away from its solutions.
        """
        found = (slopes(self.phase, self.centre) for slopes in (equation_slopes, responses))
        return [typical(own.reshape(len(own), -1).T).reshape(own.shape[1:]) for own in found]

    def _turns(self) -> Floats:
        slopes, count = self.slopes, self.phase.states.count
        return np.sqrt(
            np.maximum(slopes.largest(slopes.values * slopes.mirrored(count))[:count], 1)
        )

    def excursion(self) -> Floats:
        """How far each state's rate carries it before decay or oscillation turns it back."""
        excursion = np.zeros(len(self.sizes))
        excursion[self.phase.y] = self.values[self.phase.a] / self._turns()
        return excursion

    def control_authority(self, least: Floats | None = None) -> Floats:
        """The least amount of each input that moves some state by its size, or 0.

        It must also outweigh the state's rate, or some other `least` amount.
        """
        states = self.sizes[self.phase.y]
        least = self.values[self.phase.a] if least is None else least
        needed, slopes = np.full(len(self.values), np.inf), self.slopes
        needed[self.phase.a] = np.where(states > 0, np.maximum(states, least), np.inf)
        effect = slopes.largest(slopes.values / needed[slopes.rows], by_column=True)
        amounts = np.divide(1.0, effect, out=np.zeros(len(effect)), where=effect > 0)
        amounts[self.phase.u] *= PEAK_TO_MEAN
        return amounts

    def pull(self) -> Floats:
        """The least amount of each input that changes some integrand by its own value, or 0."""
        values = self.values[self.phase.g, None]
        slopes = self.slopes.dense(self.phase.g.start, len(self.values))
        effect = (slopes / np.where(values > 0, values, np.inf)).max(axis=0, initial=0)
        amounts = np.divide(1.0, effect, out=np.zeros(len(effect)), where=effect > 0)
        # A slope that happens to be small says nothing where the curvature soon takes over.
        for i in np.flatnonzero((amounts > 0) & (self.sizes == 0)).tolist():
            x = np.repeat(self.centre[:, [SAMPLES // 2]], len(SHARES), axis=1)
            x[i] = clip(x[i] + amounts[i] * SHARES, *self.phase.bounds[:, i])
            with suppress(Exception):
                reached = np.abs(self.phase.evaluator.values(x)[self.phase.g])
                modest = ((reached <= UNDERSTATEMENT * values) | (values == 0)).all(axis=0)
                amounts[i] *= SHARES[modest.argmax()]
        return amounts

    def _supply_needs(self) -> bool:
        """Where the guess moves a state, whatever steers it must be large enough to do so.

        Each need is handed on towards the controls. Returns whether any size was too small.
        """
        phase, sizes, raised = self.phase, self.sizes, False
        orders = np.zeros(len(sizes))
        orders[phase.y], orders[phase.u.stop :] = phase.orders.min(axis=1, initial=np.inf), np.inf
        needs = np.zeros(len(sizes))
        needs[phase.y] = self.travel
        for order in range(HIGHEST_ORDER, 0, -1):
            for i in np.flatnonzero((orders == order) & (needs > 0)).tolist():
                slopes = self.slopes.dense(i, i + 1)[0] * (orders < order)
                if slopes @ sizes > SUPPLIED * needs[i]:
                    steering = np.argmax(slopes * sizes, keepdims=True)
                    amounts = np.minimum(needs[i] / slopes[steering], sizes[steering])
                else:
                    steering = np.flatnonzero((slopes > 0) & ~self.trusted)
                    amounts = np.minimum(needs[i] / slopes[steering], self.caps[steering])
                    sizes[steering] = np.maximum(sizes[steering], amounts)
                    raised = True
                needs[steering] = np.maximum(needs[steering], amounts)
        return raised

    def _even_out_components(self) -> bool:
        """A node of a PDE or a link of a chain may start near zero only by chance.

        It gets the median size of its vector, as far as others of that size could drive it there.
        Only components that drive each other alike, as by diffusion, are sure to have like sizes.
        Others gain a limited factor. Returns whether any size was too small.
        """
        y, slopes = self.phase.y, self.slopes
        own, usual, vectors = self.sizes[y], np.zeros(len(self.sizes)), np.arange(max(slopes.shape))
        usual[y] = own
        for rows in self.phase.states.rows.values():
            if rows.stop - rows.start >= MANY_COMPONENTS:
                usual[rows], vectors[rows] = np.maximum(own[rows], np.median(own[rows])), rows.start
        if not (small := (usual[y] > own) & ~self.trusted[y]).any():
            return False
        drives = usual[slopes.columns] * (slopes.rows != slopes.columns)
        mutual = np.minimum(slopes.values, slopes.mirrored(len(own)))
        mutual *= vectors[slopes.rows] == vectors[slopes.columns]
        driven, sure = [slopes.sums(s * drives)[y] for s in (slopes.values, mutual)] / self._turns()
        most = np.minimum.reduce([usual[y], self.caps[y], np.maximum(UNDERSTATEMENT * own, sure)])
        own[small] = clip(driven, own, np.maximum(most, own))[small]
        return True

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
        measured = (find() for find in (self.excursion, self.control_authority, self.pull))
        for estimate in chain(measured, (bounded * controls, bounded, controls)):
            if (found := unknown & (estimate > 0)).any():
                self.sizes[found] = np.minimum(estimate, self.caps)[found]
                return
        self.sizes[unknown] = 1.0

    def output_sizes(self, inputs: Floats) -> Floats:
        """A defect has its state's size; a constraint its change over the inputs' sizes."""
        phase = self.phase
        changes = self.slopes.values * inputs[self.slopes.columns]
        sizes = np.maximum(self.slopes.largest(changes), self.slopes.sums(changes) / FEW_TERMS)
        sizes[phase.a] = inputs[phase.y]
        if self.solution is not None and phase.path.count:
            terms = terms_on_bounds(phase, self.solution, inputs, NOISE * sizes[phase.c])
            sizes[phase.c] = np.minimum(sizes[phase.c], UNDERSTATEMENT * terms)
        fixed = np.abs(clip(0.0, *phase.integrals.bounds))
        sizes[phase.g] = np.maximum(self.values[phase.g], fixed)
        sizes[len(sizes) - len(self.misfits) :] = self.misfits
        return power_of_two(sizes)


def _share_travel(formulation: Formulation, found: dict[str, _PhaseSizes]) -> None:
    """If a state is free where two phases meet, it may do in either what the guess does in one."""
    ends = formulation.ends
    links = [d[:2] for d in ends.differences if d.later.state is not None]
    links = [pair for pair in links if not any(map(ends.fixed, pair))]
    for pair in links + links[::-1]:
        rows = [(found[end.phase], formulation.phases[end.phase].row_of(end)) for end in pair]
        travel = max(own.travel[row] for own, row in rows)
        for own, row in rows:
            if not own.given[row] and travel > UNDERSTATEMENT * own.sizes[row]:
                own.sizes[row] = own.travel[row] = min(travel, own.caps[row])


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
    noise: float = NOISE,
) -> Scaling:
    """The sizes around a guess. With `previous`, the guess is a solution and is believed.

    With `expected` it is a solution of another problem, whose noise says nothing of sizes.
    Values below the share `noise` of either count as zero.
    """
    ends, phases = formulation.endpoints, formulation.phases
    found = {
        name: _PhaseSizes(
            phase,
            guess,
            previous.inputs[name] if previous else None,
            expected.inputs[name] if expected else None,
            noise,
            formulation.timelines[name],
        )
        for name, phase in phases.items()
    }
    if previous is None:
        _share_travel(formulation, found)
    for name, own in found.items():
        own.keep(previous.inputs[name]) if previous else own.estimate()
    if previous is None:
        _share_along_links(formulation, found)
    parameters = np.min([found[name].sizes[phase.s] for name, phase in phases.items()], axis=0)
    inputs, outputs, end_inputs = {}, {}, np.empty(ends.bounds.shape[1])
    for name, phase in phases.items():
        found[name].sizes[phase.s] = parameters
        sizes = inputs[name] = power_of_two(found[name].sizes)
        outputs[name], slots = found[name].output_sizes(sizes), ends.slots[name]
        end_inputs[slots.initial] = end_inputs[slots.final] = sizes[phase.y]
        end_inputs[slots.times], end_inputs[slots.integrals] = sizes[START], outputs[name][phase.g]
        end_inputs[ends.s] = sizes[phase.s]
    centre = np.repeat(ends.inputs(guess)[:, None], SAMPLES, axis=1)
    _, slopes = probe_around(ends.evaluator, centre, reach_of(centre, end_inputs), ends.bounds)
    movable = ends.bounds[0] < ends.bounds[1]
    for slots in ends.slots.values():
        movable[slots.integrals] = True
    end_outputs = slopes.largest(slopes.values * (end_inputs * movable)[slopes.columns])
    return Scaling(inputs, outputs, end_inputs, power_of_two(end_outputs))
