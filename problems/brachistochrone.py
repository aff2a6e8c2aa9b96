"""The brachistochrone: slide from rest to x = 1 in the least time, with y pointing down.

    minimise  tf
    x' = v cos θ,   y' = v sin θ,   v' = g sin θ

The optimum is half a cycloid, which takes sqrt(pi / g).
"""

from typing import Any

import numpy as np

import lgr

G = 32.174
OPTIMUM = float(np.sqrt(np.pi / G))


def dynamics(t: Any, y: Any, u: Any, s: Any) -> dict[str, Any]:
    return {"x": y.v * np.cos(u.angle), "y": y.v * np.sin(u.angle), "v": s.g * np.sin(u.angle)}


def build(g: float = G) -> lgr.Problem:
    phase = lgr.Phase(
        states={
            "x": lgr.State(initial=0, final=1, lower=0, unit="ft"),
            "y": lgr.State(initial=0, lower=0, guess=[0, 1], unit="ft"),
            "v": lgr.State(initial=0, lower=0, guess=[0, 5], unit="ft/s"),
        },
        controls={"angle": lgr.Control(lower=-np.pi / 2, upper=np.pi / 2, unit="rad")},
        dynamics=dynamics,
        t0=0,
        tf=None,
        time_guess=(0, 1),
    )
    return lgr.Problem(
        phase,
        objective=lambda e, s: e.tf,
        parameters={"g": lgr.Parameter(value=g, unit="ft/s²")},
        name="Brachistochrone",
    )
