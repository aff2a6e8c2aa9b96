"""Orbit raising: steer a constant thrust to the largest circular orbit in a given time.

    maximise  r(3.32)
    r' = vr,   θ' = vt / r,   vr' = vt² / r - 1 / r² + a u1,   vt' = -vr vt / r + a u2
    a = 0.1405 / (1 - 0.0749 t),   u1² + u2² = 1,   and at the end vr = 0 and vt² r = 1

The units make the first orbit's radius and speed 1. The optimum is from YAPSS's tests.
"""

from typing import Any

import numpy as np

import lgr

OPTIMUM = 1.5252777
THRUST, MASS_FLOW = 0.1405, 0.0749


def dynamics(t: Any, y: Any, u: Any, s: Any) -> dict[str, Any]:
    acceleration = THRUST / (1 - MASS_FLOW * t)
    return {
        "r": y.vr,
        "theta": y.vt / y.r,
        "vr": y.vt**2 / y.r - 1 / y.r**2 + acceleration * u.u1,
        "vt": -y.vr * y.vt / y.r + acceleration * u.u2,
    }


def build() -> lgr.Problem:
    phase = lgr.Phase(
        states={
            "r": lgr.State(initial=1, lower=1, upper=10, guess=[1, 1.5]),
            "theta": lgr.State(initial=0, lower=-np.pi, upper=np.pi, guess=[0, np.pi], unit="rad"),
            "vr": lgr.State(initial=0, final=0, lower=-10, upper=10),
            "vt": lgr.State(initial=1, lower=-10, upper=10, guess=[1, 0.5]),
        },
        controls={
            "u1": lgr.Control(lower=-1.1, upper=1.1, guess=[0, 1]),
            "u2": lgr.Control(lower=-1.1, upper=1.1, guess=[1, 0]),
        },
        dynamics=dynamics,
        path={"direction": lgr.Constraint(lambda t, y, u, s: u.u1**2 + u.u2**2, equal=1)},
        t0=0,
        tf=3.32,
    )
    return lgr.Problem(
        phase,
        objective=lambda e, s: e.final.r,
        events={"circular": lgr.Constraint(lambda e, s: e.final.vt - e.final.r**-0.5, equal=0)},
        maximize=True,
        name="Orbit raising",
    )
