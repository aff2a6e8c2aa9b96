"""Whether what a file holds is a solution that can be used. Each check raises ValueError."""

from __future__ import annotations

import dataclasses
import functools
import math
import sys
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

from ..definition.unknowns import slope_name
from ..mesh import Mesh
from ..support.arrays import Floats, flat_rows
from .phase import PhaseSolution, fine_mesh
from .solution import Solution

ARC_KINDS = ("lower", "upper", "free", "singular")
ON_NODES = (
    "states controls costates path path_multipliers algebraic rates outputs moves signals".split()
)
# Beyond this, the difference of two times may overflow.
LATEST = 1e300

_hints: Any = functools.cache(get_type_hints)


def _require(condition: object, what: str) -> None:
    if not condition:
        raise ValueError(f"{what} is not as it was written")


def _check_type(value: Any, kind: Any, what: str) -> None:
    """By the annotations of the results' classes, in which `Any` is a number or a vector."""
    if kind is Any:
        kind = np.ndarray if isinstance(value, np.ndarray) else float
    origin: Any = np.ndarray if kind == Floats else get_origin(kind) or kind
    if origin in (float, int):
        _require(type(value) in (origin, int), what)
        _require(isinstance(value, float) or abs(value) <= sys.maxsize, what)
        return
    _require(isinstance(value, origin), what)
    if origin is np.ndarray:
        _require(value.dtype.kind in "fiu" and value.ndim <= 3, what)
    elif origin in (list, dict):
        for key, item in value.items() if origin is dict else enumerate(value):
            _check_type(item, get_args(kind)[-1], f"{what}[{key!r}]")
    elif dataclasses.is_dataclass(origin) and origin is not Mesh:  # A mesh checks itself.
        for name in (field.name for field in dataclasses.fields(origin) if field.name != "source"):
            _check_type(getattr(value, name), _hints(origin)[name], f"{what}.{name}")


def _check_rows(values: Any, count: int, what: str) -> None:
    _require(values.shape[-1:] == (count,) and values.size, what)


def _check_phase(phase: PhaseSolution, what: str) -> None:
    _require(-LATEST < phase.t0 <= phase.tf < LATEST, f"the time of {what}")
    _require(phase.states, f"{what}.states")
    nodes, fine = phase.mesh.size + 1, fine_mesh(phase.mesh).size
    _require(phase.hamiltonian.shape == (nodes,), f"{what}.hamiltonian")
    _require(all(t.ndim == 1 for t in (phase.junctions, *phase.switches.values())), what)
    for group in ON_NODES:
        for name, values in getattr(phase, group).items():
            own, rows = f"{what}.{group}[{name!r}]", len(flat_rows(values))
            _check_rows(values, nodes, own)
            if group in ("controls", "algebraic", "rates"):
                bounds = phase.control_bounds.get(slope_name(name) if group == "rates" else name)
                _require(np.shape(bounds) == (2, rows), f"the bound of {own}")  # type: ignore[arg-type]
            if group == "controls" and name in phase.control_periods:
                periods = phase.control_periods[name]
                _require(periods.shape == (rows,) and np.isfinite(periods).all(), own)
            if group == "states" and name in phase.state_bounds:
                _require(phase.state_bounds[name].shape == (2, rows), f"the bound of {own}")
            if group == "outputs":
                _require(
                    np.shape(phase.fine_outputs.get(name, ())) == (*values.shape[:-1], fine), own
                )
    for name, data in phase.data.items():
        own = f"{what}.data[{name!r}]"
        _check_rows(data.fitted, fine, own)
        _require(data.times.ndim == 1, own)
        _require(flat_rows(data.values).shape == (data.fitted.size // fine, data.times.size), own)
    _require(all(times.ndim == 1 for times in phase.waypoints.values()), f"{what}.waypoints")
    for name, amounts in phase.violations.items():
        count = len(phase.waypoints[name]) if name in phase.waypoints else nodes
        _check_rows(amounts, count, f"{what}.violations[{name!r}]")
    for name, arcs in phase.arcs.items():
        usable = (arc.kind in ARC_KINDS and math.isfinite(arc.start + arc.end) for arc in arcs)
        _require(arcs and all(usable), f"{what}.arcs[{name!r}]")


def check_solution(solution: Any) -> None:
    _check_type(solution, Solution, "solution")
    _require(solution.source is None, "solution.source")
    _require(solution.phases or not solution.success, "solution.phases")
    _require(not (solution.tolerance <= 0 or solution.tolerance == math.inf), "solution.tolerance")
    for name, phase in solution.phases.items():
        _check_phase(phase, f"phase {name!r}")
    _require(len(solution.restated) <= 1, "solution.restated")
    for own in solution.restated:
        check_solution(own)
    for record in () if solution.restated else solution.history:
        _require(record.meshes.keys() <= solution.phases.keys(), "solution.history")
