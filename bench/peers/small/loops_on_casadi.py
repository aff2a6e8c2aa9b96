"""The controllers of the loops, written by hand in CasADi: Radau collocation and a warm IPOPT."""

from __future__ import annotations

from typing import Any

import casadi
import numpy as np

from .loops import LOOPS, POINTS, reference, terminal, tracking


class Controller:
    """From the step's number, the state and the last controls to the objective and the controls."""

    def __init__(self, name: str) -> None:
        own = self.own = LOOPS[name]
        slopes, _, weights = casadi.collocation_coeff(casadi.collocation_points(POINTS, "radau"))
        start, last = (
            casadi.SX.sym("x", len(own.initial)),
            casadi.SX.sym("u", len(own.control_bounds)),
        )
        wanted = casadi.SX.sym("wanted", 5, own.holds + 1)
        given, split = casadi.vertcat(start, last, casadi.vec(wanted)), casadi.vertsplit
        unknowns, rows, cost, tank = [], [], 0, name == "tank"
        for k in range(own.holds):
            u, x = casadi.SX.sym("u", last.numel()), casadi.SX.sym("x", start.numel(), POINTS)
            unknowns += [u, casadi.vec(x)]
            for j in range(POINTS):
                rates = casadi.vertcat(*own.rates(casadi, split(x[:, j]), split(u)))
                rows.append(casadi.horzcat(start, x) @ slopes[:, j] - own.step * rates)
                if tank:
                    cost += (
                        own.step * weights[j] * tracking(split(x[:, j]) + split(u), wanted[:, k])
                    )
            cost += 0 if tank else (u - last) ** 2 - start[2]
            start, last = x[:, -1], u
        cost += terminal(split(start), wanted[:, -1]) if tank else -start[2]
        nlp = {"x": casadi.vertcat(*unknowns), "p": given, "f": cost, "g": casadi.vertcat(*rows)}
        cold = {"print_level": 0, "sb": "yes", "tol": 1e-8}
        warm = {"warm_start_init_point": "yes", "mu_init": 1e-9}
        warm |= {f"warm_start_{kind}_push": 1e-9 for kind in ("bound", "mult_bound")}
        self.solvers = [
            casadi.nlpsol(
                "solver", "ipopt", nlp, {"print_time": False, "calc_lam_p": False, "ipopt": options}
            )
            for options in (cold | warm, cold)
        ]
        lower, upper = np.transpose(
            [*own.control_bounds, *[*own.state_bounds] * POINTS] * own.holds
        )
        guess = np.tile([*np.mean(own.control_bounds, axis=1), *[*own.initial] * POINTS], own.holds)
        self.inputs = {
            "x0": guess,
            "lbx": casadi.DM(lower),
            "ubx": casadi.DM(upper),
            "lbg": 0,
            "ubg": 0,
        }

    def __call__(self, k: int, x: Any, u: Any) -> tuple[float, Any]:
        solver = self.solvers.pop() if len(self.solvers) > 1 else self.solvers[0]
        wanted = reference(k + np.arange(self.own.holds + 1)).ravel("F")
        result = solver(p=np.concatenate([x, u, wanted]), **self.inputs)
        self.inputs.update(x0=result["x"], lam_x0=result["lam_x"], lam_g0=result["lam_g"])
        objective = float(result["f"]) if solver.stats()["success"] else np.nan
        return objective, result["x"][: len(u)].full().ravel()
