"""An airliner's climb on the least fuel, through a layered atmosphere.

    minimise  m(0) - m(tf),   tf free
    h' = v sin γ,   v' = (T - D) / m - g sin γ,   m' = -c T
    0 ≤ γ ≤ 0.3,   |γ'| ≤ 0.2°/s,   level at both ends
    from 1 km at 130 m/s to 12 km at 230 m/s

The model is written for one point, with `if` and `math`, as it would be for `solve_ivp`. The
atmosphere is the International Standard one, and the aircraft is made up. The optimum is this
solver's own.
"""

import math
from typing import Any

import lgr

OPTIMUM = 1011.52875

G, GAS = 9.80665, 287.053
TROPOPAUSE = 11_000.0
AREA, THRUST, CONSUMPTION = 125.0, 200e3, 1.6e-5


def atmosphere(h: float) -> tuple[float, float]:
    """The density and the speed of sound."""
    if h < TROPOPAUSE:
        temperature = 288.15 - 0.0065 * h
        pressure = 101_325 * (temperature / 288.15) ** 5.25588
    else:
        temperature = 216.65
        pressure = 22_632.04 * math.exp(-G * (h - TROPOPAUSE) / (GAS * temperature))
    return pressure / (GAS * temperature), math.sqrt(1.4 * GAS * temperature)


@lgr.one_point
def mach(t: float, y: Any, u: Any, s: Any) -> Any:
    return y.v / atmosphere(y.h)[1]


@lgr.one_point
def dynamics(t: float, y: Any, u: Any, s: Any) -> dict[str, Any]:
    density, sound = atmosphere(y.h)
    force = 0.5 * density * y.v**2 * AREA
    lift = y.m * (G * math.cos(u.slope) + y.v * u.slope_rate)
    wave = 20 * max(y.v / sound - 0.7, 0) ** 4
    drag = force * (0.02 + wave) + 0.04 * lift**2 / force
    thrust = THRUST * (density / 1.225) ** 0.8
    return {
        "h": y.v * math.sin(u.slope),
        "v": (thrust - drag) / y.m - G * math.sin(u.slope),
        "m": -CONSUMPTION * thrust,
    }


def build() -> lgr.Problem:
    turn = math.radians(0.2)
    phase = lgr.Phase(
        states={
            "h": lgr.State(initial=1000, final=12_000, unit="m"),
            "v": lgr.State(initial=130, final=230, lower=100, unit="m/s"),
            "m": lgr.State(initial=65_000, unit="kg"),
        },
        controls={
            "slope": lgr.Control(
                lower=0,
                upper=0.3,
                guess=0.05,
                rate=lgr.between(-turn, turn),
                initial=0,
                final=0,
                unit="rad",
            )
        },
        dynamics=dynamics,
        outputs={"mach": mach},
        t0=0,
        tf=lgr.between(300, 3000),
    )
    return lgr.Problem(
        phase, objective=lambda e, s: e.initial.m - e.final.m, name="Airliner's climb"
    )
