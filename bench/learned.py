"""A lifted network beside the same one in numpy, in a predictive control loop.

The loop is l4casadi's: a double integrator tracks cos(t / 2), with a residual network whose last
layer is zero. So its answer is the plain double integrator's. Needs the extra `learned`.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from onnx import helper, numpy_helper

import hyperarray
import lgr

from .paper.output import markdown_table

Layers = list[tuple[Any, Any]]


def layers_of(width: int, depth: int, last: float) -> Layers:
    draw, sizes = np.random.default_rng(0).normal, [2, *[width] * depth, 2]
    found = [(draw(size=(m, n)) / n**0.5, 0.1 * draw(size=m)) for n, m in pairwise(sizes)]
    return [*found[:-1], (last * found[-1][0], last * found[-1][1])]


def by_hand(layers: Layers, x: Any) -> Any:
    for i, (matrix, offset) in enumerate(layers):
        x = matrix @ (np.tanh(x) if i else x) + offset[:, None]
    return x


def lifted(layers: Layers) -> Callable[..., Any]:
    nodes, tensors = [], []
    for i, (matrix, offset) in enumerate(layers):
        nodes.append(helper.make_node("Tanh" if i else "Identity", [f"x{i}"], [f"h{i}"]))
        nodes.append(helper.make_node("Gemm", [f"h{i}", f"w{i}", f"b{i}"], [f"x{i + 1}"], transB=1))
        tensors += [
            numpy_helper.from_array(matrix, f"w{i}"),
            numpy_helper.from_array(offset, f"b{i}"),
        ]
    first, last = (
        [helper.make_tensor_value_info(f"x{i}", 11, [None, 2])] for i in (0, len(layers))
    )
    return hyperarray.lift(helper.make_model(helper.make_graph(nodes, "net", first, last, tensors)))


def controller(network: Callable[..., Any]) -> lgr.Solver:
    phase = lgr.Phase(
        states={"x": lgr.State(size=2, initial=[1, 0])},
        controls={"u": lgr.Control(lower=-10, upper=10, hold=10)},
        dynamics=lambda t, y, u, s: {"x": np.stack([y.x[1], u.u]) + network(y.x)},
        integrals={"gap": lgr.Integral(lambda t, y, u, s: (y.x[0] - np.cos(t / 2)) ** 2)},
        t0=0,
        duration=1,
    )
    problem = lgr.Problem(phase, objective=lambda e, s: e.integrals.gap)
    return lgr.Solver(problem, mesh=lgr.Mesh.uniform(10, 3), refine=False, verbose=False)


def race(layers: Layers, steps: int = 50) -> list[str]:
    solvers = [controller(own) for own in (lifted(layers), partial(by_hand, layers), np.zeros_like)]
    x, seconds, controls = np.array([1.0, 0]), np.empty((steps, 3)), np.empty((steps, 3))
    for k in range(steps):
        for i, solver in enumerate(solvers):
            start = time.perf_counter()
            plan = solver.solve(t0=0.1 * k, initial={"x": x})
            seconds[k, i] = time.perf_counter() - start
            controls[k, i] = plan.phase.controls["u"][0] if plan.success else np.nan
        x = plan.phase.at(0.1 * (k + 1)).states["x"]
    gaps = np.abs(controls[:, 1:] - controls[:, :1]).max(axis=0)
    ratio = np.median(seconds[:, 0] / seconds[:, 1])
    return [
        f"{1e3 * np.median(seconds[:, 0]):.3g}",
        f"{ratio:.2f}",
        *(f"{gap:.0e}" for gap in gaps),
    ]


def main() -> None:
    argparse.ArgumentParser(prog="python -m bench.learned", description=__doc__).parse_args()
    cases = {
        "6 x 512, last layer zero": (512, 6, 0),
        "6 x 512": (512, 6, 0.1),
        "2 x 64": (64, 2, 0.1),
    }
    header = [
        "network",
        "a step, ms",
        "over numpy's",
        "control less numpy's",
        "less the plain one's",
    ]
    print(markdown_table(header, [[name, *race(layers_of(*own))] for name, own in cases.items()]))


if __name__ == "__main__":
    main()
