"""The rows that tie the moves of a held control to its jumps.

With the value a and the move m on each part, a[k] - a[k-1] - m[k] = 0. In the first row the value
before the phase stands for a[-1], as the row's bound. If there is none, that row is free and the
first move is fixed at zero.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ..definition.unknowns import move_name
from ..formulation.phase import PhaseFunctions
from ..support.arrays import Floats, Indices
from .register import Register


def without_first_moves(phase: PhaseFunctions, leaders: Indices, bounds: Floats) -> None:
    """Fix them in the controls' `bounds` (2, controls, N), where nothing came before."""
    for name, before in phase.before.items():
        if before is None:
            rows = phase.controls.rows[move_name(name)]
            bounds[:, rows, leaders[rows.start, 0]] = 0.0


def _label(what: str, *_: int) -> str:
    return what


def move_rows(
    phase: PhaseFunctions,
    controls: Indices,
    sizes: Floats,
    register: Register,
    sums: list[tuple[Indices, Indices, Floats]],
) -> dict[str, Indices]:
    """Add the rows, and their terms to `sums`. `controls` are the variables, (controls, N)."""
    found = {}
    for name, before in phase.before.items():
        own = phase.controls.rows[name]
        firsts = np.flatnonzero(np.diff(controls[own.start], prepend=-1))
        values, moves = (
            controls[phase.controls.rows[n]][:, firsts] for n in (name, move_name(name))
        )
        bounds = np.zeros((2, *values.shape))
        bounds[..., 0] = np.asarray([[-np.inf], [np.inf]] if before is None else before)
        label = partial(_label, f"the move of {name!r}{phase.place}")
        rows = found[name] = register.add(label, bounds, sizes[own])
        one = np.ones(1)
        sums += [(rows, values, one), (rows, moves, -one), (rows[:, 1:], values[:, :-1], -one)]
    return found
