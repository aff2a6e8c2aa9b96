"""What a sensitivity is taken by, and the change in the NLP's variables that it causes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..definition.changes import SIDES, known
from ..definition.ends import End
from ..errors import ProblemError, SensitivityError, listing
from ..formulation.formulation import Formulation
from ..support.arrays import Floats, Indices
from ..support.names import Names
from ..transcription.grid import NONE
from ..transcription.layout import Layout
from ..transcription.nlp import NLP
from .linearised import Linearised

#: A fixed parameter's row, or a fixed end.
Cause = int | End


class Effect(NamedTuple):
    """Derivatives in the user's units: of the NLP's variables, the parameters and the objective."""

    variables: Floats
    parameters: Floats
    objective: float


def _rows(names: Names) -> dict[str, int | slice]:
    """By each name and each label."""
    return {label: row for row, label in enumerate(names.labels)} | names.index


def parameter_causes(formulation: Formulation, name: object) -> Cause | list[Cause]:
    """A list for a whole vector."""
    group = formulation.parameters
    rows = np.arange(group.count)[known(name, _rows(group), "parameter", "parameter")]
    if (group.bounds[0, rows] < group.bounds[1, rows]).any():
        raise ProblemError(f"parameter {name!r} is optimised. Name one that has a value.")
    return rows.tolist()


def end_causes(formulation: Formulation, word: str, name: object) -> Cause | list[Cause]:
    """`name` is a state, or a dict of one phase and a state."""
    phases, side, found = formulation.phases, SIDES.index(word), {}
    if (
        isinstance(name, Mapping | tuple)
        and len(pair := dict([name] if isinstance(name, tuple) else name)) == 1
    ):
        ((key, name),) = pair.items()
        phases = {key: known(key, phases, "phase", word)}
    known(name, {label: 0 for p in phases.values() for label in _rows(p.states)}, "state", word)
    for key, phase in phases.items():
        if (rows := _rows(phase.states).get(str(name))) is not None:
            ends = [End(key, side, *component) for component in phase.states.components()][rows]
            stated = [
                formulation.ends.stated[end] for end in (ends if isinstance(ends, list) else [ends])
            ]
            if all(lower == upper for lower, upper in stated):
                found[key] = ends
    if not found:
        raise ProblemError(f"the {word} {name!r} is not fixed. Name one that has a value.")
    if len(found) > 1:
        raise ProblemError(
            f"the {word} {name!r} is fixed in the phases {listing(found)}. Choose one, as in "
            f"{word}={{{next(iter(found))!r}: {name!r}}}."
        )
    return next(iter(found.values()))  # type: ignore[return-value]


def _of_end(system: Linearised, end: End) -> Effect:
    """Through links and periodic states, other ends' bounds move with it."""
    result, nlp, ends = system.result, system.nlp, system.result.formulation.ends
    own = result.phases[end.phase]
    step = 1e-6 * (own.sizes[own.functions.row_of(end)] + abs(ends.bounds[end][0]))
    moved, change = ends.fixed_at({end: ends.bounds[end][0] + step}), np.zeros(nlp.n)
    for phase in result.phases.values():
        numbers, functions = phase.layout.states[:, [0, -1]].T, phase.functions
        with np.errstate(invalid="ignore"):
            lower, upper = np.rint(
                (functions.bounds_at(moved)[1] - functions.end_bounds) / step
            ).swapaxes(0, 1)
        sides = system.sides[numbers]
        change[numbers] = np.where(sides, np.where(sides < 0, lower, upper), 0.0)
    x, y = result.run.x, result.run.multipliers
    return _effect(system, nlp, x, y, change / nlp.variable_scale, np.arange(nlp.n))


def _of_parameter(system: Linearised, row: int) -> Effect:
    """An NLP in which it is a fixed variable has the derivatives by it."""
    result, own = system.result, system.nlp.layout
    if any(row in phase.timeline.shifted_by for phase in result.phases.values()):
        raise SensitivityError(
            f"parameter {own.formulation.parameters.labels[row]!r} moves a jump in code that "
            "cannot be recorded. Write the jump with np.where."
        )
    layout = Layout(
        own.formulation, result.grids, result.as_guess(), own.scaling, own.treatment, [row]
    )
    nlp, number = NLP(layout), layout.parameters[row]
    shared = np.delete(np.arange(nlp.n), number)
    x, change = nlp.x0.copy(), np.zeros(nlp.n)
    x[shared], change[number] = result.run.x, 1 / nlp.variable_scale[number]
    y = result.multipliers * nlp.constraint_scale / nlp.objective_scale
    effect = _effect(system, nlp, x, y, change, shared)
    effect.parameters[row] = 1.0
    return effect


def _effect(
    system: Linearised, nlp: NLP, x: Floats, y: Floats, change: Floats, shared: Indices
) -> Effect:
    """Of a scaled `change` in an NLP whose `shared` variables are those of the system's."""
    own, (hessian, jacobian) = system.nlp, system.pull(nlp, y, x, change)
    rescaled = jacobian * nlp.constraint_scale / own.constraint_scale
    variables = (system.response(hessian[shared], rescaled) + change[shared]) * own.variable_scale
    # By the envelope theorem, the objective changes as the Lagrangian does with all else fixed.
    slope = nlp.gradient(x)[change != 0] @ change[change != 0] + y[y != 0] @ jacobian[y != 0]
    numbers = own.layout.parameters
    parameters = np.where(numbers == NONE, 0.0, variables[numbers])
    return Effect(variables, parameters, float(slope * nlp.objective_scale))


def effect_of(system: Linearised, cause: Cause) -> Effect:
    return _of_end(system, cause) if isinstance(cause, End) else _of_parameter(system, cause)
