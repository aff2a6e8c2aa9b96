"""Goddard's rocket: the greatest altitude on a fixed load of fuel, in feet, slugs and pounds.

    maximise  h(tf),   tf free
    h' = v,   v' = (T - σ v² exp(-h / H)) / m - g,   m' = -T / c,   0 ≤ T ≤ 193.044
    from rest on the ground with m = 3 to m = 1

The optimal thrust is full, then singular, then off. With `phases=3` each arc is a phase, and
the middle one keeps to the singular surface. With `phases=1` the solver must find the arcs,
and the control rings at their ends. The optimum is from YAPSS's tests.
"""

from typing import Any

import numpy as np

import lgr

OPTIMUM = 18550.8718638

G, SCALE_HEIGHT, MAX_THRUST = 32.174, 23800.0, 193.044
EXHAUST_SPEED = np.sqrt(3.264 * G * SCALE_HEIGHT)
SIGMA = 0.711 * MAX_THRUST / EXHAUST_SPEED**2


def drag(y: Any) -> Any:
    return SIGMA * y.v**2 * np.exp(-y.h / SCALE_HEIGHT)


def dynamics(t: Any, y: Any, u: Any, s: Any) -> dict[str, Any]:
    return {"h": y.v, "v": (u.T - drag(y)) / y.m - G, "m": -u.T / EXHAUST_SPEED}


def singular_surface(y: Any) -> Any:
    return y.m * G - (1 + y.v / EXHAUST_SPEED) * drag(y)


def singular_thrust(t: Any, y: Any, u: Any, s: Any) -> Any:
    """Zero for the thrust that stays on the singular surface."""
    c, weight = EXHAUST_SPEED / y.v, y.m * G
    growth = EXHAUST_SPEED**2 * (1 + 1 / c) / (SCALE_HEIGHT * G) - 1 - 2 * c
    return u.T - drag(y) - weight * (1 + growth / (1 + 4 * c + 2 * c**2))


def states(first: bool, last: bool, h: Any, v: Any, m: Any) -> dict[str, lgr.State]:
    start = {"h": 0, "v": 0, "m": 3} if first else {}
    return {
        "h": lgr.State(initial=start.get("h"), lower=0, upper=30000, guess=h, unit="ft"),
        "v": lgr.State(initial=start.get("v"), lower=0, upper=15000, guess=v, unit="ft/s"),
        "m": lgr.State(
            initial=start.get("m"),
            final=1 if last else None,
            lower=0.5,
            upper=3,
            guess=m,
            unit="slug",
        ),
    }


def arc(k: int, least: float, most: float) -> lgr.Phase:
    """Arc k of three, with its thrust between two shares of the maximum."""
    thrust = lgr.Control(
        lower=least * MAX_THRUST,
        upper=most * MAX_THRUST,
        guess=MAX_THRUST * (2 - k) / 2,
        unit="lbf",
    )
    ends = np.array([k, k + 1])
    return lgr.Phase(
        states=states(k == 0, k == 2, h=6000 * ends, v=500, m=3 - 2 * ends / 3),
        controls={"T": thrust},
        dynamics=dynamics,
        path={"singular": lgr.Constraint(singular_thrust, equal=0)} if k == 1 else {},
        t0=lgr.between(0, 100) if k else 0,
        tf=lgr.between(0, 100),
        time_guess=(15 * k, 15 * (k + 1)),
    )


def build(phases: int = 3) -> lgr.Problem:
    if phases not in (1, 3):
        raise ValueError(f"phases must be 1 or 3, not {phases!r}.")
    if phases == 3:
        arcs = {"boost": arc(0, 1, 1), "singular": arc(1, 0.01, 0.99), "coast": arc(2, 0, 0)}
        links = [lgr.Link("boost", "singular"), lgr.Link("singular", "coast")]
        entry = lgr.Constraint(lambda e, s: singular_surface(e["singular"].initial), equal=0)
    else:
        flight = lgr.Phase(
            states=states(True, True, h=[0, 30000], v=0, m=[3, 1]),
            controls={
                "T": lgr.Control(lower=0, upper=MAX_THRUST, guess=[MAX_THRUST, 0], unit="lbf")
            },
            dynamics=dynamics,
            t0=0,
            tf=lgr.between(20, 100),
            time_guess=(0, 100),
        )
        arcs, links = {"flight": flight}, []
    last = list(arcs)[-1]
    return lgr.Problem(
        arcs,
        objective=lambda e, s: e[last].final.h,
        links=links,
        events={"on the surface": entry} if phases == 3 else {},
        maximize=True,
        name="Goddard rocket",
    )
