"""Solving one generated problem, and comparing with its exact optimum."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

import lgr

from . import families
from .families import Random
from .statement import Disguise, Statement

# An objective is right within this share. A fit's may be out by the next, since what counts there
# is that the estimates are within a share of their errors, and the errors within a share too.
OBJECTIVE, MISFIT, ESTIMATES, ERRORS = 1e-4, 1e-2, 0.05, 0.02
SECONDS, RESOLVES = 20.0, 5
RIGHT, FALSE = "right", "FALSE"

Solves = Iterator[tuple[Disguise, Statement, lgr.Solution]]


class Outcome(NamedTuple):
    """`verdict` is "right", "FALSE" for a wrong success, or the status of a failure."""

    family: str
    verdict: str
    error: float
    seconds: float
    disguises: list[str]


def _once(family: Callable[[Random], Statement], random: Random) -> Solves:
    disguise = Disguise(random, statement := family(random))
    yield disguise, statement, lgr.solve(disguise.problem(), time_limit=SECONDS, verbose=False)


def _resolves(random: Random) -> Solves:
    """One `Solver` for a regulator, whose initial state drifts, or jumps by orders of magnitude."""
    from_state, start = families.riccati(random)
    disguise = Disguise(random, from_state(start), never="offset, loose bounds")
    solver = lgr.Solver(disguise.problem(), time_limit=SECONDS, verbose=False)
    for _ in range(RESOLVES):
        if random.random() < 0.6:
            start = random.normal(size=len(start)) * 10 ** random.uniform(-12, 3)
        start = start * random.uniform(0.9, 1.1, len(start))
        names = disguise.names["x"]
        initial = {name: disguise.stated(name, x) for name, x in zip(names, start, strict=True)}
        yield disguise, from_state(start), solver.solve(initial=initial)


SINGLE = (
    families.regulator,
    families.saturated,
    families.wall,
    families.speed_limit,
    families.least_time,
    families.time_and_effort,
    families.decay_fit,
    families.growth_fit,
)
FAMILIES: dict[str, Callable[[Random], Solves]] = {
    **{family.__name__: partial(_once, family) for family in SINGLE},
    "resolves": _resolves,
}


def _error(disguise: Disguise, statement: Statement, solution: lgr.Solution) -> float:
    """The worst error, as a multiple of what is allowed."""
    missed = abs(solution.objective / disguise.worth / statement.optimum - 1)
    if statement.samples is None or not solution.success:
        return missed / OBJECTIVE
    estimates, errors = (
        np.array([found[name] / disguise.unit[name] for name in disguise.names["p"]])
        for found in (solution.parameters, solution.standard_errors)
    )
    return max(
        missed / MISFIT,
        np.abs((estimates - statement.estimates) / statement.errors).max() / ESTIMATES,
        np.abs(errors / statement.errors - 1).max() / ERRORS,
    )


def trial(seed: int) -> Outcome:
    """The seeds take the families in turn. A run of re-solves ends with the first that misses."""
    name, began = list(FAMILIES)[seed % len(FAMILIES)], time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lgr.ConvergenceWarning)
        for disguise, statement, solution in FAMILIES[name](np.random.default_rng(seed)):
            error, worn = _error(disguise, statement, solution), disguise.worn
            verdict = (RIGHT if error <= 1 else FALSE) if solution.success else solution.status.name
            if verdict != RIGHT:
                break
    return Outcome(name, verdict, error, time.process_time() - began, worn)
