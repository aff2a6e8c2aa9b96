"""Delta III ascent to a geostationary transfer orbit with the greatest final mass, in SI units.

    maximise  m(tf),   tf free
    r' = v,   v' = -μ r / |r|³ + (T u + D) / m,   m' = -flow,   |u| = 1,   |r| ≥ Re
    from rest at latitude 28.5° to an orbit of which five elements are given

Six boosters burn with the first stage, then three more, then the first stage alone, then the
second. Spent casings drop between the phases. The optimum is from YAPSS's tests.
"""

from typing import Any, NamedTuple

import numpy as np

import lgr

OPTIMUM = 7529.712287

MU, RE, EARTH_RATE = 3.986012e14, 6378145.0, 7.29211585e-5
DRAG_AREA, PAYLOAD = 0.5 * 4 * np.pi, 4164.0
SPIN = np.array([[0.0], [0.0], [EARTH_RATE]])
LAUNCH_SITE = RE * np.array([np.cos(np.radians(28.5)), 0.0, np.sin(np.radians(28.5))])
LAUNCH_VELOCITY = np.cross(SPIN[:, 0], LAUNCH_SITE)
# Semi-major axis, eccentricity, inclination, ascending node and argument of perigee.
TARGET = (24361140.0, 0.7308, *np.radians([28.5, 269.8, 130.5]))


class Motor(NamedTuple):
    mass: float
    propellant: float
    thrust: float
    burn_time: float


BOOSTER = Motor(19290, 17010, 628500, 75.2)
FIRST = Motor(104380, 95550, 1083100, 261)
SECOND = Motor(19300, 16820, 110094, 700)
# Each phase's latest end, the motors that burn, and those that drop after it.
PHASES = {
    "six boosters": (75.2, [FIRST, *[BOOSTER] * 6], [BOOSTER] * 6),
    "three boosters": (150.4, [FIRST, *[BOOSTER] * 3], [BOOSTER] * 3),
    "first stage": (261.0, [FIRST], [FIRST]),
    "second stage": (961.0, [SECOND], []),
}


def norm(a: Any) -> Any:
    return np.linalg.norm(a, axis=0)


def dot(a: Any, b: Any) -> Any:
    return np.sum(a * b, axis=0)


def flight(thrust: float, flow: float) -> Any:
    def dynamics(t: Any, y: Any, u: Any, s: Any) -> dict[str, Any]:
        airspeed = y.v - np.cross(SPIN, y.r, axis=0)
        drag = (
            -0.5 * DRAG_AREA * 1.225 * np.exp((RE - norm(y.r)) / 7200) * norm(airspeed) * airspeed
        )
        gravity = -MU * y.r / norm(y.r) ** 3
        return {"r": y.v, "v": gravity + (thrust * u.u + drag) / y.m, "m": -flow}

    return dynamics


def elements(e: Any, s: Any) -> list[Any]:
    """Of the final orbit, on the branches that hold near the target."""
    r, v, _ = e["second stage"].final
    momentum = np.cross(r, v, axis=0)
    node = np.cross([[0], [0], [1]], momentum, axis=0)
    eccentricity = ((dot(v, v) - MU / norm(r)) * r - dot(r, v) * v) / MU
    return [
        1 / (2 / norm(r) - dot(v, v) / MU),
        norm(eccentricity),
        np.arccos(momentum[2] / norm(momentum)),
        2 * np.pi - np.arccos(node[0] / norm(node)),
        np.arccos(dot(node, eccentricity) / (norm(node) * norm(eccentricity))),
    ]


def perigee() -> tuple[Any, Any]:
    """The position and velocity at the target's perigee."""
    a, e, inclination, node, argument = TARGET
    ascending = np.array([np.cos(node), np.sin(node), 0.0])
    ahead = np.append(
        np.cos(inclination) * np.array([-np.sin(node), np.cos(node)]), np.sin(inclination)
    )
    P = np.cos(argument) * ascending + np.sin(argument) * ahead
    Q = np.cos(argument) * ahead - np.sin(argument) * ascending
    return a * (1 - e) * P, np.sqrt(MU * (1 + e) / (a * (1 - e))) * Q


def build() -> lgr.Problem:
    phases, links = {}, []
    names, t0, mass = list(PHASES), 0.0, 9 * BOOSTER.mass + FIRST.mass + SECOND.mass + PAYLOAD
    for k, (name, (tf, burning, dropped)) in enumerate(PHASES.items()):
        flow = sum(motor.propellant / motor.burn_time for motor in burning)
        r, v = (LAUNCH_SITE, LAUNCH_VELOCITY) if k < 2 else perigee()
        masses = [mass, mass - flow * (tf - t0)]
        phases[name] = lgr.Phase(
            states={
                "r": lgr.State(
                    size=3, initial=None if k else r, lower=-2 * RE, upper=2 * RE, guess=r, unit="m"
                ),
                "v": lgr.State(
                    size=3, initial=None if k else v, lower=-1e4, upper=1e4, guess=v, unit="m/s"
                ),
                "m": lgr.State(initial=None if k else mass, lower=PAYLOAD, guess=masses, unit="kg"),
            },
            controls={"u": lgr.Control(size=3, lower=-1.1, upper=1.1, guess=[0, 1, 0])},
            dynamics=flight(sum(motor.thrust for motor in burning), flow),
            path={
                "direction": lgr.Constraint(lambda t, y, u, s: dot(u.u, u.u), equal=1),
                "above ground": lgr.Constraint(lambda t, y, u, s: norm(y.r), lower=RE),
            },
            t0=t0,
            tf=tf if dropped else lgr.between(t0, tf),
            time_guess=(t0, tf),
        )
        casings = sum(motor.mass - motor.propellant for motor in dropped)
        if dropped:
            links.append(lgr.Link(name, names[k + 1], jump={"m": -casings}))
        t0, mass = tf, masses[1] - casings
    return lgr.Problem(
        phases,
        objective=lambda e, s: e["second stage"].final.m,
        events={"orbit": lgr.Constraint(elements, equal=TARGET)},
        links=links,
        maximize=True,
        name="Delta III ascent",
    )
