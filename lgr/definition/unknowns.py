"""A phase as the transcription has it, with only states, controls, path rows and integrals.

A control with a rate is a state, and its slope a control. A move is another held control, which
rows tie to the jumps. An algebraic variable is a control that an equality holds. A misfit is an
integral whose row sums over the samples.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from .variables import Control, State, Variable

if TYPE_CHECKING:
    from .problem import Phase, Problem


def slope_name(control: str) -> str:
    return f"{control}_rate"


def move_name(control: str) -> str:
    return f"{control}_move"


def equation_name(variable: str) -> str:
    return f"the equation of {variable}"


def penalty_name(constraint: str) -> str:
    return f"the penalty of {constraint}"


def misfit_name(data: str) -> str:
    return f"the misfit of {data}"


def rated(phase: Phase) -> dict[str, Control]:
    return {name: control for name, control in phase.controls.items() if control.rate is not None}


def moving(phase: Phase) -> dict[str, Control]:
    return {name: control for name, control in phase.controls.items() if control.move is not None}


def integer(phase: Phase) -> dict[str, Control]:
    return {name: own for name, own in phase.controls.items() if own.values is not None}


def has_integers(problem: Problem) -> bool:
    return any(integer(phase) for phase in problem.phases.values())


def delayed(phase: Phase) -> dict[str, Variable]:
    """By delay, its variable."""
    variables = {**phase.algebraic, **phase.controls, **phase.states}
    return {name: variables[own.variable] for name, own in phase.delays.items()}


def continuous(phase: Phase) -> dict[str, State | Control]:
    """What the transcription takes as states."""
    return {**phase.states, **rated(phase)}


def chosen(phase: Phase) -> dict[str, Variable]:
    """What the transcription takes as controls."""
    slopes = {
        slope_name(name): Control(
            lower=own.rate.lower,
            upper=own.rate.upper,
            size=own.size,
            unit=own.unit and f"{own.unit} per time",
        )
        for name, own in phase.controls.items()
        if own.rate is not None
    }
    moves = {
        move_name(name): Control(
            lower=own.move.lower, upper=own.move.upper, size=own.size, unit=own.unit, hold=own.hold
        )
        for name, own in phase.controls.items()
        if own.move is not None
    }
    plain = {name: control for name, control in phase.controls.items() if control.rate is None}
    return {**plain, **slopes, **moves, **phase.algebraic}
