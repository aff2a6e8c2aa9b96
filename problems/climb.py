"""Minimum time to climb of a supersonic aircraft, in SI units.

    minimise  tf
    h' = v sin γ,   v' = (T cos α - D) / m - μ sin γ / r²,   m' = -T / (g0 Isp)
    γ' = (T sin α + L) / (m v) + cos γ (v / r - μ / (v r²)),   r = Re + h,   h ≥ 0
    from level flight at sea level and 129 m/s to level flight at 20 km and Mach 1

The thrust and aerodynamic tables are those of Bryson, Desai and Hoffman (1969), with the 23
missing thrust cells filled as in the GPOPS-II example, which also supplies the bounds. The
atmosphere is the 1976 US Standard. The optimum depends on the interpolants, so they are
part of the statement. The paper's m(0) = 0 is a misprint for 42,000 lb.
"""

from importlib.resources import files
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

import lgr
from hyperarray import Table, lift

OPTIMUM = 320.2501

RE, MU, G0 = 6378145.0, 3.986e14, 9.80665
AREA, ISP = 49.2386, 1600.0
FOOT, POUND_FORCE = 0.3048, 4.448222
TRANSONIC = 0.8  # The aerodynamic coefficients are constant below this Mach number.


def read(name: str) -> Any:
    lines = files(__package__ or "problems").joinpath("data").joinpath(name).read_text()
    return np.loadtxt(lines.splitlines(), delimiter=",", skiprows=1)


AIR, AERO, ENGINE = read("atmosphere_us1976.csv"), read("aero.csv"), read("thrust.csv")
ENGINE_ALTITUDES = 1000 * FOOT * np.array([0, 5, 10, 15, 20, 25, 30, 40, 50, 70])
FAST = AERO[AERO[:, 0] >= TRANSONIC]

density, speed_of_sound = Table(AIR[:, 0], AIR[:, 1]), Table(AIR[:, 0], AIR[:, 2])
thrust = Table((ENGINE[:, 0], ENGINE_ALTITUDES), POUND_FORCE * ENGINE[:, 1:])
AERO_SPLINE = CubicSpline(FAST[:, 0], FAST[:, 1:], bc_type=((1, [0, 0, 0]), (1, [-2.1, -0.005, 0])))
aerodynamics = lift(AERO_SPLINE)


def dynamics(t: Any, y: Any, u: Any, s: Any) -> dict[str, Any]:
    h, v, gamma, m = y
    r, mach = RE + h, v / speed_of_sound(h)
    CLa, CD0, eta = aerodynamics(np.maximum(mach, TRANSONIC)).T
    force = 0.5 * density(h) * v**2 * AREA
    T, L, D = thrust(mach, h), force * CLa * u.alpha, force * (CD0 + eta * CLa * u.alpha**2)
    return {
        "h": v * np.sin(gamma),
        "v": (T * np.cos(u.alpha) - D) / m - MU * np.sin(gamma) / r**2,
        "gamma": (T * np.sin(u.alpha) + L) / (m * v) + np.cos(gamma) * (v / r - MU / (v * r**2)),
        "m": -T / (G0 * ISP),
    }


def build() -> lgr.Problem:
    steepest = np.radians(40)
    phase = lgr.Phase(
        states={
            "h": lgr.State(initial=0, final=19994.88, lower=0, upper=21031.2, unit="m"),
            "v": lgr.State(initial=129.314, final=295.092, lower=5, upper=1000, unit="m/s"),
            "gamma": lgr.State(initial=0, final=0, lower=-steepest, upper=steepest, unit="rad"),
            "m": lgr.State(initial=19050.864, lower=22, upper=20410, unit="kg"),
        },
        controls={"alpha": lgr.Control(lower=-np.pi / 4, upper=np.pi / 4, unit="rad")},
        dynamics=dynamics,
        t0=0,
        tf=lgr.between(100, 800),
        time_guess=(0, 300),
    )
    return lgr.Problem(phase, objective=lambda e, s: e.tf, name="Minimum time to climb")
