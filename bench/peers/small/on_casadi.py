"""The races on CasADi: multiple shooting for solving again, and collocation for matrix models."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import casadi
import numpy as np

from .statements import MATRIX_MESH, MESHES, STATEMENTS, Statement, matrix_model

# The classical Runge-Kutta method: each stage's fraction of the step, and its weight.
RK4 = ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6))


def _step(own: Statement, h: float, values: int) -> Any:
    """From a state, and one or two `values` of the control, to the next state and the cost."""
    x, ends = casadi.SX.sym("x", len(own.initial)), casadi.SX.sym("u", own.controls, values)
    slope, following, cost = 0 * x, x, 0
    for fraction, weight in RK4:
        u = ends[:, 0] + fraction * (ends[:, -1] - ends[:, 0]) if values > 1 else ends
        u, at = casadi.vertsplit(u), casadi.vertsplit(x + fraction * h * slope)
        slope = casadi.vertcat(*own.rates(casadi, 0, at, u))
        following, cost = following + weight * h * slope, cost + weight * h * own.effort(u)
    return casadi.Function("step", [x, casadi.vec(ends)], [following, cost], {"cse": True})


def _shooting(own: Statement, stages: int, values: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """The NLP and its numbers. Unknowns and rows are in the order of the stages, for FATROP."""
    step, size, width = (
        _step(own, own.duration / stages, values),
        len(own.initial),
        own.controls * values,
    )
    start, states = (
        casadi.MX.sym("start", size),
        [casadi.MX.sym("x", size) for _ in range(stages + 1)],
    )
    limits = np.transpose([own.bounds.get(i, (-np.inf, np.inf)) for i in range(size)])
    unknowns, numbers, rows, cost = [], [], list[Any](), 0
    for k, state in enumerate(states):
        unknowns.append(state)
        numbers.append(np.vstack([np.multiply(own.final, k / stages), limits]))
        if k < stages:
            unknowns.append(casadi.MX.sym("u", width))
            numbers.append(np.outer([own.rest or 0.0, *own.limits], np.ones(width)))
            following, effort = step(state, unknowns[-1])
            rows, cost = [*rows, states[k + 1] - following], cost + effort
        rows += [state - start] * (k == 0) + [state - own.final] * (k == stages)
    nlp = {"x": casadi.vertcat(*unknowns), "p": start, "f": cost, "g": casadi.vertcat(*rows)}
    inputs = dict(zip(("x0", "lbx", "ubx"), map(casadi.DM, np.hstack(numbers)), strict=True))
    return nlp, inputs | {"lbg": 0, "ubg": 0}


def _solver(nlp: dict[str, Any], plugin: str, warm: bool, jit: bool) -> Any:
    inner: dict[str, Any] = {"print_level": 0, "tol": 1e-8} | ({"mu_init": 1e-9} if warm else {})
    options = {"print_time": False, "calc_lam_p": False, "expand": not jit, plugin: inner}
    if plugin == "fatrop":
        options |= {"structure_detection": "auto", "equality": [True] * nlp["g"].numel()}
    else:
        inner |= {"sb": "yes", "warm_start_init_point": "yes" if warm else "no"}
        inner |= {f"warm_start_{name}_push": 1e-9 for name in ("bound", "mult_bound")}
    if jit:
        options |= {
            "jit": True,
            "compiler": "shell",
            "jit_options": {"flags": ["-O2", "-march=native"]},
        }
    return casadi.nlpsol("solver", plugin, nlp, options)


def again(name: str, size: str, plugin: str, jit: str = "") -> Callable[[], float]:
    own = STATEMENTS[name]
    (nlp, inputs), starts = (
        _shooting(own, MESHES[name, size][1], 1 + (size == "accurate")),
        own.drifting(),
    )
    solvers = [_solver(nlp, plugin, True, bool(jit)), _solver(nlp, plugin, False, False)]

    def solve() -> float:
        solver = solvers.pop() if len(solvers) > 1 else solvers[0]
        result = solver(p=next(starts), **inputs)
        inputs.update(x0=result["x"], lam_x0=result["lam_x"], lam_g0=result["lam_g"])
        return float(result["f"]) if solver.stats()["success"] else np.nan

    return solve


def _point_function(kind: str, size: int) -> Any:
    """On the kind of symbol that is the faster for the model."""
    own, symbols = matrix_model(kind, size), casadi.MX if kind == "network" else casadi.SX
    x, u = symbols.sym("x", len(own.initial)), symbols.sym("u", own.controls)
    if kind == "network":
        hidden = casadi.vertcat(x, u)
        for layer in own.arrays[:2]:
            hidden = casadi.tanh(layer @ hidden)
        rates = casadi.vertcat(x[2:], u) + own.arrays[2] @ hidden
    else:
        (masses, weights), angles, spins = map(casadi.DM, own.arrays), x[:size], x[size:]
        columns = casadi.repmat(angles, 1, size)
        between = columns - columns.T
        torques = u - weights * casadi.sin(angles) - (masses * casadi.sin(between)) @ spins**2
        rates = casadi.vertcat(spins, casadi.solve(masses * casadi.cos(between), torques))
    return casadi.Function("rates", [x, u], [rates], {"cse": True})


def _collocated(kind: str, size: int) -> float:
    own, (intervals, points), opti = matrix_model(kind, size), MATRIX_MESH, casadi.Opti()
    slopes, _, weights = casadi.collocation_coeff(casadi.collocation_points(points, "radau"))
    count, width = intervals * points, own.duration / intervals
    states, controls = (
        opti.variable(len(own.initial), count + 1),
        opti.variable(own.controls, count),
    )
    rates = _point_function(kind, size).map(count)(states[:, 1:], controls)
    for first in range(0, count, points):
        last = first + points
        opti.subject_to(states[:, first : last + 1] @ slopes == width * rates[:, first:last])
    opti.subject_to([states[:, 0] == own.initial, states[:, -1] == own.final])
    opti.minimize(width * casadi.sum1(controls**2) @ casadi.repmat(weights, intervals, 1))
    opti.set_initial(states, np.linspace(own.initial, own.final, count + 1, axis=1))
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
    return float(opti.solve().value(opti.f))


def matrices(kind: str, size: str) -> Callable[[], float]:
    return partial(_collocated, kind, int(size))
