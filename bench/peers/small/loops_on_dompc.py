"""The controllers of the loops, on do-mpc."""

from __future__ import annotations

from typing import Any

import casadi
import do_mpc
import numpy as np

from .loops import LOOPS, POINTS, reference, terminal, tracking


class Controller:
    """From the step's number, the state and the last controls to the objective and the controls.

    do-mpc sums a running cost over the starts of the steps, so the tank's objective differs.
    """

    def __init__(self, name: str) -> None:
        own, model, tank = LOOPS[name], do_mpc.model.Model("continuous"), name == "tank"
        sizes = {"_x": len(own.initial), "_u": len(own.control_bounds), "_tvp": 5}
        x, u, _ = (
            casadi.vertsplit(model.set_variable(kind, kind[1:] + "s", (size, 1)))
            for kind, size in sizes.items()
        )
        model.set_rhs("xs", casadi.vertcat(*own.rates(casadi, x, u)))
        model.setup()  # It makes the symbols anew.
        x, u, wanted = (casadi.vertsplit(kind.cat) for kind in (model.x, model.u, model.tvp))
        mpc = self.mpc = do_mpc.controller.MPC(model)
        mpc.set_param(n_horizon=own.holds, t_step=own.step, collocation_deg=POINTS)
        mpc.settings.supress_ipopt_output()
        costs = (terminal(x, wanted), own.step * tracking(x + u, wanted)) if tank else (-x[2],) * 2
        mpc.set_objective(*costs)
        mpc.set_rterm(us=0.0 if tank else 1.0)
        for kind, bounds in (("_x", own.state_bounds), ("_u", own.control_bounds)):
            for side, values in zip(("lower", "upper"), np.transpose(bounds), strict=True):
                mpc.bounds[side, kind, kind[1:] + "s"] = values
        self.forecast, self.holds = mpc.get_tvp_template(), own.holds
        mpc.set_tvp_fun(lambda t: self.forecast)
        mpc.setup()
        mpc.x0, mpc.u0 = np.array(own.initial, float), np.mean(own.control_bounds, axis=1) * tank
        mpc.set_initial_guess()

    def __call__(self, k: int, x: Any, u: Any) -> tuple[float, Any]:
        self.forecast.master = casadi.DM(reference(k + np.arange(self.holds + 1)).ravel("F"))
        controls = self.mpc.make_step(np.array(x, float)).ravel()
        stats = self.mpc.solver_stats
        return stats["iterations"]["obj"][-1] if stats["success"] else np.nan, controls
