"""A family by Radau collocation on a fixed mesh: an SX function of one point, mapped over MX."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from .families import Arrays, Family, Hourly, Leg

SYMBOLS = Arrays(ca.vcat, ca.sum1, ca.exp, ca.sin)
# Without MUMPS's matching, and with its other ordering, it is no slower on any family.
IPOPT = {"print_level": 0, "sb": "yes", "mu_strategy": "adaptive"}
MUMPS = {"mumps_permuting_scaling": 0, "mumps_pivot_order": 6}


class _Program:
    """Collects the variables and the rows of an NLP."""

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self.rows: list[Any] = []
        self.numbers: dict[str, list[Any]] = {k: [] for k in ("x0", "lbx", "ubx", "ubg")}

    def variable(self, guess: Any, lower: Any, upper: Any) -> Any:
        for key, values in (("x0", guess), ("lbx", lower), ("ubx", upper)):
            self.numbers[key].append(np.broadcast_to(values, guess.shape).ravel("F"))
        self.variables.append(ca.MX.sym("z", *guess.shape))
        return self.variables[-1]

    def require(self, rows: Any, upper: float = 0.0) -> None:
        self.rows.append(ca.vec(rows))
        self.numbers["ubg"].append(np.full(rows.numel(), upper))

    def minimum(self, objective: Any) -> float:
        nlp = {"x": ca.veccat(*self.variables), "f": objective, "g": ca.vcat(self.rows)}
        solver = ca.nlpsol("solver", "ipopt", nlp, {"print_time": False, "ipopt": IPOPT | MUMPS})
        found = solver(lbg=0, **{key: np.concatenate(own) for key, own in self.numbers.items()})
        return float(found["f"]) if solver.stats()["success"] else np.nan


def _pointwise(family: Family) -> Any:
    first = family.legs[0]
    sizes = len(first.initial), family.controls, len(family.parameters), len(first.inputs)
    x, u, p, w = (ca.SX.sym("v", size) for size in sizes)
    results = [
        function(SYMBOLS, x, u, p, [w[i] for i in range(sizes[3])]) if function else ca.SX(0, 1)
        for function in (family.rates, family.cost, family.clearance)
    ]
    return ca.Function("model", [x, u, p, w], results, {"cse": True})


def _input(own: Any, t: Any) -> Any:
    if not isinstance(own, Hourly):
        return own(t) if callable(own) else np.full(len(t), own)
    if own.method == "linear":
        return np.interp(t, np.arange(len(own.values)), own.values)
    return own.values[np.ceil(t - 1e-9).astype(int) - 1]


def _states(program: _Program, family: Family, leg: Leg, shares: Any) -> Any:
    first = np.asarray(leg.initial, float)
    last = first if leg.final is None else np.asarray(leg.final, float)
    guess = leg.guess(shares) if leg.guess else np.outer(first, 1 - shares) + np.outer(last, shares)
    lower, upper = (np.reshape(side, (-1, 1)) + 0 * guess for side in family.state_bounds)
    lower[:, 0] = upper[:, 0] = first
    if leg.final is not None:
        lower[:, -1] = upper[:, -1] = last
    return program.variable(guess, lower, upper)


def solve(family: Family) -> float:
    (intervals, order), program = family.mesh, _Program()
    points, count = ca.collocation_points(order, "radau"), intervals * order
    slopes, _, weights = ca.collocation_coeff(points)
    shares = np.append(0, (np.arange(intervals)[:, None] + points).ravel() / intervals)
    model, objective, durations = _pointwise(family).map(count), 0, []
    p = program.variable(np.reshape(family.parameters, (-1, 1)), -np.inf, np.inf)
    supports = (order * np.arange(intervals)[:, None] + np.arange(order + 1)).ravel().tolist()
    differentiation = ca.kron(ca.DM.eye(intervals), slopes)
    for leg in family.legs:
        x, duration = _states(program, family, leg, shares), leg.duration
        columns = (np.arange(count) // (order if family.held else 1)).tolist()
        u = program.variable(np.zeros((family.controls, columns[-1] + 1)), *family.control_bounds)
        if family.timetable:
            durations.append(
                duration := program.variable(np.full((1, 1), duration), *family.timetable)
            )
        w = np.reshape([_input(own, leg.duration * shares[1:]) for own in leg.inputs], (-1, count))
        rates, cost, clearance = model(x[:, 1:], u[:, columns] if family.held else u, p, w)
        program.require(x[:, supports] @ differentiation - duration / intervals * rates)
        program.require(clearance, np.inf)
        if family.cost:
            objective += duration / intervals * (cost @ ca.repmat(weights, intervals))
        else:
            objective += ca.sumsqr(x[:, order::order] - leg.samples)
    if durations:
        program.require(sum(durations) - sum(leg.duration for leg in family.legs))
    return program.minimum(objective)
