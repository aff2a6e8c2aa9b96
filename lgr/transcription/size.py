"""Whether a transcription would be too large, told before any of it is made."""

from __future__ import annotations

from ..errors import ProblemError
from ..formulation.formulation import Formulation
from ..support.caps import BYTES_PER_ENTRY, MOST_ENTRIES, lack_of_memory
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


def refuse_too_large(formulation: Formulation, grids: dict[str, Grid]) -> None:
    if reason := excess(formulation, grids):
        raise ProblemError(f"{reason} Use fewer points or fewer variables.")
