"""The controllers of the loops, on hyperlgr."""

from __future__ import annotations

from typing import Any

import numpy as np

import lgr

from .loops import LOOPS, POINTS, STEADY, reference, terminal, tracking


def _problem(name: str) -> lgr.Problem:
    own, tank = LOOPS[name], name == "tank"
    (lowest, highest), (lower, upper) = map(np.transpose, (own.state_bounds, own.control_bounds))
    state = lgr.State(size=len(lowest), initial=own.initial, lower=lowest, upper=highest)
    held: dict[str, Any] = {"size": len(lower), "lower": lower, "upper": upper, "hold": own.holds}
    common: dict[str, Any] = {
        "dynamics": lambda t, y, u, s: {"x": own.rates(np, y.x, u.u)},
        "t0": 0,
        "duration": own.holds * own.step,
    }
    if tank:
        phase = lgr.Phase(
            states={"x": state},
            controls={"u": lgr.Control(**held)},
            integrals={"gap": lgr.Integral(lambda t, y, u, s: tracking([*y.x, *u.u], s.wanted))},
            **common,
        )
        return lgr.Problem(
            phase,
            objective=lambda e, s: e.integrals.gap + terminal(e.final.x, s.last),
            parameters={"last": lgr.Parameter(size=5, value=STEADY[0])},
            signals={"wanted": lgr.Signal([0], STEADY[:1].T)},
        )

    def running(t: Any, y: Any, u: Any, s: Any) -> Any:
        """What is produced counts at the end of each step that is left."""
        return u.u_move[0] ** 2 - s.left * own.rates(np, y.x, u.u)[2]

    steps = np.arange(own.holds)
    phase = lgr.Phase(
        states={"x": state},
        controls={"u": lgr.Control(**held, move=lgr.between(), initial=0)},
        integrals={"cost": lgr.Integral(running)},
        **common,
    )
    return lgr.Problem(
        phase,
        objective=lambda e, s: e.integrals.cost - (own.holds + 1) * e.initial.x[2],
        signals={"left": lgr.Signal(steps, own.holds - steps, method="previous")},
    )


class Controller:
    """From the step's number, the state and the last controls to the objective and the controls."""

    def __init__(self, name: str) -> None:
        self.name, self.own = name, LOOPS[name]
        mesh = lgr.Mesh.uniform(self.own.holds, POINTS)
        self.solver = lgr.Solver(
            _problem(name), mesh=mesh, collocation="flipped", refine=False, verbose=False
        )

    def __call__(self, k: int, x: Any, u: Any) -> tuple[float, Any]:
        if self.name == "tank":
            steps = k + np.arange(self.own.holds + 1)
            times, wanted = steps * self.own.step, reference(steps)
            plan = self.solver.solve(
                t0=times[0],
                initial={"x": x},
                parameters={"last": wanted[:, -1]},
                signals={"wanted": lgr.Signal(times, wanted, method="previous")},
            )
        else:
            plan = self.solver.solve(initial={"x": x, "u": u})
        return plan.objective if plan.success else np.nan, plan.phase.controls["u"][:, 0]
