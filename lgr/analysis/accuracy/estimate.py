"""The error of a solution between its collocation points, interval by interval.

After Patterson, Hager and Rao (2015): integrate the dynamics along the collocation
polynomials with a finer rule, and compare with the state polynomial. Integrands count as
further states, and constraints are checked at the finer rule's points. An interval that
holds a short event, a table's knots or a branch is integrated again, cell by cell between them.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ...formulation.dynamics.stiffness import implicit_steps
from ...formulation.phase import START, PhaseFunctions
from ...mesh.radau import radau
from ...support.arrays import Floats, Indices, clip, finite
from ...transcription.regularisation import oscillations
from ..fits.noise import visibility
from ..iterate import PhaseIterate

# A quantity is measured against its own largest value, but not against less than this share
# of its expected size: one that stays at zero has nothing but the solver's noise.
LEAST_SIZE = 1e-2
# A state's largest value counts as at most this multiple of its range, or that share of itself.
OFFSET = 30.0
# A control's polynomial overshoots a constraint at a corner however short the interval is.
# So in an interval below this share of the phase, that violation is weighted by its width,
BRIEF = 1e-2
# and counted up to this size only, which is that of a jump.
JUMP = 1e-2
# The finer rule resolves a detail that is longer than this share of its interval.
RESOLVED = 0.1
# Between knots: Gauss's points and weights on [0, 1], and the least cells to an interval.
GAUSS = (np.array(legendre.leggauss(4)) + np.array([[1], [0]])) / 2
CELLS = 12
# Path inequalities are looked at in these places at least, however coarse the mesh is.
EVEN = (np.arange(256) + 0.5) / 256
# A shift of a fit by one standard deviation counts as this error, so that the default tolerance
# allows a hundredth of one. It counts up to the next, as it casts no doubt on the trajectory.
DEVIATION, MOST_OF_FIT = 1e-4, 5e-3
# No mesh brings a drift below this share of the state's value.
ROUNDING = 1e-12


class Errors(NamedTuple):
    """Relative errors, one for each interval."""

    dynamics: Floats
    equalities: Floats
    inequalities: Floats
    #: The error of the dynamics that shows between the knots, and 0 in an interval without any.
    between_knots: Floats
    #: In a phase with data, what the error of the dynamics does to the fit.
    fit: Floats

    @property
    def total(self) -> Floats:
        return np.asarray(np.maximum.reduce(self))


def magnitudes(values: Floats, expected: Floats) -> Floats:
    """What each row's errors are relative to, as a column."""
    return np.maximum(np.abs(values).max(axis=1), LEAST_SIZE * expected)[:, None]


def motions(values: Floats, expected: Floats) -> Floats:
    """The same for states. One that is far from zero and moves little is held more tightly."""
    largest = magnitudes(values, expected)
    return np.asarray(
        clip(OFFSET * np.ptp(values, axis=1, keepdims=True), largest / OFFSET, largest)
    )


def violation(values: Floats, bounds: Floats) -> Floats:
    """How far rows (k, P) lie outside bounds (2, k)."""
    return np.asarray(np.abs(values - clip(values, *bounds[..., None])))


def path_misses(
    functions: PhaseFunctions, x: Floats, values: Floats, largest: Floats, row_sizes: Floats
) -> Floats:
    """The violations of path rows with `values` at inputs (n, P), relative to their own terms.

    A term is a slope times its input's `largest` value. A row that is large far from its bounds, as
    a distance is, would otherwise hide a miss. Only an algebraic equation may exceed its size.
    """
    misses, (outputs, inputs) = (
        violation(values, functions.path.bounds),
        functions.evaluator.sparsity.first,
    )
    sizes = np.repeat(row_sizes[functions.c, None], misses.shape[1], axis=1)
    if (missed := (misses > 0).any(axis=0)).any():
        own = (
            (outputs >= functions.c.start) & (outputs < functions.c.stop) & (inputs < len(largest))
        )
        slopes = np.abs(finite(functions.evaluator.first(np.ascontiguousarray(x[:, missed]))[own]))
        terms = (
            finite(misses[:, missed])
            + np.abs(clip(0.0, *functions.path.bounds))[:, None] / OFFSET
            + 1e-300
        )
        np.add.at(terms, outputs[own] - functions.c.start, slopes * largest[inputs[own]])
        stated = len(terms) - int(functions.algebraic.sum())
        terms[:stated] = np.minimum(terms, sizes[:, missed])[:stated]
        sizes[:, missed] = terms
    return np.asarray(misses / sizes)


def discounted(violations: Floats, widths: Floats) -> Floats:
    """Relative violations of constraints on the controls, in intervals of the given widths."""
    return np.where(widths < BRIEF, np.minimum(violations, JUMP) * widths / BRIEF, violations)


@cache
def _finer_rule(n: int, flipped: bool) -> tuple[Floats, Floats]:
    """Its support and weights on [0, 1], and the matrix that integrates up to each later node."""
    rule = radau(n + 3 + min(n, 8), flipped)
    weights = np.insert(rule.weights, 0 if flipped else len(rule.weights), 0.0)
    return 0.5 * np.array([rule.support + 1, weights]), np.linalg.inv(rule.D[:, 1:]).astype(float)


def knots_of(phase: PhaseIterate, crossings: Floats) -> Floats:
    """The fractions inside intervals between which the finer rule may miss something."""
    timeline, mesh, duration = phase.timeline, phase.mesh, phase.tf - phase.t0
    if not len(timeline.knots) and not len(crossings):
        return crossings
    fractions = np.append((timeline.knots - phase.t0) / duration, crossings)
    spacings = np.append(timeline.spacings / duration, 0 * crossings)
    k = mesh.interval_of(fractions)
    margin = np.minimum(fractions - mesh.breaks[k], mesh.breaks[k + 1] - fractions)
    inside = (
        margin > 1e-8 * mesh.widths[k] + 4 * phase.functions.inset(phase.t0, phase.tf) / duration
    )
    return np.unique(fractions[inside & (spacings < RESOLVED * mesh.widths[k])])


class Samples:
    """The polynomials and the model at some fractions, each with its interval and its weight."""

    def __init__(
        self, phase: PhaseIterate, fractions: Floats, intervals: Indices, shares: Floats
    ) -> None:
        self.fractions, self.intervals = fractions, intervals
        #: The time that each sample stands for in a quadrature.
        self.weights = shares * (phase.tf - phase.t0)
        self.states = phase.states_at(fractions, intervals)
        self.inside = clip(self.states, *phase.functions.states.bounds[..., None])
        controls = phase.controls_at(fractions, intervals)
        self.x = phase.inputs(fractions, intervals, self.inside, controls)
        self.values = phase.values_at(self.x, fractions, intervals)


class Estimate:
    """The errors of a phase. Where the model is not finite they are infinite."""

    def __init__(self, phase: PhaseIterate, knots: Floats) -> None:
        self.phase, self.knots, functions, mesh = phase, knots, phase.functions, phase.mesh
        with np.errstate(all="ignore"):
            self.state_sizes = motions(phase.states, phase.sizes[functions.y])
            terms = (
                phase.point_values[functions.g] * phase.quadrature
                if functions.integrals.count
                else np.empty((0, mesh.size))
            )
            self.quadratures = np.add.reduceat(terms, mesh.starts[:-1], axis=1)
            total = np.abs(terms).sum(axis=1, keepdims=True)
            self.integral_sizes = magnitudes(total, phase.row_sizes[functions.g])
            self.samples: list[Samples] = []
            #: By state and interval, in the states' units.
            self.drifts = np.empty((len(phase.states), mesh.intervals))
            dynamics, between_knots = self._on_finer_rule(), self._between_knots()
            # What is left of the regularisation counts too, as it biases the objective.
            if regularised := phase.iterate.treatment.regularised.get(phase.name):
                scaled = phase.controls[regularised] / phase.sizes[functions.u][regularised, None]
                penalty = phase.iterate.treatment.regularisation * oscillations(phase.grid, scaled)
                dynamics = np.maximum(dynamics, penalty)
            errors = [dynamics, *self._constraints(), between_knots, self._of_fit()]
        self.errors = Errors(*np.where(np.isnan(errors), np.inf, errors))

    def _on_finer_rule(self) -> Floats:
        phase, functions, mesh = self.phase, self.phase.functions, self.phase.mesh
        groups = [(k, *_finer_rule(n, mesh.flipped)) for n, k, _ in mesh.groups()]
        intervals = np.concatenate([k.repeat(rule.shape[1]) for k, rule, _ in groups])
        local, weights = np.concatenate([rule for k, rule, _ in groups for _ in k], axis=1)
        widths = mesh.widths[intervals]
        fractions, shares = mesh.breaks[intervals] + widths * local, weights * widths
        self.samples.append(samples := Samples(phase, fractions, intervals, shares))
        dynamics, start = np.empty(mesh.intervals), 0
        for k, rule, integration in groups:
            block = slice(start, start := start + len(k) * rule.shape[1])
            y, f = (
                a[:, block].reshape(len(a), len(k), -1) for a in (samples.states, samples.values)
            )
            half = 0.5 * (phase.tf - phase.t0) * mesh.widths[k, None]
            gains = half * (f[..., mesh.collocated] @ integration.T)
            drift = np.abs(self._damped(y[..., :1] + gains[functions.a] - y[..., 1:], k)).max(
                axis=2
            )
            loss = np.abs(gains[functions.g, :, -1] - self.quadratures[:, k])
            self.drifts[:, k] = drift
            dynamics[k] = np.concatenate(
                [drift / self.state_sizes, loss / self.integral_sizes]
            ).max(axis=0)
        return dynamics

    def _of_fit(self) -> Floats:
        phase, mesh = self.phase, self.phase.mesh
        if not phase.functions.fits or phase.tf == phase.t0:
            return np.zeros(mesh.intervals)
        values = np.maximum.reduceat(np.abs(phase.states), mesh.starts[:-1], axis=1)
        deviations = (np.maximum(self.drifts - ROUNDING * values, 0) * visibility(phase)).sum(
            axis=0
        )
        return np.minimum(DEVIATION * deviations, MOST_OF_FIT)

    def _damped(self, drift: Floats, intervals: Indices) -> Floats:
        """Drifts (ny, intervals, nodes) with what a stiff mode would undo taken out.

        As in Hairer and Wanner's RADAU5, they are multiplied by the inverse of I - γ h J.
        """
        phase, mesh = self.phase, self.phase.mesh
        if not mesh.flipped or not phase.modes.stiff:
            return drift
        points, durations = (
            np.repeat(mesh.starts[intervals, None], 2, axis=1),
            (phase.tf - phase.t0) * mesh.widths,
        )
        points[:, 1] += mesh.points[intervals] - 1
        steps, worst = (durations / mesh.points**2)[intervals], np.zeros(drift.shape)
        for point in points.T:  # The stiffness may differ between the interval's two ends.
            x = np.ascontiguousarray(phase.points[:, point])
            damped = implicit_steps(phase.functions, x, steps, phase.sizes, drift.swapaxes(0, 1))
            worst = np.maximum(worst, np.abs(damped.swapaxes(0, 1)))
        return worst

    def _between_knots(self) -> Floats:
        phase, functions, mesh = self.phase, self.phase.functions, self.phase.mesh
        errors = np.zeros(mesh.intervals)
        if not len(self.knots):
            return errors
        own = np.unique(mesh.interval_of(self.knots))
        even = mesh.breaks[own, None] + mesh.widths[own, None] * np.arange(CELLS) / CELLS
        lefts = np.union1d(even, self.knots)
        k = np.searchsorted(mesh.breaks, lefts, side="right") - 1
        rights = np.minimum(np.append(lefts[1:], 1.0), mesh.breaks[k + 1])
        local, weights = GAUSS[:, None] * (rights - lefts)[:, None]
        fractions, intervals = (lefts[:, None] + local).ravel(), np.repeat(k, local.shape[1])
        self.samples.append(samples := Samples(phase, fractions, intervals, weights.ravel()))
        by_cell = (samples.values * samples.weights).reshape(-1, *local.shape).sum(axis=2)
        by_cell[~np.isfinite(by_cell)] = np.nan
        # The running total, less what it was at the start of each cell's interval.
        totals, first = np.nancumsum(by_cell, axis=1), np.searchsorted(k, k)
        gains = totals - (totals - by_cell)[:, first] + 0 * by_cell
        reached = phase.states[:, mesh.starts[k]] + gains[functions.a]
        drift = np.abs(reached - phase.states_at(rights, k)) / self.state_sizes
        np.maximum.at(errors, k, drift.max(axis=0))
        last = np.searchsorted(k, own, side="right") - 1
        loss = np.abs(gains[functions.g][:, last] - self.quadratures[:, own]) / self.integral_sizes
        errors[own] = np.maximum(errors[own], loss.max(axis=0, initial=0.0))
        return errors

    def _constraints(self) -> Floats:
        """The worst violation of the equalities, and of the inequalities, in each interval."""
        phase, functions, mesh = self.phase, self.phase.functions, self.phase.mesh
        worst, equal = np.zeros((2, mesh.intervals)), np.equal(*functions.path.bounds)
        for samples in (*self.samples, *self._closest_approaches()):
            path = samples.values[functions.c]
            if functions.path.count:
                largest = magnitudes(phase.points[:START], phase.sizes[:START])
                largest[functions.y] = self.state_sizes
                path = path_misses(functions, samples.x, path, largest, phase.row_sizes)
            path[functions.mixed] = discounted(
                path[functions.mixed], mesh.widths[samples.intervals]
            )
            bounds = np.abs(samples.states - samples.inside) / self.state_sizes
            for own, rows in zip(
                worst, (path[equal], np.concatenate([bounds, path[~equal]])), strict=True
            ):
                np.maximum.at(own, samples.intervals, rows.max(axis=0, initial=0.0))
        return worst

    def _closest_approaches(self) -> Iterator[Samples]:
        """More samples for the path inequalities, which the states' mesh need not resolve.

        Long intervals get even ones. Then, wherever a row turns back from a bound, there is one at
        the vertex of the parabola through three neighbours. The middle one may be on the bound: a
        path can touch an obstacle at a collocation point just as it comes out of it.
        """
        phase, functions, mesh = self.phase, self.phase.functions, self.phase.mesh
        rows = np.less(*functions.path.bounds) & np.isfinite(functions.path.bounds).any(axis=0)
        if not (rows := rows & functions.depends[functions.c, functions.y].any(axis=1)).any():
            return
        samples = [self.samples[0]]
        intervals = mesh.interval_of(EVEN)
        if (long := mesh.widths[intervals] > mesh.points[intervals] / len(EVEN)).any():
            samples.append(Samples(phase, EVEN[long], intervals[long], 0 * EVEN[long]))
            yield samples[-1]
        at, first = np.unique(np.hstack([own.fractions for own in samples]), return_index=True)
        values = np.hstack([own.values[functions.c][rows] for own in samples])[:, first]
        lower, upper = functions.path.bounds[:, rows, None]
        margins = np.minimum(values - lower, upper - values)
        slopes, middles = np.diff(margins) / np.diff(at), (at[1:] + at[:-1]) / 2
        row, p = np.nonzero((slopes[:, :-1] < 0) & (slopes[:, 1:] > 0))
        falling, rising = slopes[row, p], slopes[row, p + 1]
        vertices = middles[p] + (middles[p + 1] - middles[p]) * falling / (falling - rising)
        could_cross = (rising - falling) * (at[p + 2] - at[p]) > margins[row, p + 1]
        if len(vertices := vertices[could_cross]):
            yield Samples(phase, vertices, mesh.interval_of(vertices), 0 * vertices)

    def objective_errors(self) -> Floats:
        """By interval, what it adds to the true objective beyond the mesh's.

        This is the dual-weighted residual of Becker and Rannacher, whose dual is the costate:
        the integral of L + λᵀ(f - X') less the quadrature of L. The points integrate λᵀX'
        exactly, and there X' = f. What is left is the error of their quadrature of H.
        """
        phase, mesh = self.phase, self.phase.mesh
        at_points = phase.hamiltonian(phase.costates[:, mesh.collocated], phase.point_values)
        integrals = np.zeros(mesh.intervals)
        for samples in self.samples:  # The later ones are the finer.
            costates = phase.costates_at(samples.fractions, samples.intervals)
            terms = phase.hamiltonian(costates, samples.values) + self._path_terms(samples)
            terms = np.where(samples.weights > 0, terms, 0.0) * samples.weights
            own = np.unique(samples.intervals)
            integrals[own] = np.bincount(samples.intervals, terms)[own]
        return np.asarray(
            integrals - np.add.reduceat(at_points * phase.quadrature, mesh.starts[:-1])
        )

    def _path_terms(self, samples: Samples) -> Floats | float:
        """μᵀc, in the intervals throughout which a constraint on the controls is active."""
        phase, functions, mesh = self.phase, self.phase.functions, self.phase.mesh
        if not functions.mixed.any() or phase.tf == phase.t0:
            return 0.0
        at_points, sizes = phase.point_values[functions.c], phase.row_sizes[functions.c, None]
        multipliers = mesh.interpolate(phase.path_multipliers, samples.fractions, samples.intervals)
        offsets = np.zeros(multipliers.shape)
        for bound in functions.path.bounds[..., None]:
            held = np.abs(at_points - bound) < 1e-6 * sizes
            active = np.logical_and.reduceat(held, mesh.starts[:-1], axis=1)[:, samples.intervals]
            offsets = np.where(active, samples.values[functions.c] - bound, offsets)
        return np.asarray((multipliers * offsets)[functions.mixed].sum(axis=0))
