"""The races on hyperlgr, with its default options."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

import lgr

from .statements import MATRIX_MESH, MESHES, STATEMENTS, Statement, matrix_model


def _objective(solution: lgr.Solution) -> float:
    return solution.objective if solution.success else np.nan


def _problem(own: Statement) -> lgr.Problem:
    (ends, controls), states = own.guesses(), {}
    for i, (first, last) in enumerate(zip(own.initial, own.final, strict=True)):
        (lower, upper), final = (
            own.bounds.get(i, (-np.inf, np.inf)),
            None if np.isnan(last) else last,
        )
        states[f"x{i}"] = lgr.State(
            initial=first, final=final, lower=lower, upper=upper, guess=[first, ends[i]]
        )
    control = lgr.Control(lower=own.limits[0], upper=own.limits[1], guess=controls)
    phase = lgr.Phase(
        states=states,
        controls={f"u{i}": control for i in range(own.controls)},
        dynamics=lambda t, y, u, s: dict(zip(states, own.rates(np, t, [*y], [*u]), strict=True)),
        integrals={}
        if own.rest is None
        else {"effort": lgr.Integral(lambda t, y, u, s: own.effort(u))},
        t0=0,
        tf=own.duration,
    )
    if own.rest is not None:
        return lgr.Problem(phase, objective=lambda e, s: e.integrals.effort)
    circular = lgr.Constraint(lambda e, s: e.final.x3 - 1 / np.sqrt(e.final.x0), equal=0)
    return lgr.Problem(phase, objective=lambda e, s: -e.final.x0, events={"circular": circular})


def first(name: str) -> Callable[[], float]:
    return lambda: _objective(lgr.solve(_problem(STATEMENTS[name]), verbose=False))


def again(name: str, size: str) -> Callable[[], float]:
    own, mesh = STATEMENTS[name], lgr.Mesh.uniform(*MESHES[name, size][0])
    solver, starts = (
        lgr.Solver(_problem(own), mesh=mesh, refine=False, verbose=False),
        own.drifting(),
    )
    names = [f"x{i}" for i in range(len(own.initial))]
    return lambda: _objective(solver.solve(initial=dict(zip(names, next(starts), strict=True))))


def _network(x: Any, u: Any, first: Any, second: Any, third: Any) -> Any:
    return np.concatenate([x[2:], u]) + third @ np.tanh(second @ np.tanh(first @ np.vstack([x, u])))


def _arm(x: Any, u: Any, masses: Any, weights: Any) -> Any:
    angles, spins = x[: len(u)], x[len(u) :]
    between = (angles[:, None] - angles).transpose(2, 0, 1)  # By point, link and link.
    torques = (u - weights[:, None] * np.sin(angles)).T - (
        masses * np.sin(between) * spins.T[:, None] ** 2
    ).sum(axis=2)
    return np.vstack(
        [spins, np.linalg.solve(masses * np.cos(between), torques[..., None])[..., 0].T]
    )


def matrix_problem(kind: str, size: int) -> lgr.Problem:
    own = matrix_model(kind, size)
    rates: Callable[..., Any] = _network if kind == "network" else _arm
    phase = lgr.Phase(
        states={"x": lgr.State(size=len(own.initial), initial=own.initial, final=own.final)},
        controls={"u": lgr.Control(size=own.controls)},
        dynamics=lambda t, y, u, s: {"x": rates(y.x, u.u, *own.arrays)},
        integrals={"effort": lgr.Integral(lambda t, y, u, s: (u.u**2).sum(axis=0))},
        t0=0,
        tf=own.duration,
    )
    return lgr.Problem(phase, objective=lambda e, s: e.integrals.effort)


def matrices(kind: str, size: str) -> Callable[[], float]:
    mesh = lgr.Mesh.uniform(*MATRIX_MESH)
    return lambda: _objective(
        lgr.solve(matrix_problem(kind, int(size)), mesh=mesh, refine=False, verbose=False)
    )
