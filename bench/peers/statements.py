"""The paper's problems as the peers need them: scalar by scalar, and scaled by hand."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import NdBSpline, make_interp_spline

POINTS = 5
IPOPT = {"tol": 1e-8, "mu_strategy": "adaptive", "max_iter": 1000, "print_level": 0, "sb": "yes"}
FREE, INF = np.nan, np.inf


@dataclass
class Statement:
    """Each state is (initial, final, lower, upper, scale) and each control (lower, upper, scale).

    `point(lib, y, u)` returns the rates, the path rows and the integrand; without an integrand
    the objective is tf. `lib` has sin, cos, maximum and spline. Events must be zero.
    """

    states: Any
    controls: Any
    point: Callable[..., Any]
    tf: tuple[float, float, float]  # Lower, upper and guess.
    objective_scale: float
    path_upper: list[float] = field(default_factory=list)
    events: Callable[..., Any] = lambda y: []
    event_scales: list[float] = field(default_factory=list)
    constant_guess: bool = False
    tables: bool = False

    def __post_init__(self) -> None:
        self.states, self.controls = np.transpose(self.states), np.transpose(self.controls)

    @property
    def guess(self) -> Any:
        """The states at the two ends."""
        initial, final = self.states[:2]
        return np.array(
            [initial, np.where(np.isnan(final) | self.constant_guess, initial, final)]
        ).T


def robot() -> Statement:
    def point(lib: Any, y: Any, u: Any) -> Any:
        first, second = u[0] - u[1], u[2] - u[3]
        thrust, turning = first + second, 0.2 * (first - second)
        rates = [y[3], y[4], y[5], thrust * lib.cos(y[2]), thrust * lib.sin(y[2]), turning]
        return rates, [u[0] + u[1], u[2] + u[3]], u[0] + u[1] + u[2] + u[3]

    states = [(-10, 0, -INF, INF, 10)] * 2 + [(np.pi / 2, 0, -np.pi, np.pi, 1.5)]
    states += [(0, 0, -2, 2, 2)] * 2 + [(0, 0, -1, 1, 0.3)]
    return Statement(states, [(0, 1000, 1)] * 4, point, (12, 12, 12), 1.0, [1, 1])


@cache
def _climb_splines() -> dict[str, Any]:
    folder = Path(__file__).parents[2] / "problems" / "data"
    air, aero, engine = (
        np.loadtxt(folder / f"{name}.csv", delimiter=",", skiprows=1)
        for name in ("atmosphere_us1976", "aero", "thrust")
    )
    by_mach = make_interp_spline(engine[:, 0], 4.448222 * engine[:, 1:])
    heights = 304.8 * np.array([0, 5, 10, 15, 20, 25, 30, 40, 50, 70])
    by_height = make_interp_spline(heights, by_mach.c.T)
    slopes = [(1, [0, 0, 0])], [(1, [-2.1, -0.005, 0])]
    return {
        "air": make_interp_spline(air[:, 0], air[:, 1:]),
        "aero": make_interp_spline(aero[2:, 0], aero[2:, 1:], bc_type=slopes),
        "thrust": NdBSpline((by_mach.t, by_height.t), by_height.c.T[..., None], 3),
    }


def climb() -> Statement:
    splines = _climb_splines()

    def point(lib: Any, y: Any, u: Any) -> Any:
        h, v, gamma, m = (y[i] for i in range(4))
        density, sound = lib.spline(splines["air"], h)
        slope, zero_lift, eta = lib.spline(splines["aero"], lib.maximum(v / sound, 0.8))
        (thrust,) = lib.spline(splines["thrust"], v / sound, h)
        r, force, alpha = 6378145 + h, 0.5 * 49.2386 * density * v**2, u[0]
        along = thrust * lib.cos(alpha) - force * (zero_lift + eta * slope * alpha**2)
        across, gravity = thrust * lib.sin(alpha) + force * slope * alpha, 3.986e14 / r**2
        turning = across / (m * v) + lib.cos(gamma) * (v / r - gravity / v)
        rates = [v * lib.sin(gamma), along / m - gravity * lib.sin(gamma), turning]
        return [*rates, -thrust / (9.80665 * 1600)], [], None

    states = [
        (0, 19994.88, 0, 21031.2, 1e4),
        (129.314, 295.092, 5, 1000, 300),
        (0, 0, -np.radians(40), np.radians(40), 0.5),
        (19050.864, FREE, 22, 20410, 1e4),
    ]
    return Statement(
        states, [(-np.pi / 4, np.pi / 4, 0.2)], point, (100, 800, 300), 200.0, tables=True
    )


def station() -> Statement:
    inertia = np.diag([2.80701911616e7, 9.5144639344e7, 7.6594401336e7])
    inertia[[0, 0, 1], [1, 2, 2]] = inertia[[1, 2, 2], [0, 0, 1]] = (
        4.822509936e5,
        -1.71675094448e7,
        6.02604448e4,
    )
    inverse, rate = np.linalg.inv(inertia), np.radians(0.06511)

    def dot(a: Any, b: Any) -> Any:
        return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]

    def times(matrix: Any, a: Any) -> list[Any]:
        return [dot(row, a) for row in matrix.tolist()]

    def cross(a: Any, b: Any) -> list[Any]:
        return [a[i] * b[j] - a[j] * b[i] for i, j in ((1, 2), (2, 0), (0, 1))]

    def attitude(y: Any, u: Any) -> list[Any]:
        (w, r, h), axes = ([y[k + i] for i in range(3)] for k in (0, 3, 6)), range(3)
        factor, columns = 2 / (1 + dot(r, r)), []
        for unit in ([0, 1, 0], [0, 0, 1]):
            turn = cross(r, unit)
            columns.append(
                [unit[i] + factor * (twice - turn[i]) for i, twice in enumerate(cross(r, turn))]
            )
        gradient = cross(columns[1], times(inertia, columns[1]))
        gyroscopic = cross(w, [a + b for a, b in zip(times(inertia, w), h, strict=True)])
        torque = [3 * rate**2 * gradient[i] - gyroscopic[i] - u[i] for i in axes]
        relative = [w[i] + rate * columns[0][i] for i in axes]
        along, across = dot(r, relative), cross(r, relative)
        return times(inverse, torque) + [
            0.5 * (r[i] * along + relative[i] + across[i]) for i in axes
        ]

    def point(lib: Any, y: Any, u: Any) -> Any:
        h = [y[6], y[7], y[8]]
        return [*attitude(y, u), u[0], u[1], u[2]], [1e-8 * dot(h, h)], 1e-6 * dot(u, u)

    w0 = [-9.5380685844896e-6, -1.1363312657036e-3, 5.3472801108427e-6]
    r0 = [2.9963689649816e-3, 1.5334477761054e-1, 3.8359805613992e-3]
    states = [(w, FREE, -2e-3, 2e-3, 1e-3) for w in w0] + [(r, FREE, -1, 1, 0.1) for r in r0]
    states += [(5000, 0, -15000, 15000, 1e4)] * 3
    return Statement(
        states,
        [(-150, 150, 100)] * 3,
        point,
        (1800, 1800, 1800),
        1.0,
        [1],
        lambda y: attitude(y, [0, 0, 0]),
        [1e-6] * 3 + [1e-4] * 3,
        constant_guess=True,
    )


STATEMENTS = {"robot": robot, "climb": climb, "station": station}
