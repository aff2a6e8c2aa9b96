"""The sensitivities and gains of one result, in the user's names."""

from __future__ import annotations

from dataclasses import fields, is_dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..analysis.iterate import PhaseIterate
from ..analysis.result import Result
from ..analysis.solutions.extract import by_name
from ..definition.changes import known
from ..definition.checks import numbers
from ..definition.unknowns import penalty_name
from ..errors import ProblemError
from ..results.sensitivity import PhaseSensitivity, Sensitivity
from ..strategy.settings import Settings
from ..support.arrays import Floats
from .causes import Cause, effect_of, end_causes, parameter_causes
from .curves import MOST_HALVINGS, Change, on_finer_mesh
from .gains import gains_at, phase_at
from .linearised import Linearised


def _stated(phase: PhaseIterate, change: Change) -> PhaseSensitivity:
    """At the nodes of `phase`, from a change that may be on a finer mesh."""
    functions, stated = phase.functions, phase.functions.definition
    states, controls = change.at(phase.mesh.fractions)
    curves = functions.controls.split(controls), functions.states.split(states)
    integrals = by_name(functions.integrals, change.integrals)
    penalties = set(map(penalty_name, stated.path))
    return PhaseSensitivity(
        t0=float(change.times[0]),
        tf=float(change.times[-1]),
        states={name: curves[1][name] for name in stated.states},
        controls={
            name: curves[name in functions.rated][name]
            for name, own in stated.controls.items()
            if not own.auxiliary
        },
        algebraic={name: curves[0][name] for name in stated.algebraic},
        integrals={name: integrals[name] for name in stated.integrals if name not in penalties},
        junctions=change.times[1:-1],
    )


def _stacked(parts: list[Any]) -> Any:
    """Like records as one, whose arrays have a first axis that runs over them."""
    first = parts[0]
    if isinstance(first, dict):
        return {key: _stacked([part[key] for part in parts]) for key in first}
    if is_dataclass(first) and not isinstance(first, type):
        names = [field.name for field in fields(first)]
        return replace(first, **{n: _stacked([getattr(part, n) for part in parts]) for n in names})
    return np.array(parts)


class Derivatives:
    """Nothing is computed until it is asked for, and then the factors are kept."""

    def __init__(self, result: Result, settings: Settings) -> None:
        self.result, self.settings = result, settings
        self._system: Linearised | None = None

    def by(self, kind: str, name: object) -> Sensitivity:
        """`kind` is "parameter", "initial" or "final"."""
        formulation = self.result.formulation
        if kind == "parameter":
            causes = parameter_causes(formulation, name)
        else:
            causes = end_causes(formulation, kind, name)
        found: Sensitivity = (
            _stacked([self._by(cause) for cause in causes])
            if isinstance(causes, list)
            else self._by(causes)
        )
        return found

    def _by(self, cause: Cause) -> Sensitivity:
        system = self._system = self._system or Linearised(self.result, self.result.nlp)
        for halvings_left in range(MOST_HALVINGS * self.settings.refine, -1, -1):
            effect = effect_of(system, cause)
            changes = {n: Change(own, effect.variables) for n, own in system.result.phases.items()}
            coarse = {name: change.unresolved() for name, change in changes.items()}
            if not (
                halvings_left and (finer := on_finer_mesh(system.result, coarse, self.settings))
            ):
                break
            system = Linearised(finer, finer.nlp)
        group = self.result.formulation.parameters
        return Sensitivity(
            effect.objective,
            dict(islice(by_name(group, effect.parameters).items(), group.stated)),
            {name: _stated(phase, changes[name]) for name, phase in self.result.phases.items()},
        )

    def gains(self, t: ArrayLike, name: str | None) -> Floats:
        times = np.asarray(numbers(t, "t", finite=True))
        if name is not None:
            known(name, self.result.phases, "phase", "phase")
        found = [self._gains(time, name) for time in times.ravel().tolist()]
        if len({gains.shape for gains in found}) != 1:
            raise ProblemError("t must hold a time, or several in phases of the same variables.")
        return np.reshape(found, (*times.shape, *found[0].shape))

    def _gains(self, t: float, name: str | None) -> Floats:
        """A control with a rate cannot jump, so its row is zero."""
        phase = phase_at(self.result, t, name)
        functions, stated = phase.functions, phase.functions.definition
        count = sum(state.size or 1 for state in stated.states.values())
        gains = gains_at(self.result, phase, t, self.settings)[:, :count]
        rows = [
            np.zeros((own.size or 1, count)) if own.rate else gains[functions.controls.rows[key]]
            for key, own in stated.controls.items()
            if not own.auxiliary
        ]
        return np.vstack([np.empty((0, count)), *rows])
