"""Whether a transcription would be too large, told before any of it is made."""

from __future__ import annotations

from ..definition.problem import Problem
from ..errors import ProblemError
from ..formulation.formulation import Formulation
from ..support.caps import BYTES_PER_ENTRY, MOST_ENTRIES, lack_of_memory, refuse_above
from .grid import Grid


def excess(formulation: Formulation, grids: dict[str, Grid]) -> str:
    """A sentence with the size and the limit if the meshes are too large, and else nothing."""
    entries = points = 0
    for name, phase in formulation.phases.items():
        mesh = grids[name].mesh
        differentiation = phase.states.count * int(mesh.points @ (mesh.points + 1))
        entries += differentiation + mesh.size * phase.evaluator.numbers_per_point
        points += mesh.size
    what = f"A mesh of {points:,} points"
    if entries > MOST_ENTRIES:
        return f"{what} has {entries:,} derivative entries, above the limit of {MOST_ENTRIES:,}."
    return lack_of_memory(BYTES_PER_ENTRY * entries, what)


def refuse_before_recording(problem: Problem, grids: dict[str, Grid]) -> None:
    """By the differentiation matrices alone, which need no look at the functions."""
    entries = sum(
        (state.size or 1) * int(grids[name].mesh.points @ (grids[name].mesh.points + 1))
        for name, phase in problem.phases.items()
        for state in phase.states.values()
    )
    points = sum(own.mesh.size for own in grids.values())
    what = f"the number of derivative entries on a mesh of {points:,} points"
    refuse_above(MOST_ENTRIES, entries, what, "Use fewer points or fewer variables.")


def refuse_too_large(formulation: Formulation, grids: dict[str, Grid]) -> None:
    if reason := excess(formulation, grids):
        raise ProblemError(f"{reason} Use fewer points or fewer variables.")
