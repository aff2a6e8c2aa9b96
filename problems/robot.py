"""The free-flying robot (Sakawa): come to rest at the origin in 12 s on the least fuel.

    minimise  ∫ (u1 + u2 + u3 + u4) dt
    x'' = (F1 + F2) cos θ,   y'' = (F1 + F2) sin θ,   θ'' = 0.2 (F1 - F2)
    F1 = u1 - u2,   F2 = u3 - u4,   u ≥ 0,   u1 + u2 ≤ 1,   u3 + u4 ≤ 1
    from rest at (x, y, θ) = (-10, -10, π/2)

Two thrusters each push forwards or backwards, with a control for each direction. The paper
omits the final time, and limits only the forward thrust; this is Betts's statement. The
customary box |x|, |y| <= 10 is left out: it touches the start, so it is inactive at the true
optimum but distorts the optimum on a coarse mesh.
"""

from typing import Any

import numpy as np

import lgr

OPTIMUM = 7.91015
ALPHA = BETA = 0.2


def dynamics(t: Any, y: Any, u: Any, s: Any) -> dict[str, Any]:
    F1, F2 = u.u1 - u.u2, u.u3 - u.u4
    return {
        "x": y.vx,
        "y": y.vy,
        "theta": y.omega,
        "vx": (F1 + F2) * np.cos(y.theta),
        "vy": (F1 + F2) * np.sin(y.theta),
        "omega": ALPHA * F1 - BETA * F2,
    }


def build() -> lgr.Problem:
    def to_zero(initial: float, limit: float, unit: str) -> lgr.State:
        return lgr.State(initial=initial, final=0, lower=-limit, upper=limit, unit=unit)

    phase = lgr.Phase(
        states={
            "x": to_zero(-10, np.inf, "m"),
            "y": to_zero(-10, np.inf, "m"),
            "theta": to_zero(np.pi / 2, np.pi, "rad"),
            "vx": to_zero(0, 2, "m/s"),
            "vy": to_zero(0, 2, "m/s"),
            "omega": to_zero(0, 1, "rad/s"),
        },
        controls={name: lgr.Control(lower=0, upper=1000) for name in ("u1", "u2", "u3", "u4")},
        dynamics=dynamics,
        path={"thrust": lgr.Constraint(lambda t, y, u, s: [u.u1 + u.u2, u.u3 + u.u4], upper=1)},
        integrals={"fuel": lgr.Integral(lambda t, y, u, s: u.u1 + u.u2 + u.u3 + u.u4)},
        t0=0,
        tf=12,
    )
    return lgr.Problem(phase, objective=lambda e, s: e.integrals.fuel, name="Free-flying robot")
