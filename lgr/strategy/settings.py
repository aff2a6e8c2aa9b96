"""Checks of what is passed to `solve` and `transcribe`."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

from ..definition.problem import Phase, Problem
from ..errors import ProblemError, listing, suggestion
from ..mesh import Mesh
from ..optimisers.ipopt.options import Options, checked_options
from ..support.caps import MOST_STARTS, refuse_above
from ..transcription.grid import Grid

DEFAULT_MESH = Mesh.uniform(10, 5)
# Without `max_points`, a mesh may have so many points, or this multiple of what the problem needs.
USUAL_CAP, ROOM = 5000, 10
# Below this, rounding in IPOPT's solution exceeds the error that is asked for.
LEAST_TOLERANCE = 1e-13
# IPOPT cannot be held to tests of convergence that are finer than this.
FINEST_TEST = 1e-9
SCHEMES = ("auto", "lgr", "flipped")


class Settings(NamedTuple):
    """The options of a solve."""

    refine: bool
    tolerance: float
    ipopt: Options
    max_passes: int
    max_points: int | None
    collocation: str | Mapping[str, str]
    starts: int
    time_limit: float | None

    @property
    def ipopt_tolerances(self) -> list[str]:
        """The names of those that the user has set."""
        return [name for name in self.ipopt if name.endswith("tol")]

    @property
    def accuracy(self) -> float:
        """That of the tests of convergence. Looser tolerances of IPOPT's own loosen it."""
        own = (self.ipopt[name] for name in ("tol", "acceptable_tol") if name in self.ipopt)
        return float(max(self.tolerance, FINEST_TEST, 100 * max(own, default=0.0)))

    @property
    def least_cap(self) -> int:
        """The points that any problem is allowed."""
        return self.max_points or USUAL_CAP

    def scheme(self, phase: str) -> str:
        return scheme_of(self.collocation, phase)

    @classmethod
    def checked(
        cls,
        refine: object,
        tolerance: object,
        ipopt: object,
        passes: Any,
        points: Any,
        collocation: Any,
        starts: Any,
        time_limit: Any,
    ) -> Settings:
        if not isinstance(tolerance, Real) or not LEAST_TOLERANCE <= float(tolerance) < 1:
            raise ProblemError(
                f"tolerance must be a number from {LEAST_TOLERANCE:g} up to 1, not {tolerance!r}."
            )
        for name, cap in (("max_passes", passes), ("max_points", points), ("starts", starts)):
            if (cap is not None or name != "max_points") and not (
                isinstance(cap, Integral) and int(cap) > 0
            ):
                raise ProblemError(f"{name} must be a positive whole number, not {cap!r}.")
        refuse_above(MOST_STARTS, starts, "starts", "Use fewer, or lgr.sweep.")
        if time_limit is not None and not (isinstance(time_limit, Real) and float(time_limit) > 0):
            raise ProblemError(
                f"time_limit must be a positive number of seconds, not {time_limit!r}."
            )
        options = (
            bool(refine),
            float(tolerance),
            checked_options(ipopt),
            int(passes),
            points and int(points),
        )
        return cls(
            *options,
            checked_collocation(collocation),
            int(starts),
            None if time_limit is None else float(time_limit),
        )


def scheme_of(collocation: str | Mapping[str, str], phase: str) -> str:
    return collocation if isinstance(collocation, str) else collocation.get(phase, "auto")


def checked_collocation(
    collocation: Any, phases: Collection[str] | None = None
) -> str | Mapping[str, str]:
    """With `phases`, the names in a dict are checked too."""
    by_phase = isinstance(collocation, Mapping)
    for scheme in collocation.values() if by_phase else [collocation]:
        if not isinstance(scheme, str) or scheme not in SCHEMES:
            raise ProblemError(
                f"collocation must be one of {listing(SCHEMES)}, or a dict of them by phase, not "
                f"{scheme!r:.60}.{suggestion(scheme, SCHEMES)}"
            )
    if by_phase and phases is not None:
        _check_names("collocation", collocation, phases)
    return dict(collocation) if by_phase else str(collocation)


def _check_names(option: str, names: Iterable[str], phases: Collection[str]) -> None:
    for name in names:
        if name not in phases:
            raise ProblemError(
                f"{option} names no phase {name!r}. The phases are {listing(phases)}."
                + suggestion(name, phases)
            )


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
    _check_names("mesh", given, problem.phases)
    for item in given.values():
        if item is not None and not isinstance(item, Mesh):
            raise ProblemError(
                f"mesh must be an lgr.Mesh, such as lgr.Mesh.uniform(10), or a dict of them by "
                f"phase, not {item!r:.60}."
            )
    return {n: Grid(given.get(n) or defaults.get(n, DEFAULT_MESH)) for n in problem.phases}
