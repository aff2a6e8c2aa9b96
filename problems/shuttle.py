"""Space shuttle reentry with the greatest cross-range (Betts), in feet and slugs.

    maximise  θ(tf),   tf free
    h' = v sin γ,   φ' = v cos γ sin ψ / (r cos θ),   θ' = v cos γ cos ψ / r
    v' = -D / m - g sin γ,   γ' = L cos β / (m v) + cos γ (v / r - g / v)
    ψ' = L sin β / (m v cos γ) + v cos γ sin ψ tan θ / r
    from 260,000 ft at 25,600 ft/s to 80,000 ft at 2,500 ft/s, by the angles of attack and bank

The objective is the final latitude in degrees. With `heating_limit=70` it is 30.6255.
Both optima are as quoted in Dymos's examples.
"""

from typing import Any

import numpy as np

import lgr

OPTIMUM = 34.1412

RE, MU, AREA, MASS = 20902900.0, 0.14076539e17, 2690.0, 203000 / 32.174
DEGREE = np.pi / 180


def density(h: Any) -> Any:
    return 0.002378 * np.exp(-h / 23800)


def dynamics(t: Any, y: Any, u: Any, s: Any) -> dict[str, Any]:
    h, _, theta, v, gamma, psi = y
    r, attack = RE + h, np.degrees(u.alpha)
    g, force = MU / r**2, 0.5 * density(h) * v**2 * AREA
    L = force * np.polyval([0.029244, -0.20704], attack)
    D = force * np.polyval([0.621408e-3, -0.61592e-2, 0.07854], attack)
    eastward = v * np.cos(gamma) * np.sin(psi) / r
    return {
        "h": v * np.sin(gamma),
        "phi": eastward / np.cos(theta),
        "theta": v * np.cos(gamma) * np.cos(psi) / r,
        "v": -D / MASS - g * np.sin(gamma),
        "gamma": L * np.cos(u.beta) / (MASS * v) + np.cos(gamma) * (v / r - g / v),
        "psi": L * np.sin(u.beta) / (MASS * v * np.cos(gamma)) + eastward * np.tan(theta),
    }


def heating(t: Any, y: Any, u: Any, s: Any) -> Any:
    attitude = [-0.10117249e-5, 0.21286289e-3, -0.19213774e-1, 1.0672181]
    stagnation = 17700 * np.sqrt(density(y.h)) * (1e-4 * y.v) ** 3.07
    return stagnation * np.polyval(attitude, np.degrees(u.alpha))


def build(heating_limit: float | None = None) -> lgr.Problem:
    steep: dict[str, Any] = {"lower": -89 * DEGREE, "upper": 89 * DEGREE, "unit": "rad"}
    phase = lgr.Phase(
        states={
            "h": lgr.State(initial=260000, final=80000, lower=0, unit="ft"),
            "phi": lgr.State(initial=0, guess=[0, 10 * DEGREE], unit="rad"),
            "theta": lgr.State(initial=0, guess=[0, 10 * DEGREE], **steep),
            "v": lgr.State(initial=25600, final=2500, lower=500, unit="ft/s"),
            "gamma": lgr.State(initial=-1 * DEGREE, final=-5 * DEGREE, **steep),
            "psi": lgr.State(initial=90 * DEGREE, guess=[90 * DEGREE, -90 * DEGREE], unit="rad"),
        },
        controls={
            "alpha": lgr.Control(lower=-90 * DEGREE, upper=90 * DEGREE, unit="rad"),
            "beta": lgr.Control(lower=-89 * DEGREE, upper=1 * DEGREE, unit="rad"),
        },
        dynamics=dynamics,
        path={"heating": lgr.Constraint(heating, upper=heating_limit)} if heating_limit else {},
        t0=0,
        tf=None,
        time_guess=(0, 1000),
    )
    return lgr.Problem(
        phase,
        objective=lambda e, s: np.degrees(e.final.theta),
        maximize=True,
        name="Shuttle reentry",
    )
