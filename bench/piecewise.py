"""Random problems with jumps, corners and short events, whose optima have closed forms."""

from __future__ import annotations

import argparse
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

import lgr
from hyperarray import Table

AGREEMENT = 1e-5
Random = np.random.Generator
Function = Callable[[Any], Any]


class Case(NamedTuple):
    problem: lgr.Problem
    optimum: float


def staircase(random: Random, edges: Any, values: Any) -> Function:
    """values[k] after k of the edges, written in one of the ways that people write it."""
    pairs = list(zip(edges, np.diff(values), strict=True))
    table = Table(np.append(2 * edges[0] - edges[-1] - 1, edges), values, method="previous")

    def nested(x: Any) -> Any:
        result = values[-1]
        for edge, value in zip(edges[::-1], values[-2::-1], strict=True):
            result = np.where(x < edge, value, result)
        return result

    def masked(x: Any) -> Any:
        result = np.full_like(x, values[0])
        for edge, value in zip(edges, values[1:], strict=True):
            result[x > edge] = value
        return result

    ways: list[Function] = [
        nested,
        masked,
        table,
        lambda x: np.select([x <= edge for edge in edges], values[:-1], values[-1]),
        lambda x: values[0] + sum(step * (x >= edge) for edge, step in pairs),
        lambda x: values[0] + sum(step * np.heaviside(x - edge, 0.5) for edge, step in pairs),
        lambda x: values[0] + sum(step * (1 - np.sign(edge - x)) / 2 for edge, step in pairs),
        lambda x: values[np.searchsorted(edges, x)],
    ]
    return ways[random.integers(len(ways))]


def delivery(amount: float, rate: Any, running: Any, **times: Any) -> lgr.Problem:
    """Bring x from 0 to `amount`, with the rate and the running cost as functions of t and u."""
    phase = lgr.Phase(
        states={"x": lgr.State(initial=0, final=amount)},
        controls={"u": lgr.Control()},
        dynamics=lambda t, y, u, s: {"x": rate(t, u.u)},
        integrals={"cost": lgr.Integral(lambda t, y, u, s: running(t, u.u))},
        **times,
    )
    return lgr.Problem(phase, objective=lambda e, s: e.integrals.cost)


def layered_medium(random: Random) -> Case:
    """The fastest way across layers. By Snell's law, sin(angle) / speed is the same in all."""
    count, unit = random.integers(2, 7), 10 ** random.uniform(-2, 2)
    widths, speeds = unit * 10 ** random.uniform(-1.5, 0, count), random.uniform(0.3, 3, count)
    sines = random.uniform(0.1, 0.95) * speeds / speeds.max()
    cosines, speed = np.sqrt(1 - sines**2), staircase(random, np.cumsum(widths)[:-1], speeds)
    optimum = float((widths / speeds / cosines).sum())
    phase = lgr.Phase(
        states={
            "x": lgr.State(initial=0, final=widths.sum()),
            "y": lgr.State(initial=0, final=(widths * sines / cosines).sum()),
        },
        controls={"angle": lgr.Control(lower=-1.5, upper=1.5)},
        dynamics=lambda t, y, u, s: {
            "x": speed(y.x) * np.cos(u.angle),
            "y": speed(y.x) * np.sin(u.angle),
        },
        t0=0,
        tf=lgr.between(optimum / random.uniform(2, 10), optimum * random.uniform(2, 10)),
    )
    return Case(lgr.Problem(phase, objective=lambda e, s: e.tf), optimum)


def fixed_tariff(random: Random) -> Case:
    """The least integral of price * u**2 is amount**2 over the integral of 1 / price."""
    count, unit = random.integers(2, 13), 10 ** random.uniform(-2, 4)
    widths, prices = unit * 10 ** random.uniform(-3.5, 0, count), 10 ** random.uniform(-1, 1, count)
    t0, amount = unit * random.uniform(-3, 3), 10 ** random.uniform(-1, 2)
    price = staircase(random, t0 + np.cumsum(widths)[:-1], prices)
    times = {"t0": t0, "tf": t0 + widths.sum()}
    problem = delivery(amount, lambda t, u: u, lambda t, u: price(t) * u**2, **times)
    return Case(problem, amount**2 / (widths / prices).sum())


def free_tariff(random: Random) -> Case:
    """The same with a free end, and a rent besides. Both rise, so the cost is convex in tf."""
    count, unit = random.integers(2, 13), 10 ** random.uniform(-2, 3)
    edges = np.append(0.0, np.cumsum(unit * random.uniform(0.1, 1, count)))
    prices, rents = np.sort(10 ** random.uniform(-0.5, 0.5, (2, count)))
    amount = edges[-1] * random.uniform(0.15, 0.7)
    price, rent = (staircase(random, edges[1:-1], values) for values in (prices, rents))

    def integral(values: Any, tf: float) -> float:
        return float(np.clip(tf - edges[:-1], 0, np.diff(edges)) @ values)

    def slope(tf: float) -> float:
        k = min(np.searchsorted(edges, tf, "right"), count) - 1
        return float(rents[k] - (amount / integral(1 / prices, tf)) ** 2 / prices[k])

    earliest, latest = 0.02 * edges[-1], edges[-1]
    tf = latest if slope(latest) < 0 else brentq(slope, earliest, latest, xtol=1e-14 * unit)
    times = {"t0": 0, "tf": lgr.between(earliest, latest)}
    problem = delivery(amount, lambda t, u: u, lambda t, u: price(t) * u**2 + rent(t), **times)
    return Case(problem, amount**2 / integral(1 / prices, tf) + integral(rents, tf))


def pulse(random: Random) -> Case:
    """A short draw of known area, which a steady pump makes up."""
    duration, area = 10 ** random.uniform(-1, 4), random.uniform(0.2, 3)
    centre, width = duration * random.uniform(0.2, 0.8), duration * 10 ** random.uniform(-4, -2)
    grid = np.union1d(np.linspace(0, duration, 500), centre + width * np.array([-1, 0, 1]))
    samples = np.maximum(1 - np.abs(grid - centre) / width, 0)
    shapes: list[Function] = [
        lambda t: np.exp(-np.pi * ((t - centre) / width) ** 2),
        lambda t: (1 - np.tanh((t - centre) / width) ** 2) / 2,
        lambda t: np.where(np.abs(t - centre) < width / 2, 1.0, 0.0),
        lambda t: np.maximum(1 - np.abs(t - centre) / width, 0),
        lambda t: np.interp(t, grid, samples),
    ]
    shape, times = shapes[random.integers(len(shapes))], {"t0": 0, "tf": duration}
    problem = delivery(1, lambda t, u: u - area / width * shape(t), lambda t, u: u**2, **times)
    return Case(problem, (1 + area) ** 2 / duration)


def least_fuel(random: Random) -> Case:
    """Rest to rest by a burn, a coast and a burn, with unequal prices for the two."""
    most, duration = 10 ** random.uniform(-1, 1), 10 ** random.uniform(-1, 2)
    burn, (ahead, back) = duration * random.uniform(0.03, 0.45), random.uniform(0.2, 2, 2)
    ways: list[Function] = [
        lambda a: ahead * np.maximum(a, 0) - back * np.minimum(a, 0),
        lambda a: (ahead + back) / 2 * abs(a) + (ahead - back) / 2 * a,
        lambda a: np.where(a > 0, ahead, -back) * a,
        lambda a: np.interp(a, [-most, 0, most], [back * most, 0, ahead * most]),
    ]
    fuel = ways[random.integers(len(ways))]
    phase = lgr.Phase(
        states={
            "x": lgr.State(initial=0, final=most * burn * (duration - burn)),
            "v": lgr.State(initial=0, final=0),
        },
        controls={"a": lgr.Control(lower=-most, upper=most)},
        dynamics=lambda t, y, u, s: {"x": y.v, "v": u.a},
        integrals={"fuel": lgr.Integral(lambda t, y, u, s: fuel(u.a))},
        t0=0,
        tf=duration,
    )
    problem = lgr.Problem(phase, objective=lambda e, s: e.integrals.fuel)
    return Case(problem, (ahead + back) * most * burn)


FAMILIES = (layered_medium, fixed_tariff, free_tariff, pulse, least_fuel)


def case(seed: int) -> Case:
    return FAMILIES[seed % len(FAMILIES)](np.random.default_rng(seed))


def outcome(seed: int) -> str:
    """Either "right", "false success", "unverified" or the status of an open failure."""
    problem, optimum = case(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lgr.ConvergenceWarning)
        solution = lgr.solve(problem, verbose=False)
    if not solution.success:
        return solution.status.words
    if abs(solution.objective / optimum - 1) > AGREEMENT:
        return "false success"
    return "right" if solution.verify().ok else "unverified"


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m bench.piecewise", description=__doc__)
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options, counts = parser.parse_args(arguments), Counter[str]()
    for seed in range(options.first, options.first + options.count):
        counts[verdict := outcome(seed)] += 1
        if verdict != "right":
            print(f"seed {seed}, {FAMILIES[seed % len(FAMILIES)].__name__}: {verdict}", flush=True)
    print(", ".join(f"{count} {verdict}" for verdict, count in counts.most_common()))
    return int(counts["false success"] > 0 or counts["right"] < 0.95 * options.count)


if __name__ == "__main__":
    raise SystemExit(main())
