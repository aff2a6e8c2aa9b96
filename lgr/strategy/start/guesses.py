"""Other starts than the user's guess: simulated, of another duration, or varied at random."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from hyperarray.backend import quietly

from ...formulation.formulation import Formulation
from ...formulation.guess.projection import projected
from ...formulation.guess.trajectory import Curve, Guess, PhaseGuess, polyline, stacked
from ...formulation.phase import PhaseFunctions
from ...formulation.scaling.sizes import Scaling
from ...mesh import Mesh
from ...mesh.radau import lagrange_basis, radau
from ...support.arrays import Floats, clip
from ...support.lsoda import integrating

# A simulation for a guess need not be accurate, and ends after this many steps, or where a state
# has outgrown its size by this factor, unless that is within its bounds.
ROUGHLY, MOST_STEPS, BLOWN_UP = 1e-3, 1500, 1e4
# A first mesh follows the guess to this share of each state's range, with up to so many intervals.
FIT, MOST_INTERVALS = 1e-3, 60
# A variation is a line through this many random values, of up to this share of the size.
KNOTS, VARIATION = 5, 0.5


def _through(fractions: Floats, rows: Floats) -> Curve:
    return lambda at: np.reshape([np.interp(at, fractions, row) for row in rows], (-1, len(at)))


def _simulated(
    phase: PhaseFunctions, own: PhaseGuess, start: Floats, parameters: Floats, scaling: Scaling
) -> PhaseGuess:
    from scipy.integrate import LSODA

    sizes, bounds = scaling.inputs[phase.name], phase.states.bounds
    reach, offset = np.zeros(phase.width), np.zeros((phase.controls.count, 1))
    reach[phase.u] = sizes[phase.u]

    def inputs(fraction: float, y: Floats) -> Floats:
        """The controls give way to the path constraints, as an algebraic variable must."""
        guessed = own.controls(np.array([fraction]))
        u = clip(guessed + offset, *phase.control_bounds[..., None])
        x = phase.inputs(
            clip(y, *bounds)[:, None], u, parameters, own.t0, own.tf, max(fraction, 1e-12)
        )
        if phase.mixed.any():
            x = projected(phase, x, reach, scaling.outputs[phase.name])
            offset[:] = x[phase.u] - guessed
        return x

    def rates(fraction: float, y: Floats) -> Floats:
        slopes = phase.evaluator.values(inputs(fraction, y))[phase.a, 0]
        blocked = np.where(slopes < 0, y <= bounds[0], y >= bounds[1])
        return np.where(blocked, 0.0, slopes)

    solver = LSODA(
        rates, 0.0, start, 1.0, max_step=0.02, rtol=ROUGHLY, atol=ROUGHLY**2 * sizes[phase.y]
    )
    fractions, points = [0.0], [inputs(0.0, start)[:, 0]]
    largest = np.where(np.isfinite(np.abs(bounds).max(axis=0)), np.inf, BLOWN_UP * sizes[phase.y])
    while solver.status == "running" and len(points) < MOST_STEPS:
        if solver.step() or not (np.abs(solver.y) < largest).all():
            break
        fractions.append(solver.t)
        points.append(inputs(solver.t, solver.y)[:, 0])
    knots, x = np.array(fractions), np.transpose(points)
    return replace(
        own,
        states=_through(knots, x[phase.y]),
        controls=_through(knots, x[phase.u]),
        knots=np.append(knots, 1.0),
    )


def simulated(formulation: Formulation, guess: Guess, scaling: Scaling) -> Guess | None:
    """The states that the guessed controls lead to. None if the model cannot be integrated."""
    phases: dict[str, PhaseGuess] = {}
    links = [d for d in formulation.ends.all_differences if d.later.state is not None]
    with suppress(Exception), integrating(), quietly():
        for name in sorted(formulation.phases, key=lambda name: guess.phases[name].t0):
            phase, own = formulation.phases[name], guess.phases[name]
            start = own.states(np.zeros(1))[:, 0]
            for link in (d for d in links if d.later.phase == name and d.earlier.phase in phases):
                earlier = formulation.phases[link.earlier.phase]
                reached = phases[earlier.name].states(np.ones(1))[earlier.row_of(link.earlier), 0]
                start[phase.row_of(link.later)] = reached + link.lower
            start = clip(start, *phase.end_bounds[0])
            phases[name] = _simulated(phase, own, start, guess.parameters, scaling)
        return Guess({name: phases[name] for name in guess.phases}, guess.parameters)
    return None


def stretched(formulation: Formulation, guess: Guess, factor: float) -> Guess | None:
    """With each free duration multiplied, as far as its bounds allow. None if none can change."""
    phases, ends, changed = {}, dict[float, float](), False
    for name in sorted(formulation.phases, key=lambda name: guess.phases[name].t0):
        phase, own = formulation.phases[name], guess.phases[name]
        (first, last), duration = phase.time_bounds, own.tf - own.t0
        wanted = clip(factor * duration, *phase.definition.time_bounds()[2])
        t0 = clip(ends.get(own.t0, own.t0), *first)  # It follows the phase before it.
        tf = clip(t0 + wanted, *last)
        t0 = t0 if own.t0 in ends else clip(tf - wanted, *first)
        ends[own.tf], phases[name] = (
            tf,
            replace(own, t0=float(t0), tf=float(tf)) if tf > t0 else own,
        )
        changed |= abs(phases[name].tf - phases[name].t0 - duration) > 0.2 * duration
    return (
        Guess({name: phases[name] for name in guess.phases}, guess.parameters) if changed else None
    )


def varied(formulation: Formulation, guess: Guess, scaling: Scaling, seed: int) -> Guess:
    """With smooth seeded noise on the states and controls, and other durations and parameters."""
    random, phases = np.random.default_rng(seed), {}
    guess = stretched(formulation, guess, 2 ** random.uniform(-1, 1)) or guess
    for name, phase in formulation.phases.items():
        own, sizes = guess.phases[name], scaling.inputs[name]
        x = phase.along(own, guess.parameters)
        # A large constant, such as a planet's radius, varies by its range and not by its size.
        ranges = np.ptp(x, axis=1)
        spans = np.where(np.abs(x).min(axis=1) > 3 * ranges, np.maximum(ranges, 0.1 * sizes), sizes)
        spans = np.minimum(spans, np.ptp(phase.bounds, axis=0))
        spans[phase.u] = np.where(phase.periods > 0, phase.periods / 2, spans[phase.u])
        noise = VARIATION * spans * random.uniform(-1, 1, (KNOTS, phase.width))
        noise[[0, -1], phase.y] *= phase.end_bounds[:, 0] < phase.end_bounds[:, 1]

        def shaken(
            curve: Curve, rows: slice, noise: Floats = noise, bounds: Floats = phase.bounds
        ) -> Curve:
            offset = polyline(noise[:, rows])
            return stacked(
                [lambda at: curve(at) + offset(at).reshape(-1, len(at))], bounds[:, rows]
            )

        phases[name] = replace(
            own, states=shaken(own.states, phase.y), controls=shaken(own.controls, phase.u)
        )
    group, sizes = formulation.parameters, scaling.end_inputs[formulation.endpoints.s]
    shifts = (
        VARIATION
        * np.minimum(sizes, np.ptp(group.bounds, axis=0))
        * random.uniform(-1, 1, group.count)
    )
    return Guess(phases, clip(guess.parameters + shifts, *group.bounds))


def fitted(
    mesh: Mesh,
    states: Curve,
    most_points: int,
    fit: float = FIT,
    most_intervals: int = MOST_INTERVALS,
) -> Mesh:
    """The mesh with every interval halved, and again, until its polynomials follow the states."""
    points, breaks = int(mesh.points[0]), mesh.breaks
    support = radau(points, mesh.flipped).support
    between = (support[1:] + support[:-1]) / 2
    basis, local = lagrange_basis(support, between), (np.append(support, between) + 1) / 2
    while True:
        fractions = breaks[:-1, None] + np.diff(breaks)[:, None] * local
        values = states(fractions.ravel()).reshape(-1, *fractions.shape)
        misfit = np.abs(values[..., : points + 1] @ basis.T - values[..., points + 1 :]).max(axis=2)
        ranges = np.maximum(np.ptp(values, axis=(1, 2)), 1e-6 * np.abs(values).max(axis=(1, 2)))
        poor = (misfit > fit * ranges[:, None]).any(axis=0) & (
            np.diff(breaks) > max(1e-3 * fit, 1e-9)
        )
        if not poor.any() or len(breaks) + poor.sum() > min(most_intervals, most_points // points):
            return mesh if breaks is mesh.breaks else mesh.like(breaks, points)
        breaks = np.union1d(breaks, ((breaks[:-1] + breaks[1:]) / 2)[poor])
