"""Solve again after seeded random changes, small and large, and check every answer.

A success must pass `verify()`, and may not be worse than a fresh solve of the same problem unless
it is another local optimum, which a fresh solve that starts from it confirms.
"""

from __future__ import annotations

import argparse
import gc
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

import lgr

Case = tuple[lgr.Problem, Callable[[np.random.Generator, float], dict[str, Any]]]
# The sizes of the changes, as shares of their ranges, which are equally likely.
SIZES = (0.003, 0.03, 0.3, 1.0)
SAME = 2e-5


def _walk(ranges: dict[str, tuple[float, float]]) -> Callable[..., dict[str, float]]:
    """Each call moves some values a share of the way to a random point of their ranges."""
    values = {name: (lower + upper) / 2 for name, (lower, upper) in ranges.items()}

    def step(random: np.random.Generator, size: float) -> dict[str, float]:
        for name, (lower, upper) in ranges.items():
            values[name] += size * (random.uniform(lower, upper) - values[name])
        return dict(values)

    return step


def _cart(rate: Callable[..., Any], cost: Any, tf: Any, speed: float = np.inf) -> lgr.Problem:
    phase = lgr.Phase(
        states={
            "x": lgr.State(initial=-1, final=0),
            "v": lgr.State(initial=0, final=0, lower=-speed, upper=speed),
        },
        controls={"u": lgr.Control(lower=-1, upper=1)},
        dynamics=lambda t, y, u, s: {"x": y.v, "v": rate(t, y, u, s)},
        integrals={"cost": lgr.Integral(cost)} if cost else {},
        t0=0,
        tf=tf,
    )
    objective = (lambda e, s: e.integrals.cost) if cost else (lambda e, s: e.tf)
    return lgr.Problem(phase, objective=objective, parameters={"k": lgr.Parameter(value=0.2)})


def _changes(x: tuple[float, float], tf: tuple[float, float] | None) -> Callable[..., Any]:
    walk = _walk({"x": x, "v": (-0.5, 0.5), "k": (0.0, 0.4), "tf": tf or (0, 0)})

    def change(random: np.random.Generator, size: float) -> dict[str, Any]:
        values = walk(random, size)
        initial = {name: values[name] for name in "xv"}
        times = {"tf": values["tf"]} if tf else {}
        return {"initial": initial, "parameters": {"k": values["k"]}, **times}

    return change


def saturating() -> Case:
    """A pendulum whose torque meets its limits, or cannot do the job in time."""
    problem = _cart(lambda t, y, u, s: u.u - s.k * np.sin(y.x), lambda t, y, u, s: u.u**2, 3)
    return problem, _changes((-2.2, 2.2), (2.6, 5.0))


def least_time() -> Case:
    """Bang-bang, in either order."""
    problem = _cart(lambda t, y, u, s: u.u - s.k * y.v, None, lgr.between(0.01, 20))
    return problem, _changes((-2.0, 2.0), None)


def speed_limit() -> Case:
    """A state bound that is taken up or not."""
    problem = _cart(lambda t, y, u, s: 4 * u.u - s.k * y.v, lambda t, y, u, s: u.u**2, 3, 0.8)
    return problem, _changes((-2.0, 2.0), (2.8, 4.0))


def tracking() -> Case:
    """A moving horizon that follows a signal."""

    def cost(t: Any, y: Any, u: Any, s: Any) -> Any:
        return (y.x - np.sin(t)) ** 2 + 0.3 * u.u**2

    problem = _cart(lambda t, y, u, s: 2 * u.u - s.k * y.v**3, cost, 4)
    others, now = _changes((-1.5, 1.5), None), [0.0]

    def change(random: np.random.Generator, size: float) -> dict[str, Any]:
        now[0] += 2 * size * random.uniform()
        return others(random, size) | {"t0": now[0], "tf": now[0] + 4}

    return problem, change


CASES = (saturating, least_time, speed_limit, tracking)


def outcome(solver: lgr.Solver, solution: lgr.Solution) -> str:
    """What a re-solve has come to, by `verify` and by fresh solves."""
    fresh = lgr.solve(solver.problem, verbose=False)
    if not solution.success:
        return "failed, unlike a fresh solve" if fresh.success else "failed, as a fresh solve does"
    if not solution.verify().ok:
        return "FALSE"
    slack = SAME * abs(solution.objective) + 1e-9
    if not fresh.success or solution.objective <= fresh.objective + slack:
        return "verified"
    again = lgr.solve(solver.problem, guess=solution, verbose=False)
    return (
        "verified, another optimum"
        if abs(again.objective - solution.objective) <= slack
        else "FALSE"
    )


def resolves(
    make: Callable[[], Case], count: int, seed: int = 0
) -> Iterator[tuple[lgr.Solver, lgr.Solution]]:
    (problem, change), random = make(), np.random.default_rng(seed)
    solver = lgr.Solver(problem, verbose=False)
    for _ in range(count):
        yield solver, solver.solve(**change(random, random.choice(SIZES)))


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.resolves", description=__doc__)
    parser.add_argument("--count", type=int, default=250, help="changes for each problem")
    parser.add_argument("--problems", nargs="+", choices=[c.__name__ for c in CASES])
    options = parser.parse_args(arguments)
    warnings.simplefilter("ignore", lgr.ConvergenceWarning)
    for make in (c for c in CASES if c.__name__ in (options.problems or [c.__name__])):
        counts, seconds, objects, began = Counter[str](), [], [], time.perf_counter()
        for k, (solver, solution) in enumerate(resolves(make, options.count), start=1):
            seconds.append(solution.timings.total)
            counts[found := outcome(solver, solution)] += 1
            if found in ("FALSE", "failed, unlike a fresh solve"):
                print(f"  change {k}: {found}")
            if k in (options.count // 5, options.count):
                gc.collect()
                objects.append(len(gc.get_objects()))
        print(
            f"{make.__name__}: {dict(counts)}; median {1e3 * np.median(seconds):.1f} ms; Python's "
            f"objects after a fifth and after all: {objects}; {time.perf_counter() - began:.0f} s"
        )


if __name__ == "__main__":
    main()
