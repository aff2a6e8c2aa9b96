"""What a new signal costs a re-solve, and the memory of a long loop of controller and estimator."""

from __future__ import annotations

import argparse
import time

import numpy as np
import psutil

import lgr

from .peers.small.loops import LOOPS, STEADY, reference
from .peers.small.loops_on_hyperlgr import Controller

TANK = LOOPS["tank"]


def signal_ratio(steps: int = 500) -> float:
    """Two solvers take turns on the same states. One gets the same reference anew each time."""
    solvers, seconds = [Controller("tank").solver for _ in range(2)], np.empty((steps, 2))
    for k in range(steps):
        times, x = (k + np.arange(11)) * TANK.step, STEADY[0, :3] * (1 + 0.01 * np.sin(k / 9))
        for i, solver in enumerate(solvers):
            start = time.process_time()
            signals = (
                {"wanted": lgr.Signal(times, reference(np.zeros(11)), method="previous")}
                if i
                else None
            )
            solver.solve(t0=times[0], initial={"x": x}, signals=signals)
            seconds[k, i] = time.process_time() - start
    return float(np.median(seconds[:, 1] / seconds[:, 0]))


def megabytes(steps: int) -> list[float]:
    """The resident memory after each tenth of the loop."""
    controller, random, found = Controller("tank"), np.random.default_rng(0), []
    x, u, sigma = STEADY[0, :3], STEADY[0, 3:], 1e-3 * STEADY[0, :3]
    estimator = lgr.Estimator(
        controller.solver.problem,
        measure=lambda t, y, u, s: y.x,
        sigma=sigma,
        prior={"x": (x, sigma)},
        noise={"x": sigma},
    )
    for k in range(steps):
        estimate = estimator.update(k * TANK.step, random.normal(x, sigma), controls={"u": u})
        objective, u = controller(k, estimate.states["x"], u)
        if not (estimate.solution.success and np.isfinite(objective)):
            print(f"step {k} failed")
        x = TANK.plant(x, u)
        if (k + 1) % max(steps // 10, 1) == 0:
            found.append(psutil.Process().memory_info().rss / 2**20)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.long_loop", description=__doc__)
    parser.add_argument("--steps", type=int, default=10_000)
    steps = parser.parse_args().steps
    print(f"A re-solve with a new signal takes {signal_ratio():.2f} times one without.")
    print("Memory, MB:", *(f"{size:.1f}" for size in megabytes(steps)))


if __name__ == "__main__":
    main()
