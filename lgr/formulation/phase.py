"""All the functions of a phase, as one pointwise map."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hyperarray import Method, Model
from hyperarray.backend import Adaptable

from ..definition.constraints import Constraint, Integral
from ..definition.ends import End, Ends
from ..definition.problem import Problem
from ..definition.unknowns import (
    chosen,
    continuous,
    equation_name,
    misfit_name,
    moving,
    rated,
    slope_name,
)
from ..definition.variables import Control
from ..support.arrays import Flags, Floats, Indices, Numbers, clip, flags
from ..support.names import Names, Variables
from .dynamics.angles import period_of, twin_directions
from .fits.fit import Fit
from .group import Group
from .guess.trajectory import SAMPLE_FRACTIONS, PhaseGuess
from .jumps.branching import Branching, Thrust, thrusts_of
from .outputs import Pointwise, as_rows, check_pointwise, checked_models, rate_rows
from .rows import Rows, Waypoints
from .signals import Signals

# Rows of the input: the times that bound a point's stretch, and its fraction of the way.
START, FINISH, FRACTION = -3, -2, -1

# As a share of the phase: above the rounding of any model's arithmetic on the time.
INSET = 1e-12

HIGHEST_ORDER = 4
# Pairs are looked for among up to so many angles.
MOST_ANGLES = 6


class PhaseFunctions:
    """The map from [y, u, s, signals, t0, tf, fraction] to [(tf - t0) a, c, (tf - t0) g].

    In the paper's letters a is the dynamics, c the path constraints and g the integrands.
    With the time map and the duration inside the function, the derivative method applies
    their chain rule, and the duration is never a divisor.
    """

    def __init__(self, problem: Problem, name: str, ends: Ends, parameters: Group) -> None:
        self.name, self.place, self.definition = name, problem.label(name), problem.phases[name]
        self.states = Group(continuous(self.definition), "state")
        self.controls = Group(chosen(self.definition), "control")
        self.parameters = parameters
        rows = [(None, 0), *self.states.components()]
        self._ends = [End(name, side, *row) for side in (0, 1) for row in rows]
        #: By side (start, finish): (2, 2) and (2, 2, states).
        self.time_bounds, self.end_bounds = self.bounds_at(ends)
        ny, nu = self.states.count, self.controls.count
        self.y, self.u = slice(0, ny), slice(ny, ny + nu)
        self.s = slice(self.u.stop, self.u.stop + parameters.count)
        self.signals = Signals(problem.signals)
        #: The inputs that stand for the signals.
        self.known = slice(self.s.stop, self.s.stop + self.signals.width)
        variables = [group.bounds for group in (self.states, self.controls, parameters)]
        anything = np.full((2, self.signals.width), np.inf) * [[-1], [1]]
        #: The bounds of the inputs, (2, n).
        self.bounds = np.hstack([*variables, anything, self.time_bounds.T, [[0], [1]]])
        self.width = self.bounds.shape[1]
        #: Whether t0 or tf is free.
        self.moving = bool((self.time_bounds[:, 0] < self.time_bounds[:, 1]).any())
        self.rated = list(rated(self.definition))
        #: For each control that has moves, its value before the phase, or None.
        self.before = {name: own.initial for name, own in moving(self.definition).items()}
        #: For each control's row the ends of the parts on which it is held, if it is.
        self.holds = [
            own.hold_ends() if isinstance(own, Control) else np.empty(0)
            for own in self.controls.definitions.values()
            for _ in range(own.size or 1)
        ]
        self.held = np.array([len(ends) > 0 for ends in self.holds], dtype=bool)
        #: Whether each control's row is an algebraic variable.
        self.algebraic = np.array(
            [n in self.definition.algebraic for n, _ in self.controls.components()], dtype=bool
        )
        #: Whether it is one that a restatement has added, to measure a violation.
        self.slack = np.array(
            [self.controls.definitions[n].auxiliary for n, _ in self.controls.components()], bool
        )
        #: The fractions at which some held control may jump.
        self.hold_ends = np.unique(np.concatenate([[], *(ends[1:-1] for ends in self.holds)]))

    def bounds_at(self, ends: Ends) -> tuple[Floats, Floats]:
        """Those of the times, and of the states."""
        both = np.array([ends.bounds[end] for end in self._ends]).reshape(2, -1, 2)
        return both[:, 0], both[:, 1:].swapaxes(1, 2)

    def check(
        self, guess: PhaseGuess, parameters: Floats, method: Method, witnesses: Floats | None
    ) -> None:
        """Run the functions near a guess and at `witnesses` (n, P), and count their rows."""
        phase, place = self.definition, self.place
        functions = {f"dynamics{place}": self._dynamics(f"dynamics{place}")}
        equations = {
            equation_name(n): Constraint(own.function, equal=0)
            for n, own in phase.algebraic.items()
        }
        path = {**phase.path, **equations}
        integrals = {
            **phase.integrals,
            **{misfit_name(n): Integral(lambda *_: 0.0) for n in phase.data},
        }
        for kind, items in (
            ("path", phase.path),
            ("algebraic", phase.algebraic),
            ("integral", integrals),
            ("data", phase.data),
        ):
            for key, item in items.items():
                what = f"{kind} {key!r}{place}"
                functions[what] = self._rows(item.function, what, kind == "integral")
        for key, function in phase.outputs.items():
            functions[f"output {key!r}{place}"] = self._rows(function, f"output {key!r}{place}")
        constant = self.bounds[0] == self.bounds[1]
        constant[self.known] = True
        varied = [i for i in range(self.width - 1) if i < self.u.stop or not constant[i]]
        centre = self.along(guess, parameters)
        bounds = self.bounds.copy()
        bounds[:, self.known] = self.signals.ranges()
        centre[self.known] = clip(centre[self.known], *bounds[:, self.known, None])
        bounds[:, [START, FINISH]] = clip(  # The nudges must not reverse the phase.
            centre[[START, FINISH], 0] + np.array([[-0.01], [0.01]]) * (guess.tf - guess.t0),
            *self.time_bounds.T,
        )
        models = checked_models(functions, centre, bounds, varied, witnesses)
        count = 1 + len(path) + len(integrals)
        self.method, self.model = method, Model.join(models[:count])
        models, others = models[:count], iter(models[count:])
        self.fits = {name: Fit(own, next(others), method) for name, own in phase.data.items()}
        self.outputs = dict(zip(phase.outputs, others, strict=True))
        self.path_models = models[1 : 1 + len(path)]
        self.path = Rows(path, self.path_models, "path constraint")
        self.integrals = Rows(integrals, models[1 + len(path) :], "integral")
        self.waypoints = [
            Waypoints(
                self.path.rows[name],
                np.asarray(own.at),
                own.waypoint_bounds(model.outputs, model.name),
            )
            for (name, own), model in zip(path.items(), self.path_models, strict=True)
            if own.at is not None
        ]
        ny, nc = self.states.count, self.path.count
        self.a, self.c, self.g = slice(0, ny), slice(ny, ny + nc), slice(ny + nc, None)

    def models(self) -> dict[Model, Hashable]:
        """Those with derivatives, each with a key that phases with the same functions share."""
        phase = self.definition
        kinds = phase.path, phase.algebraic, phase.integrals, phase.data
        functions = tuple(tuple(id(own.function) for own in kind.values()) for kind in kinds)
        names = (tuple(own.sizes.items()) for own in (self.states, self.controls))
        key = id(phase.dynamics), functions, tuple(self.rated), tuple(phase.controls), *names
        fitting = (model for fit in self.fits.values() for model in (fit.model, fit.term))
        return {model: (key, i) for i, model in enumerate([self.model, *fitting])}

    def prepare(self) -> None:
        """Set up the derivatives of the checked functions, and find their structure."""
        check_pointwise(
            self.model, [*(f.model for f in self.fits.values()), *self.outputs.values()]
        )
        self.branching = Branching(self.model, self.bounds, self.method)
        self.evaluator = self.branching.evaluator(self.model)
        #: Whether each output can depend on each input.
        self.depends = np.zeros((self.model.outputs, self.width), dtype=bool)
        self.depends[tuple(self.evaluator.sparsity.first)] = True
        #: Whether each path row holds a control, other than a held one.
        self.mixed: Flags = self.depends[self.c, self.u] @ ~self.held
        self._sort_switches()
        #: Each control's period if it is an angle, and otherwise 0.
        self.periods = np.array(
            [
                period_of(row, self.bounds[:, row], self.evaluator, self.branching.piecewise)
                for row in range(self.u.start, self.u.stop)
            ]
        ) * ~(self.held | self.algebraic)
        angles = self.u.start + np.flatnonzero(self.periods)
        self.bounds[:, angles] = [[-np.inf], [np.inf]]
        several = 1 < len(angles) <= MOST_ANGLES
        self.twins = (
            twin_directions(angles, self.periods[self.periods > 0], self.evaluator)
            if several
            else []
        )

    @property
    def sampled(self) -> bool:
        """Whether it has waypoints or data, whose times must lie within it."""
        return bool(self.waypoints or self.fits)

    @property
    def control_bounds(self) -> Floats:
        """Shape (2, controls). An angle has none."""
        return self.bounds[:, self.u]

    def _sort_switches(self) -> None:
        branching, pieces = self.branching, self.branching.piecewise
        #: Whether each switch depends on a control, and whether on nothing but the time.
        self.controlled = branching.using(range(self.u.start, self.u.stop))
        self.timed = ~branching.using(range(self.width + START))
        #: Whether it is the same at all points.
        self.static = ~branching.using([*range(self.u.stop), FRACTION])
        #: Whether something besides the functions happens at set times.
        self.timetabled = bool(len(self.hold_ends) or self.waypoints or self.fits)
        self.autonomous = not (self.timetabled or any(pieces.uses(self.width + FRACTION)))
        hidden = any(self.width + FRACTION in code.inputs for code in pieces.opaque)
        #: Whether the model may jump or bend at a set time.
        self.own_time_branches = bool(hidden or self.timed.any() or self.definition.breaks)
        #: The same with the signals.
        self.time_branches = self.own_time_branches or bool(self.signals.count)

    def inset(self, t0: float, tf: float) -> float:
        """How far inside an arc its ends are evaluated, to be on their own side of a jump."""
        rounding = 16 * np.spacing(max(abs(t0), abs(tf)))
        return float(rounding + INSET * (tf - t0)) if self.time_branches else 0.0

    @cached_property
    def curved(self) -> Flags:
        """Whether the model may be other than linear in each control, the others being given."""
        later, earlier = self.evaluator.sparsity.pairs
        switches = [*self.branching.switches, *self.branching.piecewise.structure.marginal]
        inputs = [*later[later == earlier], *(i for s in switches for i in s.inputs)]
        curved = flags(self.width, inputs)[self.u]
        return curved & ~self.held & (not self.fits)  # Else H alone does not decide it.

    @cached_property
    def thrusts(self) -> list[Thrust]:
        """A length that is only limited has no pull towards zero, and is none of these."""
        rows = range(self.model.outputs)
        found = thrusts_of(self.branching, self.u, [*rows[self.a], *rows[self.g]])
        return [thrust for thrust in found if not self.held[thrust.controls].any()]

    @cached_property
    def breaks(self) -> Floats:
        """The times that must be breaks of the mesh."""
        t0, tf = self.time_bounds[:, 0]
        holds = [] if self.moving else t0 + (tf - t0) * self.hold_ends
        corners = self.signals.corners(t0, self.time_bounds[1, 1])
        times = np.concatenate(
            [self.definition.breaks or [], holds, corners, *(own.times for own in self.waypoints)]
        )
        return np.unique(times) if len(times) else times

    @cached_property
    def sample_times(self) -> Floats:
        return np.unique(np.concatenate([[], *(fit.times for fit in self.fits.values())]))

    @cached_property
    def orders(self) -> Floats:
        """How often each state must be differentiated before each control appears, (ny, nu)."""
        orders = np.where(self.depends[self.a, self.u], 1.0, np.inf)
        driven, drivers = self.depends[self.a, self.y].nonzero()
        for _ in range(HIGHEST_ORDER - 1):
            np.minimum.at(orders, driven, orders[drivers] + 1)
        return orders

    @cached_property
    def closing(self) -> Indices:
        """The path inequalities that hold no control, which also bind at an arc's open end.

        Collocation has no point there, and the optimum would overshoot them in the last gap.
        """
        closing = (self.path.bounds[0] < self.path.bounds[1]) & ~self.mixed
        for own in self.waypoints:
            closing[own.rows] = True
        return np.flatnonzero(closing)

    @cached_property
    def closing_model(self) -> Model:
        path = Model.join(self.path_models)
        if len(self.closing) == path.outputs:
            return path
        return Model(lambda x: path(x)[self.closing], path.sample, path.varied, path.name)

    def row_of(self, end: End) -> int:
        """The row of the state at an end."""
        assert end.state is not None
        return int(self.states.rows[end.state].start + end.component)

    def labels(self) -> tuple[list[str], list[str]]:
        """Names for the inputs and for the outputs."""
        inputs = [*self.states.labels, *self.controls.labels, *self.parameters.labels]
        return [*inputs, *self.signals.input_labels, "t0", "tf", "fraction"], [
            *(f"the rate of {n!r} from dynamics{self.place}" for n in self.states.labels),
            *(f"path constraint {n!r}{self.place}" for n in self.path.labels),
            *(f"the integrand of integral {n!r}{self.place}" for n in self.integrals.labels),
        ]

    def inputs(
        self, y: Floats, u: Floats, s: Floats, t0: ArrayLike, tf: ArrayLike, fraction: ArrayLike
    ) -> Floats:
        """The input rows, (n, P)."""
        x = self.arranged(y, u, s, t0, tf, fraction)
        self.fill_signals(x)
        return x

    def fill_signals(self, x: Floats) -> None:
        if self.signals.count:
            start, finish, fraction = x[self.width + START : self.width]
            self.signals.fill(x[self.known], start + fraction * (finish - start))

    def arranged(
        self,
        y: Floats | Indices,
        u: Floats | Indices,
        s: Floats | Indices,
        t0: ArrayLike,
        tf: ArrayLike,
        fraction: ArrayLike,
    ) -> Floats:
        """Anything that belongs to the inputs, in their order. The signals are left unset."""
        x = np.empty((self.width, y.shape[1]))
        x[self.y], x[self.u], x[self.s] = y, u, s[:, None]
        x[START], x[FINISH], x[FRACTION] = t0, tf, fraction
        return x

    def along(self, guess: PhaseGuess, parameters: Floats) -> Floats:
        """The input rows at sample points spread over a guess."""
        return self.inputs(*guess.samples, parameters, guess.t0, guess.tf, SAMPLE_FRACTIONS)

    def _on_guess(self, guess: PhaseGuess, parameters: Floats, times: Floats) -> Floats:
        at = clip((times - guess.t0) / (guess.tf - guess.t0), 0, 1)
        return self.at_times(times, guess.states(at), guess.controls(at), parameters)

    def misfit_sizes(self, guess: PhaseGuess, parameters: Floats) -> list[float]:
        """Those of the last integrals."""
        return [
            fit.size(self._on_guess(guess, parameters, fit.times[fit.some]))
            for fit in self.fits.values()
        ]

    def at_times(self, t: Floats, y: Floats, u: Floats, s: Floats) -> Floats:
        """Input rows for which the outputs are a, c and g themselves."""
        return self.inputs(y, u, s, t, t + 1.0, 0.0)

    def _arguments(
        self, x: Numbers
    ) -> tuple[Numbers, tuple[Numbers, Variables, Variables, Variables]]:
        duration = x[FINISH] - x[START]
        phase, named = self.definition, self.controls.split(x[self.u])
        states = self.states.split(x[self.y])
        named |= {name: states.pop(name) for name in self.rated}
        states |= {name: named.pop(name) for name in phase.algebraic}
        t, known = x[START] + x[FRACTION] * duration, self.parameters.split(x[self.s])
        if self.signals.count:
            known |= self.signals.read(x[self.known], t)
        return duration, (
            t,
            Variables(states, "state", len(phase.states)),
            Variables(
                {name: named[name] for name in phase.controls} | named, "control", self._stated
            ),
            Variables(known, "parameter", self.parameters.stated),
        )

    @cached_property
    def _stated(self) -> int:
        return sum(not control.auxiliary for control in self.definition.controls.values())

    def _dynamics(self, what: str) -> Pointwise:
        call = Adaptable(self.definition.dynamics)
        states = Names({name: own.size for name, own in self.definition.states.items()}, "state")
        slopes = [self.controls.rows[slope_name(name)] for name in self.rated]

        def rows(x: Numbers) -> Numbers:
            duration, arguments = self._arguments(x)
            given = [x[self.u][own].copy() for own in slopes]
            rates = rate_rows(call(x, *arguments), states, x.shape[1], what)
            return duration * (np.concatenate([rates, *given]) if given else rates)

        return rows

    def _rows(self, function: Callable[..., Any], what: str, rate: bool = False) -> Pointwise:
        call = Adaptable(function)

        def rows(x: Numbers) -> Numbers:
            duration, arguments = self._arguments(x)
            values = as_rows(call(x, *arguments), x.shape[1], what)
            return duration * values if rate else values

        return rows
