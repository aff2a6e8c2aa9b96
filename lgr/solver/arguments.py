"""Checks of what is passed to `solve` and `transcribe`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..definition.problem import Phase, Problem
from ..errors import ProblemError, listing, suggestion
from ..mesh import Mesh
from ..transcription.grid import Grid

DEFAULT_MESH = Mesh.uniform(10, 4)


def checked_problem(problem: Any) -> Problem:
    if not isinstance(problem, Problem):
        hint = " Wrap it: lgr.Problem(phase, objective=...)." * isinstance(problem, Phase)
        raise ProblemError(f"expected an lgr.Problem, not a {type(problem).__name__}.{hint}")
    return problem


def checked_grids(problem: Problem, mesh: Any, defaults: Mapping[str, Mesh]) -> dict[str, Grid]:
    """A grid for each phase. One that `mesh` leaves out takes its default."""
    given = mesh if isinstance(mesh, Mapping) else dict.fromkeys(problem.phases, mesh)
    for name, item in given.items():
        if name not in problem.phases:
            raise ProblemError(
                f"mesh names no phase {name!r}. The phases are {listing(problem.phases)}."
                + suggestion(name, problem.phases)
            )
        if item is not None and not isinstance(item, Mesh):
            raise ProblemError(
                f"mesh must be an lgr.Mesh, such as lgr.Mesh.uniform(10), or a dict of them by "
                f"phase, not {item!r:.60}."
            )
    return {n: Grid(given.get(n) or defaults.get(n, DEFAULT_MESH)) for n in problem.phases}
