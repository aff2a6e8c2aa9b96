"""Where each quantity lies in the NLP's vectors, with its bounds and its size."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..definition.ends import End
from ..formulation.endpoints import ENDS
from ..formulation.formulation import Formulation
from ..formulation.guess.trajectory import Guess, PhaseGuess
from ..formulation.jumps.branching import Branching
from ..formulation.phase import START, PhaseFunctions
from ..formulation.scaling.sizes import Scaling
from ..support.arrays import Floats, Indices, clip
from ..support.names import Names
from .control_grid import Basis, Splines
from .grid import NONE, Grid, narrowed
from .moves import move_rows, without_first_moves
from .register import Register
from .sharing import sharing_rows, without_repeated_bounds
from .size import refuse_too_large
from .timetable import leaders, repeated_rows, waypoint_bounds
from .treatment import Branches, Treatment, end_branches, is_treated, phase_branches

# A free end stays this share of the phase from a fixed junction. On an empty arc the controls
# would not matter, and whatever values they had could make it look better left empty.
LEAST_ARC = 1e-4
# In one run an angle may move by this many turns.
TURNS = 1.0
# How far a released end condition may be missed, relative to its size.
LEEWAY = 0.3


@dataclass(frozen=True)
class PhaseLayout:
    """A phase's variable numbers and row numbers.

    The paper's Y is `states` (ny, N + 1), U is `controls` (nu, N) and Q is `integrals`.
    `times` are the corners of the arcs, which are `time_values` where they are constant.
    `closing` (closing rows, arcs) are the path rows at the arcs' open ends, and `cell_bounds`
    (switches, sites) the rows that bound the arguments of the `branches`.
    `conditions` (2, junctions) are the rows of a control's continuity and of a tangency.
    """

    grid: Grid
    states: Indices
    controls: Indices
    times: Indices
    time_values: Floats
    integrals: Indices
    defects: Indices
    path: Indices
    quadratures: Indices
    closing: Indices
    branches: Branches | None
    cell_bounds: Indices
    conditions: Indices
    splines: Splines | None
    #: By control, the rows (components, parts) that tie its moves to its jumps.
    moves: dict[str, Indices]


def _path_bounds(phase: PhaseFunctions, grid: Grid) -> Floats:
    """Shape (2, rows, N). A row without a control is held at both ends of its arc."""
    if not phase.path.count:
        return np.empty((2, 0, grid.mesh.size))
    sides = grid.sides("path", phase.path.count)
    if grid.holds_limits:
        at_nodes = grid.node_sides(phase.path.count, "path")[:, grid.mesh.collocated]
        sides = np.where(phase.mixed[:, None], sides, at_nodes)
    bounds = narrowed(phase.path.bounds[..., None], sides)
    if phase.held.any():
        bounds[:, repeated_rows(phase, grid.mesh)] = [[-np.inf], [np.inf]]
    if phase.waypoints:
        own = waypoint_bounds(phase, grid.mesh)[..., grid.mesh.collocated]
        bounds = np.where(np.isfinite(own), own, bounds)
    return bounds


class Layout:
    """The variables, the rows, and the rows that are differences of two variables."""

    def __init__(
        self,
        formulation: Formulation,
        grids: dict[str, Grid],
        guess: Guess,
        scaling: Scaling,
        treatment: Treatment | None = None,
        exposed: Sequence[int] = (),
    ) -> None:
        """The fixed parameters' `exposed` rows get variables too, and so derivatives."""
        refuse_too_large(formulation, grids)
        self.formulation, self.scaling, self.exposed = formulation, scaling, list(exposed)
        #: The parameters, which are constant where they have no variable.
        self.parameter_values = guess.parameters
        self.treatment = treatment = treatment or Treatment()
        self.variables, self.rows = Register(), Register()
        #: Each is (row, earlier variable, later variable).
        self.differences: list[tuple[int, int, int]] = []
        #: Each is (row, variables, their coefficients).
        self.sums: list[tuple[Indices, Indices, Floats]] = []
        self.phases = {
            name: self._phase(phase, grids[name], guess.phases[name])
            for name, phase in formulation.phases.items()
        }
        group, ends = formulation.parameters, formulation.endpoints
        variable = group.bounds[0] < group.bounds[1]
        variable[self.exposed] = True
        self.parameters = self.variables.add(
            lambda i: f"parameter {group.labels[i]!r}",
            group.bounds,
            scaling.end_inputs[ends.s],
            guess.parameters,
            where=variable,
        )
        self.end_branches = None
        if ends.branching.count or ends.branching.cones:
            near, active_set = ends.inputs(guess)[:, None], treatment.active_set.get(ENDS)
            self.end_branches = end_branches(
                ends.branching, treatment, active_set, near, scaling.end_inputs
            )
        self.end_cell_bounds = self._cell_bounds(ends.branching, self.end_branches)
        names = ends.labels()[1][1:]
        bounds = self._loosened(ENDS, ends.events.bounds, scaling.end_outputs[1:])
        self.events = self.rows.add(names.__getitem__, bounds, scaling.end_outputs[1:])
        for d in formulation.ends.differences:
            (earlier, first), (later, second) = self._end(d.earlier), self._end(d.later)
            self._difference(d.name, earlier, later, (d.lower, d.upper), max(first, second))

    def exposed_inputs(self, first: int) -> list[int]:
        """Those of a function whose parameters start at this input."""
        return [first + row for row in self.exposed]

    def _phase(self, phase: PhaseFunctions, grid: Grid, guess: PhaseGuess) -> PhaseLayout:
        mesh, place = grid.mesh, phase.place
        sizes = self.scaling.inputs[phase.name][:, None]
        row_sizes = self.scaling.outputs[phase.name][:, None]

        def named(kind: str, names: Names) -> Callable[..., str]:
            return lambda i, *point: f"{kind} {names.labels[i]!r}{place}"

        bounds = np.repeat(phase.states.bounds[..., None], mesh.size + 1, axis=2)
        if grid.holds_limits:
            bounds = narrowed(bounds, grid.node_sides(phase.states.count))
        bounds[..., 0], bounds[..., -1] = phase.end_bounds
        loosened = self._loosened(phase.name, bounds[..., -1], sizes[phase.y, 0])
        bounds[..., -1] = clip(loosened, *phase.states.bounds)
        if self.treatment.relaxed:  # The initial values and any tighter final ones keep theirs.
            later = bounds[..., 1:]
            wide = self.treatment.relax(phase.name, "states", later)
            later[:] = np.where(later == phase.states.bounds[..., None], wide, later)
            later[..., -1] = np.where(np.equal(*loosened), loosened, later[..., -1])
        add, add_rows = self.variables.add, self.rows.add
        states = add(
            named("state", phase.states), bounds, sizes[phase.y], guess.states(mesh.fractions)
        )
        start, bounds = (
            guess.controls(mesh.point_fractions),
            grid.held(phase.control_bounds, "controls"),
        )
        for i in np.flatnonzero(phase.periods):  # Or a step might take an angle many turns away.
            bounds[:, i] = start[i] + TURNS * phase.periods[i] * np.array([[-1], [1]])
        shared, splines = leaders(phase, mesh), self._splines(phase, grid, start, bounds)
        without_repeated_bounds(phase, mesh, bounds)
        without_first_moves(phase, shared, bounds)
        controls = add(
            named("control", phase.controls),
            bounds,
            sizes[phase.u],
            start,
            shared == np.arange(mesh.size),
        )
        controls = controls[np.arange(len(shared))[:, None], shared]
        sharing_rows(phase, mesh, controls, sizes[phase.u], self.rows, self.sums)
        times, time_values = self._times(phase, grid, guess)
        integrals, integral_sizes = named("integral", phase.integrals), row_sizes[phase.g, 0]
        branches = None
        if is_treated(phase, grid, self.treatment):
            measures = phase.branching.sizes(phase.along(guess, self.parameter_values), sizes[:, 0])
            branches = phase_branches(phase, grid, self.treatment, measures)
        return PhaseLayout(
            grid,
            states,
            controls,
            times,
            time_values,
            add(integrals, phase.integrals.bounds, integral_sizes),
            add_rows(
                named("dynamics of", phase.states), np.zeros((2, mesh.size)), row_sizes[phase.a]
            ),
            add_rows(
                named("path constraint", phase.path),
                self.treatment.relax(phase.name, "path", _path_bounds(phase, grid)),
                row_sizes[phase.c],
            ),
            add_rows(integrals, (0.0, 0.0), integral_sizes),
            self._closing(phase, grid),
            branches,
            self._cell_bounds(phase.branching, branches),
            self._conditions(phase, grid),
            splines,
            move_rows(phase, controls, sizes[phase.u], self.rows, self.sums),
        )

    def _splines(
        self, phase: PhaseFunctions, grid: Grid, start: Floats, bounds: Floats
    ) -> Splines | None:
        """The controls' `bounds` are moved to the coefficients, and `start` is made to fit them."""
        if (own := self.treatment.knots.get(phase.name)) is None:
            return None
        basis, rows = Basis(grid, own.knots), list(own.controls)
        limits, sizes = (
            phase.control_bounds[:, rows],
            self.scaling.inputs[phase.name][phase.u][rows, None],
        )
        first = basis.fitted(start[rows], limits)
        start[rows] = first @ basis.matrix.T
        bounds[:, rows] = np.where(
            phase.periods[rows, None] > 0, bounds[:, rows], [[[-np.inf]], [[np.inf]]]
        )

        def label(i: int, _: int) -> str:
            return f"control {phase.controls.labels[rows[i]]!r}{phase.place}"

        coefficients = self.variables.add(label, limits[..., None], sizes, first)
        return Splines(
            basis, rows, coefficients, self.rows.add(label, np.zeros((2, grid.mesh.size)), sizes)
        )

    def _loosened(self, owner: str, bounds: Floats, sizes: Floats) -> Floats:
        """A released condition keeps wide bounds, since it may still choose between two roots."""
        if not (rows := [row for name, row in self.treatment.released if name == owner]):
            return bounds
        bounds = bounds.copy()
        bounds[:, rows] += LEEWAY * np.outer([-1, 1], sizes[rows])
        return bounds

    def _closing(self, phase: PhaseFunctions, grid: Grid) -> Indices:
        """At the phase's open end, and where a row may jump at a junction."""
        rows, mesh = phase.closing, grid.mesh
        wanted = np.zeros((len(rows), len(grid.corners) - 1), dtype=bool)
        if not len(rows):
            return np.full(wanted.shape, NONE)
        if grid.junctions:
            declared = bool(phase.definition.breaks or phase.signals.count)
            jumping = np.array(phase.branching.piecewise.branching())[phase.c][rows] | declared
            jumping |= phase.depends[phase.c, phase.u][rows] @ phase.held
            inner = slice(1, None) if mesh.flipped else slice(None, -1)
            wanted[:, inner] = jumping[:, None] & [j.of_model for j in grid.junctions]
        depends, (lower, upper) = phase.depends[phase.c][rows], phase.end_bounds[mesh.open_end]
        movable = np.append(lower < upper, np.ones(phase.width - len(lower), dtype=bool))
        wanted[:, mesh.open_end] = depends[:, movable].any(axis=1)
        bounds = self.treatment.relax(phase.name, "path", phase.path.bounds)[:, rows, None]
        bounds = np.repeat(bounds, wanted.shape[1], axis=2)
        if phase.waypoints:
            own = waypoint_bounds(phase, mesh)[:, rows, mesh.open_end]
            bounds[..., mesh.open_end] = np.where(np.isfinite(own), own, bounds[..., mesh.open_end])
            wanted &= np.isfinite(bounds).any(axis=0)
        return self.rows.add(
            lambda i, arc: f"path constraint {phase.path.labels[rows[i]]!r}{phase.place} at an end",
            bounds,
            self.scaling.outputs[phase.name][phase.c][rows, None],
            where=wanted,
        )

    def _conditions(self, phase: PhaseFunctions, grid: Grid) -> Indices:
        if not grid.junctions:
            return np.empty((2, 0), np.intp)
        inputs, outputs = self.scaling.inputs[phase.name], self.scaling.outputs[phase.name]
        by_kind, sizes = (
            {"states": inputs[phase.y], "path": outputs[phase.c]},
            np.zeros((2, len(grid.junctions))),
        )
        for i, junction in enumerate(grid.junctions):
            if junction.continuous != NONE:
                sizes[0, i] = inputs[phase.u][junction.continuous]
            if junction.tangent:
                sizes[1, i] = by_kind[junction.tangent[0]][junction.tangent[1]]
        if not sizes.any():
            return np.full(sizes.shape, NONE)
        label = f"the condition at a junction{phase.place}"
        return self.rows.add(lambda *_: label, (0.0, 0.0), sizes, where=sizes > 0)

    def _cell_bounds(self, branching: Branching, branches: Branches | None) -> Indices:
        if branches is None:
            return np.empty((0, 0), dtype=np.intp)
        return self.rows.add(
            lambda i, site: f"the side of the branch{branching.place(i)}",
            branches.cell_bounds,
            branches.sizes[: branching.count, None],
            where=np.isfinite(branches.cell_bounds[0]) | np.isfinite(branches.cell_bounds[1]),
        )

    def _times(
        self, phase: PhaseFunctions, grid: Grid, guess: PhaseGuess
    ) -> tuple[Indices, Floats]:
        size = self.scaling.inputs[phase.name][START]
        values = guess.t0 + (guess.tf - guess.t0) * grid.corner_fractions
        bounds = phase.time_bounds.T.copy()
        if grid.arcs:  # Each time lies between the fixed ones before and after it.
            fixed = np.array([junction.time for junction in grid.junctions], dtype=np.float64)
            ends = clip(bounds, *grid.arcs.window)
            lower = np.fmax.accumulate([ends[0, 0], *fixed, ends[0, 1]])
            upper = np.fmin.accumulate([ends[1, 1], *fixed[::-1], ends[1, 0]])[::-1]
            if not np.isnan(fixed).all():
                gap, first, last = (
                    LEAST_ARC * (guess.tf - guess.t0),
                    np.nanmin(fixed),
                    np.nanmax(fixed),
                )
                upper[0] = min(upper[0], max(first - gap, (first + lower[0]) / 2))
                lower[-1] = max(lower[-1], min(last + gap, (last + upper[-1]) / 2))
            switching = [False, *(not junction.of_model for junction in grid.junctions), False]
            trust_radius = np.where(
                switching, self.treatment.trust_radius * (guess.tf - guess.t0), np.inf
            )
            bounds = np.array(
                [np.maximum(lower, values - trust_radius), np.minimum(upper, values + trust_radius)]
            )
        free = bounds[0] < bounds[1]
        free[[0, -1]] = phase.time_bounds[:, 0] < phase.time_bounds[:, 1]
        names = ["t0", *["the time of a junction"] * (len(values) - 2), "tf"]
        times = self.variables.add(
            lambda i: names[i] + phase.place, bounds, size, values, where=free
        )
        for earlier, later in itertools.pairwise(times) if grid.arcs else ():
            if NONE not in (earlier, later):
                self._difference(
                    f"the order of junctions{phase.place}", earlier, later, (0, np.inf), size
                )
        values = clip(values, *bounds)
        for i, junction in enumerate(grid.junctions, start=1):
            if junction.fraction is not None:
                numbers, factors = (
                    times[[0, i, -1]],
                    np.array([junction.fraction - 1, 1, -junction.fraction]),
                )
                known = -(factors * values[[0, i, -1]])[numbers == NONE].sum()
                row = self.rows.add(lambda: f"the end of a hold{phase.place}", (known, known), size)
                self.sums.append((row, numbers[numbers != NONE], factors[numbers != NONE]))
        return times, values

    def _end(self, end: End) -> tuple[int, float]:
        """The number and the size of the variable at an end."""
        layout, sizes = self.phases[end.phase], self.scaling.inputs[end.phase]
        if end.state is None:
            return layout.times[-end.side], sizes[START]
        row = self.formulation.phases[end.phase].row_of(end)
        return layout.states[row, -end.side], sizes[row]

    def _difference(
        self, name: str, earlier: int, later: int, bounds: tuple[float, float], size: float
    ) -> None:
        self.differences.append((int(self.rows.add(lambda: name, bounds, size)), earlier, later))
