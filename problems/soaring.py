"""Dynamic soaring: the weakest wind shear in which a glider can fly a closed loop.

    minimise  β,   tf free
    x' = v cos γ sin ψ + β h,   y' = v cos γ cos ψ,   h' = v sin γ
    v' = -D / m - g sin γ - β h' cos γ sin ψ
    v γ' = L cos φ / m - g cos γ + β h' sin γ sin ψ,   v cos γ ψ' = L sin φ / m - β h' cos ψ
    -2 ≤ L / (m g) ≤ 5,   and all ends as it began, with ψ one turn further

The wind along x is beta times the height. Units are feet and slugs. The optimum is from
YAPSS's tests, and is good to five digits.
"""

from typing import Any

import numpy as np

import lgr

OPTIMUM = 0.063587

DENSITY, G, MASS, AREA = 0.002378, 32.2, 5.6, 45.09703
DEGREE = np.pi / 180


def force(y: Any) -> Any:
    return 0.5 * DENSITY * y.v**2 * AREA


def dynamics(t: Any, y: Any, u: Any, s: Any) -> dict[str, Any]:
    _, _, h, v, gamma, psi = y
    L, D = force(y) * u.CL, force(y) * (0.00873 + 0.045 * u.CL**2)
    gust = s.beta * v * np.sin(gamma)
    return {
        "x": v * np.cos(gamma) * np.sin(psi) + s.beta * h,
        "y": v * np.cos(gamma) * np.cos(psi),
        "h": v * np.sin(gamma),
        "v": -D / MASS - G * np.sin(gamma) - gust * np.cos(gamma) * np.sin(psi),
        "gamma": (L * np.cos(u.phi) / MASS - G * np.cos(gamma) + gust * np.sin(gamma) * np.sin(psi))
        / v,
        "psi": (L * np.sin(u.phi) / MASS - gust * np.cos(psi)) / (v * np.cos(gamma)),
    }


def changes(e: Any, s: Any) -> list[Any]:
    return [e.final[name] - e.initial[name] for name in ("v", "gamma", "psi")]


def build() -> lgr.Problem:
    def closed(lower: float, upper: float, guess: Any) -> lgr.State:
        return lgr.State(initial=0, final=0, lower=lower, upper=upper, guess=guess, unit="ft")

    phase = lgr.Phase(
        states={
            "x": closed(-1500, 1500, lambda f: 600 * (np.cos(2 * np.pi * f) - 1)),
            "y": closed(-1000, 1000, lambda f: -200 * np.sin(2 * np.pi * f)),
            "h": closed(0, 1000, lambda f: 420 * (1 - np.cos(2 * np.pi * f))),
            "v": lgr.State(lower=10, upper=350, guess=150, unit="ft/s"),
            "gamma": lgr.State(lower=-75 * DEGREE, upper=75 * DEGREE, unit="rad"),
            "psi": lgr.State(
                lower=-225 * DEGREE, upper=225 * DEGREE, guess=[0, 2 * np.pi], unit="rad"
            ),
        },
        controls={
            "CL": lgr.Control(lower=0, upper=1.5, guess=0.5),
            "phi": lgr.Control(
                lower=-75 * DEGREE, upper=75 * DEGREE, guess=45 * DEGREE, unit="rad"
            ),
        },
        dynamics=dynamics,
        path={
            "load": lgr.Constraint(
                lambda t, y, u, s: force(y) * u.CL / (MASS * G), lower=-2, upper=5
            )
        },
        t0=0,
        tf=lgr.between(10, 30),
        time_guess=(0, 24),
    )
    return lgr.Problem(
        phase,
        objective=lambda e, s: s.beta,
        events={"loop": lgr.Constraint(changes, equal=[0, 0, 2 * np.pi])},
        parameters={"beta": lgr.Parameter(lower=0, guess=0.08, unit="1/s")},
        name="Dynamic soaring",
    )
