"""Every problem from its own guess, or from perturbed ones, with no option but the tolerance."""

from __future__ import annotations

import argparse
import dataclasses
import importlib
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import track
from rich.table import Table

import lgr
import problems
from lgr.formulation.formulation import Formulation
from lgr.formulation.guess.trajectory import polyline

NAMES = (*problems.PAPER, *problems.GALLERY)
TOLERANCE = 1e-7
# Soaring's published optimum has five digits.
AGREEMENT = dict.fromkeys(NAMES, 1e-5) | {"soaring": 2e-5}
PERTURBATION, KNOTS = 0.2, 6


def module(name: str) -> Any:
    return importlib.import_module(f"problems.{name}")


def solve(problem: lgr.Problem, **ipopt: str) -> lgr.Solution:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lgr.ConvergenceWarning)
        return lgr.solve(problem, tolerance=TOLERANCE, ipopt=ipopt, verbose=False)


def miss(name: str, solution: lgr.Solution) -> float:
    """The objective's relative distance from the known optimum."""
    return float(abs(solution.objective / module(name).OPTIMUM - 1))


def reached(name: str, solution: lgr.Solution) -> bool:
    return solution.success and miss(name, solution) <= AGREEMENT[name]


def perturbed(problem: lgr.Problem, optimum: lgr.Solution, seed: int) -> lgr.Problem:
    """The problem with noise of up to 20% of each variable's range of motion on its guess.

    The noise is piecewise linear through six random values. Durations and free parameters
    change by up to 20% of their guess.
    """
    rng, formulation, phases = np.random.default_rng(seed), Formulation(problem, "auto"), {}

    def noise(*shape: int) -> Any:
        return rng.uniform(-PERTURBATION, PERTURBATION, shape)

    def shaken(group: Any, curve: Any, values: dict[str, Any]) -> dict[str, Any]:
        def variable(key: str) -> Any:
            ranges = np.ptp(np.atleast_2d(values[key]), axis=1)
            offset, rows = polyline(ranges * noise(KNOTS, len(ranges))), group.rows[key]
            return dataclasses.replace(
                group.definitions[key], guess=lambda f: curve(f)[rows] + offset(f)
            )

        return {key: variable(key) for key in group.sizes}

    for name, functions in formulation.phases.items():
        guess, best = formulation.guess.phases[name], optimum.phases[name]
        phases[name] = dataclasses.replace(
            functions.definition,
            states=shaken(functions.states, guess.states, best.states),
            controls=shaken(functions.controls, guess.controls, best.controls),
            time_guess=(guess.t0, guess.tf + (guess.tf - guess.t0) * noise()),
        )
    guesses = formulation.parameters.split(formulation.guess.parameters)
    parameters = {
        key: dataclasses.replace(parameter, guess=guesses[key] * (1 + noise()))
        for key, parameter in problem.parameters.items()
    }
    return dataclasses.replace(problem, phases=phases, parameters=parameters)


def _table(*headers: str) -> Table:
    table = Table(headers[0], box=None, pad_edge=False)
    for header in headers[1:]:
        table.add_column(header, justify="right")
    return table


def plain_table(names: Sequence[str], console: Console, **ipopt: str) -> bool:
    table = _table("problem", "objective", "error", "points", "passes", "time, s", "verified")
    good = True
    solve(module("climb").build())  # Loads the kernels, which is not what is timed.
    for name in track(names, "Solving", console=console, transient=True):
        solution = solve(module(name).build(), **ipopt)
        verified, arrived = solution.verify().ok, reached(name, solution)
        good &= verified and arrived
        table.add_row(
            name,
            f"{solution.objective:.10g}",
            f"{miss(name, solution):.1e}" + " MISSED" * (not arrived),
            str(sum(phase.mesh.size for phase in solution.phases.values())),
            str(len(solution.history)),
            f"{solution.timings.total:.2f}",
            "yes" if verified else "NO",
        )
    console.print(table)
    return good


def perturbed_table(names: Sequence[str], seeds: int, console: Console, **ipopt: str) -> bool:
    table = _table(
        "problem", "optimum", "another", "failed", "unverified", "iterations", "time, s", "on MUMPS"
    )
    totals = np.zeros(7)
    for name in track(names, "Solving", console=console, transient=True):
        problem, counts = module(name).build(), np.zeros(7)
        optimum = solve(problem)
        for seed in range(seeds):
            solution = solve(perturbed(problem, optimum, seed), **ipopt)
            counts[0 if reached(name, solution) else 1 if solution.success else 2] += 1
            counts[6] += any(record.linear_solver == "mumps" for record in solution.history)
            counts[3:6] += (
                solution.success and not solution.verify().ok,
                solution.iterations,
                solution.timings.total,
            )
        table.add_row(name, *(f"{count:.0f}" for count in counts))
        totals += counts
    table.add_row("all", *(f"{count:.0f}" for count in totals), style="bold")
    rate = totals[0] / totals[:3].sum()
    console.print(table, f"{rate:.1%} of the runs reach the optimum.")
    return bool(rate >= 0.9 and not totals[3])


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m bench.gallery", description=__doc__)
    parser.add_argument("--problems", nargs="+", choices=NAMES, default=NAMES, metavar="NAME")
    parser.add_argument(
        "--perturb",
        type=int,
        nargs="?",
        const=20,
        metavar="SEEDS",
        help="start from this many perturbed guesses for each problem (20 if no number is given)",
    )
    parser.add_argument("--mumps", action="store_true", help="use MUMPS, not our factorisation")
    options, console = parser.parse_args(arguments), Console()
    ipopt = {"linear_solver": "mumps"} if options.mumps else {}
    if options.perturb:
        return 0 if perturbed_table(options.problems, options.perturb, console, **ipopt) else 1
    return 0 if plain_table(options.problems, console, **ipopt) else 1


if __name__ == "__main__":
    raise SystemExit(main())
