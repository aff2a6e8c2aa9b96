"""Eight ways for a problem to be large. Each is a function of its size, and serves every tool."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

OPEN = (-np.inf, np.inf)


class Arrays(NamedTuple):
    """What a model needs of a tool's column vectors, besides slices and arithmetic."""

    stack: Callable[[list[Any]], Any]
    total: Callable[[Any], Any]
    exp: Callable[[Any], Any]
    sin: Callable[[Any], Any]


NUMPY = Arrays(np.concatenate, lambda rows: rows.sum(axis=0), np.exp, np.sin)
#: From those, the states, the controls, the parameters and the list of a leg's inputs.
Function = Callable[[Arrays, Any, Any, Any, list[Any]], Any]


class Hourly(NamedTuple):
    values: Any
    method: Literal["linear", "previous"]


class Leg(NamedTuple):
    """A phase. An input is a number, a function of time, or `Hourly`. Samples are evenly spaced."""

    duration: float
    initial: Any
    final: Any = None
    inputs: tuple[Any, ...] = ()
    guess: Callable[[Any], Any] | None = None
    samples: Any = None


@dataclass(frozen=True)
class Family:
    """`mesh` is CasADi's intervals and points in each leg, which give the objective to about 1e-4.

    With a `timetable` of least and greatest durations, the legs follow each other and share their
    time. `clearance` must stay above zero. Without a `cost`, the samples are fitted.
    """

    legs: list[Leg]
    rates: Function
    mesh: tuple[int, int]
    cost: Function | None = None
    controls: int = 0
    control_bounds: tuple[Any, Any] = OPEN
    state_bounds: tuple[Any, Any] = OPEN
    clearance: Function | None = None
    parameters: tuple[float, ...] = ()
    held: bool = False
    timetable: tuple[float, float] | None = None


def flow(nodes: int) -> Family:
    """Burgers's equation in central differences, brought to rest from its two boundaries."""
    h = 1 / (nodes + 1)

    def rates(m: Arrays, x: Any, u: Any, p: Any, w: Any) -> Any:
        left, right = m.stack([u[:1], x[:-1]]), m.stack([x[1:], u[1:]])
        return 0.04 * (left - 2 * x + right) / h**2 - (right**2 - left**2) / (4 * h)

    def cost(m: Arrays, x: Any, u: Any, p: Any, w: Any) -> Any:
        return h * m.total(x**2) + 0.1 * m.total(u**2)

    s = h * np.arange(1, nodes + 1)
    return Family([Leg(1.0, 16 * s**2 * (1 - s) ** 2)], rates, (12, 3), cost, 2, (-1, 1))


def pendulums(count: int) -> Family:
    """A row of pendulums on a torsion bar, with a limited torque on every fifth."""

    def rates(m: Arrays, x: Any, u: Any, p: Any, w: Any) -> Any:
        angles, speeds = x[:count], x[count:]
        twist = m.stack([angles[:1], angles[:-1]]) - 2 * angles + m.stack([angles[1:], angles[-1:]])
        torques = m.stack([u[i // 5 : i // 5 + 1] * (i % 5 == 2) for i in range(count)])
        return m.stack([speeds, twist - 0.5 * m.sin(angles) - 0.05 * speeds + torques])

    def cost(m: Arrays, x: Any, u: Any, p: Any, w: Any) -> Any:
        return (m.total(x**2) + m.total(u**2)) / count

    start = np.append(np.cos(0.8 * np.arange(count)), np.zeros(count))
    return Family([Leg(10.0, start)], rates, (14, 4), cost, count // 5, (-0.4, 0.4))


def cold_store(hours: int) -> Family:
    """The goods and the air of a cold store, whose chiller is set for each hour of a tariff."""
    random, hour = np.random.default_rng(1), np.arange(hours + 1)
    noon = np.sin(np.pi * hour / 24) ** 2
    weather = Hourly(8 + 8 * noon + random.normal(0, 0.5, hours + 1), "linear")
    tariff = Hourly(0.15 + 0.15 * noon + random.normal(0, 0.02, hours + 1), "previous")

    def rates(m: Arrays, x: Any, u: Any, p: Any, w: Any) -> Any:
        air, goods = x[:1], x[1:]
        cooling = u * (4 - 0.08 * (w[0] - air))
        return m.stack([(0.2 * (w[0] - air) + goods - air - cooling) / 3, (air - goods) / 15])

    def cost(m: Arrays, x: Any, u: Any, p: Any, w: Any) -> Any:
        return w[1] * m.total(u + 0.1 * u**2)

    leg, limits = Leg(hours, [4.0, 4.0], inputs=(weather, tariff)), ([1, -np.inf], [5, np.inf])
    return Family([leg], rates, (hours, 4), cost, 1, (0, 3), limits, held=True)


def tram(stops: int) -> Family:
    """From stop to stop over hills on the least energy, with only the journey's time fixed."""
    random = np.random.default_rng(1)
    lengths, grades = random.uniform(500, 900, stops), random.uniform(-0.04, 0.04, stops)

    def rates(m: Arrays, x: Any, u: Any, p: Any, w: Any) -> Any:
        return m.stack([x[1:], u[:1] - u[1:] - w[0] - 0.02 - 2e-4 * x[1:] ** 2])

    def cost(m: Arrays, x: Any, u: Any, p: Any, w: Any) -> Any:
        return m.total((u[:1] - 0.5 * u[1:]) * x[1:]) + 4 * m.total(u**2)

    def leg(end: float, length: float, grade: float) -> Leg:
        def guess(share: Any) -> Any:
            return np.array([end - length * (1 - share), 10 + 0 * share])

        return Leg(length / 10, [end - length, 0], [end, 0], (grade,), guess)

    legs = list(map(leg, lengths.cumsum(), lengths, grades))
    legs[1:] = [b._replace(initial=a.final) for a, b in pairwise(legs)]
    limits = [-np.inf, 0], [np.inf, 14]
    return Family(legs, rates, (10, 3), cost, 2, (0, 1), limits, timetable=(30, 200))


def swarm(count: int) -> Family:
    """Drones swap places across a ring, and every two keep a unit apart."""
    first, second = (own.tolist() for own in np.triu_indices(count, 1))
    bearings = 2 * np.pi * (np.arange(count) + 0.3 * np.random.default_rng(1).random(count)) / count

    def guess(share: Any) -> Any:
        places = np.exp(1j * np.add.outer(bearings, np.pi * share))
        places *= (3 + count / 3) * (1 - 2 * share * (1 - share))
        return np.vstack([places.real, places.imag, np.zeros((2 * count, len(share)))])

    def rates(m: Arrays, x: Any, u: Any, p: Any, w: Any) -> Any:
        speeds = x[2 * count :]
        return m.stack([speeds, u - 0.05 * speeds - 0.01 * speeds**3])

    def clearance(m: Arrays, x: Any, u: Any, p: Any, w: Any) -> Any:
        east, north = x[:count], x[count : 2 * count]
        return (east[first] - east[second]) ** 2 + (north[first] - north[second]) ** 2 - 1

    def cost(m: Arrays, x: Any, u: Any, p: Any, w: Any) -> Any:
        return m.total(u**2) / count

    leg = Leg(10.0, *guess(np.array([0.0, 1.0])).T, guess=guess)  # type: ignore[misc]
    return Family([leg], rates, (50, 3), cost, 2 * count, clearance=clearance)


def batches(count: int) -> Family:
    """A + B → C ⇄ D, run at many temperatures, for three rates and their activation energies."""

    def rates(m: Arrays, x: Any, u: Any, p: Any, w: Any) -> Any:
        flows = m.exp(p[:3] + w[0] * p[3:]) * m.stack([x[:1] * x[1:2], x[2:3], x[3:] ** 2])
        joining, net = flows[:1], flows[1:2] - flows[2:]
        return m.stack([-joining, -joining, joining - net, net])

    random, legs, times = np.random.default_rng(1), [], np.linspace(0, 5, 26)
    truth = np.array([0.3, -0.4, -1.0, 1.0, 1.4, 0.7])
    for warmth in random.uniform(-0.7, 0.7, count):
        start = np.append(random.uniform(0.5, 2, 2), [0.1, 0.0])
        course = solve_ivp(
            lambda t, x, w: rates(NUMPY, x, None, truth, w),
            (0, 5),
            start,
            t_eval=times[1:],
            args=([warmth],),
            rtol=1e-8,
        ).y
        legs.append(Leg(5.0, start, None, (warmth,), None, random.normal(course, 0.01)))
    return Family(legs, rates, (25, 3), parameters=(0, 0, 0, 1, 1, 1))


def spiral(turns: int) -> Family:
    """An ellipse is raised to a circle by a thrust along the track, over the true longitude."""

    def rates(m: Arrays, x: Any, u: Any, p: Any, w: Any) -> Any:
        size, f, g = x[:1], x[1:2], x[2:]
        q = 1 + f * w[0] + g * w[1]
        push = u * size**2 / q**3 / turns
        return m.stack([2 * size * push, ((q + 1) * w[0] + f) * push, ((q + 1) * w[1] + g) * push])

    def cost(m: Arrays, x: Any, u: Any, p: Any, w: Any) -> Any:
        return m.total(u**2 * x[:1] ** 1.5 / (1 + x[1:2] * w[0] + x[2:] * w[1]) ** 2) / turns

    leg = Leg(2 * np.pi * turns, [1, 0.3, 0], [2.5, 0, 0], (np.cos, np.sin))
    return Family([leg], rates, (4 * turns, 4), cost, 1, state_bounds=([0.5, -1, -1], np.inf))


def ensemble(count: int) -> Family:
    """One limited force calms many Van der Pol oscillators, whose coefficients are uncertain."""
    growth, stiffness = np.random.default_rng(1).uniform(0.8, 1.2, (2, count, 1))

    def rates(m: Arrays, x: Any, u: Any, p: Any, w: Any) -> Any:
        q, v = x[:count], x[count:]
        return m.stack([v, (1 - q**2) * v * (0.5 * growth) - q * stiffness + u])

    def cost(m: Arrays, x: Any, u: Any, p: Any, w: Any) -> Any:
        return m.total(x**2) / count + 0.3 * m.total(u**2)

    leg = Leg(6.0, np.repeat([1.5, 0.0], count))
    return Family([leg], rates, (25, 3), cost, 1, (-0.6, 0.6))


#: The size of a warm-up, and the two that are measured. Ten times the pairs is a swarm's growth.
FAMILIES: dict[str, tuple[Callable[[int], Family], tuple[int, ...]]] = {
    family.__name__: (family, sizes)
    for family, sizes in (
        (flow, (20, 50, 500)),
        (pendulums, (10, 20, 200)),
        (cold_store, (12, 876, 8760)),
        (tram, (4, 20, 200)),
        (swarm, (2, 5, 15)),
        (batches, (4, 20, 200)),
        (spiral, (2, 30, 300)),
        (ensemble, (10, 50, 500)),
    )
}
