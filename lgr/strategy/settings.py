"""Checks of what is passed to `solve` and `transcribe`."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

from ..definition.problem import Phase, Problem
from ..errors import ProblemError, listing, suggestion
from ..ipopt.options import Options, checked_options
from ..mesh import Mesh
from ..transcription.grid import Grid

DEFAULT_MESH = Mesh.uniform(10, 5)
# Below this, rounding in IPOPT's solution exceeds the error that is asked for.
LEAST_TOLERANCE = 1e-13


class Settings(NamedTuple):
    """The options of a solve."""

    refine: bool
    tolerance: float
    ipopt: Options
    max_passes: int
    max_points: int

    @property
    def ipopt_tolerances(self) -> list[str]:
        """The names of those that the user has set."""
        return [name for name in self.ipopt if name.endswith("tol")]

    @classmethod
    def checked(
        cls, refine: object, tolerance: object, ipopt: object, passes: Any, points: Any
    ) -> Settings:
        if not isinstance(tolerance, Real) or not LEAST_TOLERANCE <= float(tolerance) < 1:
            raise ProblemError(
                f"tolerance must be a number from {LEAST_TOLERANCE:g} up to 1, not {tolerance!r}."
            )
        for name, cap in (("max_passes", passes), ("max_points", points)):
            if not isinstance(cap, Integral) or cap < 1:
                raise ProblemError(f"{name} must be a positive whole number, not {cap!r}.")
        return cls(bool(refine), float(tolerance), checked_options(ipopt), int(passes), int(points))


def checked_problem(problem: object) -> Problem:
    if not isinstance(problem, Problem):
        hint = " Wrap it: lgr.Problem(phase, objective=...)." * isinstance(problem, Phase)
        raise ProblemError(f"expected an lgr.Problem, not a {type(problem).__name__}.{hint}")
    return problem


def checked_grids(
    problem: Problem, mesh: Mesh | Mapping[str, Mesh] | None, defaults: Mapping[str, Mesh]
) -> dict[str, Grid]:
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
