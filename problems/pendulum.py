"""A pendulum in Cartesian coordinates, whose tension is an algebraic variable.

    minimise  ∫ u² dt   over [0, 3]
    x'' = -2 λ x + u z,   z'' = -2 λ z - u x - g,   x² + z² = 1

Let go from the horizontal, it must come to rest on the vertical after 3 s, on the least torque.
The problem is from Betts, *Practical Methods for Optimal Control and Estimation* (2010).
"""

from typing import Any

import lgr

OPTIMUM = 12.873885

G = 9.81


def dynamics(t: Any, y: Any, u: Any, s: Any) -> dict[str, Any]:
    return {
        "x": y.vx,
        "z": y.vz,
        "vx": -2 * y.tension * y.x + u.torque * y.z,
        "vz": -2 * y.tension * y.z - u.torque * y.x - G,
    }


def rigid_rod(t: Any, y: Any, u: Any, s: Any) -> Any:
    """x² + z² = 1, differentiated twice so that the tension appears."""
    return y.vx**2 + y.vz**2 - G * y.z - 2 * y.tension


def energy(t: Any, y: Any, u: Any, s: Any) -> Any:
    return (y.vx**2 + y.vz**2) / 2 + G * y.z


def build() -> lgr.Problem:
    phase = lgr.Phase(
        states={
            "x": lgr.State(initial=1, final=0, lower=-5, upper=5, unit="m"),
            "z": lgr.State(initial=0, lower=-5, upper=5, unit="m"),
            "vx": lgr.State(initial=0, final=0, lower=-5, upper=5, unit="m/s"),
            "vz": lgr.State(initial=0, lower=-5, upper=5, unit="m/s"),
        },
        controls={"torque": lgr.Control()},
        algebraic={"tension": lgr.Algebraic(rigid_rod, lower=-1, upper=15)},
        dynamics=dynamics,
        integrals={"effort": lgr.Integral(lambda t, y, u, s: u.torque**2)},
        outputs={"energy": energy},
        t0=0,
        tf=3,
    )
    return lgr.Problem(phase, objective=lambda e, s: e.integrals.effort, name="Pendulum")
