"""The problem in which the modes' weights are continuous controls."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...definition.constraints import Constraint
from ...definition.problem import Phase, Problem
from ...definition.variables import Control
from ...formulation.formulation import Formulation
from ...formulation.group import Group
from ...formulation.guess.trajectory import Curve, Guess
from ...formulation.phase import PhaseFunctions
from ...results.phase import PhaseSolution
from ...support.arrays import Floats, finite, flat_rows
from ..delays.functions import undelayed
from ..restatement import probe_of, with_phases
from ..splitting import stated_guess
from .modes import Modes

# A guessed mode starts with this weight more than the others.
FAVOUR = 0.8
# A weight's mean over a part is taken from so many samples.
SAMPLES = 8
# Rounding follows at most so many combinations of the rates.
DIRECTIONS = 12


@dataclass(frozen=True)
class _Nearest:
    """The weights that favour the mode nearest to a guess of the controls' `rows`."""

    curve: Curve
    rows: list[int]
    values: Floats

    def __call__(self, fractions: Floats) -> Floats:
        guess, count = self.curve(np.atleast_1d(fractions))[self.rows], self.values.shape[1]
        nearest = ((guess[:, None] - self.values[..., None]) ** 2).sum(axis=0).argmin(axis=0)
        return np.asarray(FAVOUR * np.eye(count)[1:, nearest] + (1 - FAVOUR) / count)


def _total(name: str, t: Any, y: Any, u: Any, s: Any) -> Any:
    return u[name].sum(axis=0)


def _phase(problem: Problem, modes: Modes) -> Phase:
    phase, count = replace(modes.restated(), outputs={}), len(modes.table)
    if count == 1:
        return phase
    guess: Any = 1 / count
    if guessed := [name for name, own in modes.controls.items() if own.guess is not None]:
        plain = {name: own for name, own in modes.phase.controls.items() if own.rate is None}
        rows = [
            i for i, (name, _) in enumerate(Group(plain, "control").components()) if name in guessed
        ]
        values = np.vstack([modes.of(np.arange(count))[name] for name in guessed])
        guess = _Nearest(stated_guess(problem, modes.name).controls, rows, values)
    hold = modes.grid(1.0)[1:].tolist() if modes.held else None
    weights = Control(size=count - 1, lower=0, upper=1, hold=hold, guess=guess)
    total = {f"the sum of {modes.weights}": Constraint(partial(_total, modes.weights), upper=1)}
    return replace(
        phase,
        controls={**phase.controls, modes.weights: weights},
        path={**phase.path, **(total if count > 2 else {})},
    )


def relaxed(problem: Problem, modes: Mapping[str, Modes]) -> Problem:
    return with_phases(problem, {name: _phase(problem, own) for name, own in modes.items()})


def drop_forbidden(problem: Problem, modes: Mapping[str, Modes]) -> None:
    """Take out the modes that break a hard constraint on the integer controls alone."""
    if not any(own.phase.path and len(own.table) > 1 for own in modes.values()):
        return
    probe = Formulation(probe_of(undelayed(relaxed(problem, modes))), "auto")
    for name, own in modes.items():
        functions, count = probe.phases[name], len(own.table)
        if count == 1:
            continue
        weights = np.arange(functions.width)[functions.u][functions.controls.rows[own.weights]]
        others = np.setdiff1d(np.arange(functions.width), weights).tolist()
        alone = ~np.any([functions.branching.piecewise.uses(i) for i in others], axis=0)
        x = functions.along(probe.guess.phases[name], probe.guess.parameters)[:, [0] * count]
        x[weights], allowed = np.eye(count)[1:], np.ones(count, dtype=bool)
        values = np.asarray(functions.model(x))[functions.c]
        for key, item in own.phase.path.items():
            if item.at is None and item.soft is None:
                rows = functions.path.rows[key]
                lower, upper = item.bounds(len(values[rows]), f"path {key!r}")[..., None]
                slack = 1e-12 * np.abs(values[rows]).max(axis=1, keepdims=True)
                broken = (values[rows] < lower - slack) | (values[rows] > upper + slack)
                allowed &= ~broken[alone[functions.c][rows]].any(axis=0)
        own.table = own.table[allowed] if allowed.any() else own.table


def mean_weights(phase: PhaseSolution, modes: Modes, ends: Floats) -> Floats:
    """By part and mode."""
    if len(modes.table) == 1:
        return np.ones((len(ends) - 1, 1))
    at = ends[:-1, None] + np.diff(ends)[:, None] * (np.arange(SAMPLES) + 0.5) / SAMPLES
    values = flat_rows(phase.curve("controls", modes.weights, at.ravel()))
    means = np.nan_to_num(values).reshape(-1, *at.shape).mean(axis=2).T
    means /= np.maximum(means.sum(axis=1, keepdims=True), 1.0)
    return np.c_[1 - means.sum(axis=1), means]


def effects(functions: PhaseFunctions, guess: Guess, modes: Modes, ends: Floats) -> Floats:
    """How each mode changes the rates and integrands along a relaxed solution, (parts, modes, k).

    Each row that the modes change counts alike, and many rows are reduced to a few directions.
    """
    own, at, count = guess.phases[modes.name], (ends[1:] + ends[:-1]) / 2, len(modes.table)
    x, found = (
        functions.inputs(own.states(at), own.controls(at), guess.parameters, own.t0, own.tf, at),
        [],
    )
    for weights in np.eye(count)[:, 1:]:
        x[functions.u][functions.controls.rows.get(modes.weights, slice(0))] = weights[:, None]
        with np.errstate(all="ignore"):
            found.append(finite(np.delete(functions.model(x), functions.c, axis=0)))
    changes = np.transpose(found - np.mean(found, axis=0), (2, 0, 1))
    changes /= (
        np.sqrt((changes**2).mean(axis=(0, 1))) + 1e-12 * np.abs(found).max(axis=(0, 2)) + 1e-300
    )
    some = changes[:: len(at) // DIRECTIONS + 1].reshape(-1, changes.shape[-1])
    directions = np.linalg.svd(some, full_matrices=False)[2][:DIRECTIONS]
    return np.asarray(changes @ directions.T if changes.shape[-1] > DIRECTIONS else changes)
