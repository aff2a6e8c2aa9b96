"""Our KKT factorisation beside MUMPS: every problem on uniform meshes, with no retry."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Sequence

import numpy as np

import lgr

from . import chain
from .gallery import NAMES, module
from .paper.output import markdown_table

SOLVERS: tuple[dict[str, str], ...] = ({}, {"linear_solver": "mumps"})


def compare(problem: lgr.Problem, intervals: int, repeats: int) -> tuple[list[lgr.Solution], float]:
    """Both solutions, and the median over interleaved runs of MUMPS's solve time over ours."""
    ratios, mesh = [], lgr.Mesh.uniform(intervals)
    for _ in range(repeats):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", lgr.ConvergenceWarning)
            pair = [
                lgr.solve(problem, mesh=mesh, refine=False, ipopt=o, max_passes=1, verbose=False)
                for o in SOLVERS
            ]
        ours, mumps = (s.timings.total - s.timings.setup for s in pair)
        ratios.append(mumps / ours)
    return pair, float(np.median(ratios))


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.linear_solvers", description=__doc__)
    parser.add_argument(
        "--problems", nargs="+", choices=(*NAMES, "chain"), default=NAMES, metavar="NAME"
    )
    parser.add_argument("-K", "--intervals", nargs="+", type=int, default=[32, 320], metavar="K")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args(arguments)
    compare(module("climb").build(), 2, 1)  # Loads the kernels.
    header = [
        "problem",
        "solver",
        "iterations",
        "on MUMPS",
        "objectives differ by",
        "time, s",
        "speed-up",
    ]
    for intervals in options.intervals:
        rows, figures = [], []
        for name in options.problems:
            problem = (chain if name == "chain" else module(name)).build()
            (ours, mumps), ratio = compare(problem, intervals, options.repeats)
            figures.append((ours.iterations, mumps.iterations, np.log(ratio)))
            rows.append(
                [
                    name,
                    ours.history[0].linear_solver,
                    *(f"{s.iterations}" + " (failed)" * (not s.success) for s in (ours, mumps)),
                    f"{abs(ours.objective / mumps.objective - 1):.0e}",
                    f"{ours.timings.total - ours.timings.setup:.3f}",
                    f"{ratio:.1f}×",
                ]
            )
        own, theirs, logarithms = np.sum(figures, axis=0)
        rows.append(
            [
                "all",
                "",
                f"{own:.0f}",
                f"{theirs:.0f}",
                "",
                "",
                f"{np.exp(logarithms / len(figures)):.1f}×",
            ]
        )
        print(f"K = {intervals}\n\n{markdown_table(header, rows)}\n", flush=True)


if __name__ == "__main__":
    main()
