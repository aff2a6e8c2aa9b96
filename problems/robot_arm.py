"""A robot arm that slides through its pivot must turn by a third of a circle in the least time.

    minimise  tf
    L ρ'' = u1,   I sin²φ θ'' = u2,   I φ'' = u3,   |u| ≤ 1 for each
    I = ((L - ρ)³ + ρ³) / 3,   L = 5
    from rest at (ρ, θ, φ) = (4.5, 0, π/4) to rest at (4.5, 2π/3, π/4)

ρ is the length that sticks out, θ the horizontal angle and φ that from the vertical. The arm draws
itself in to turn faster. The model and the optimum are those of problem 8 in the COPS 3 collection.
"""

from typing import Any

import numpy as np

import lgr

OPTIMUM = 9.14091

LENGTH = 5.0


def dynamics(t: Any, y: Any, u: Any, s: Any) -> dict[str, Any]:
    inertia = ((LENGTH - y.rho) ** 3 + y.rho**3) / 3
    return {
        "rho": y.rho_dot,
        "theta": y.theta_dot,
        "phi": y.phi_dot,
        "rho_dot": u.u1 / LENGTH,
        "theta_dot": u.u2 / (inertia * np.sin(y.phi) ** 2),
        "phi_dot": u.u3 / inertia,
    }


def build() -> lgr.Problem:
    resting = lgr.State(initial=0, final=0)
    phase = lgr.Phase(
        states={
            "rho": lgr.State(initial=4.5, final=4.5, lower=0, upper=LENGTH),
            "theta": lgr.State(initial=0, final=2 * np.pi / 3, unit="rad"),
            "phi": lgr.State(initial=np.pi / 4, final=np.pi / 4, lower=0, upper=np.pi, unit="rad"),
            "rho_dot": resting,
            "theta_dot": resting,
            "phi_dot": resting,
        },
        controls={name: lgr.Control(lower=-1, upper=1) for name in ("u1", "u2", "u3")},
        dynamics=dynamics,
        t0=0,
        tf=lgr.between(1, 100),
    )
    return lgr.Problem(phase, objective=lambda e, s: e.tf, name="Robot arm")
