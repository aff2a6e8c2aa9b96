"""Timed solves of one NLP by each derivative method."""

from __future__ import annotations

import gc
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

import lgr
from hyperarray import DerivativeError

from ..adolc import AdolC, Unavailable

METHODS = ("oc", "ec", "bc", "hd", "ad", "fused")
INTERVALS = (2, 4, 8, 16, 32)
POINTS = 5
IPOPT = {"tol": 1e-7}


class Run(NamedTuple):
    """One solve. `problem` names it, and `note` says why it did not succeed."""

    problem: str
    intervals: int
    method: str
    repeat: int
    success: bool = False
    objective: float = np.nan
    iterations: float = np.nan
    seconds: float = np.nan
    derivative_seconds: float = np.nan
    note: str = ""


def solve(problem: lgr.Problem, intervals: int, method: str, **ipopt: int) -> lgr.Solution:
    """One run of IPOPT, with no retry: every method gets the same NLP, guess and options.

    Since options are given, Newton's method is not tried first.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lgr.ConvergenceWarning)
        solution = lgr.solve(
            problem,
            mesh=lgr.Mesh.uniform(intervals, POINTS),
            refine=False,
            derivatives=AdolC() if method == "ad" else method,
            ipopt={**IPOPT, **ipopt},
            verbose=False,
            max_passes=1,
            collocation="lgr",
        )
    if solution.status == lgr.Status.INTERRUPTED:
        raise KeyboardInterrupt
    return solution


def warm_up(problem: lgr.Problem, method: str) -> str:
    """Compile and load what a method needs. Returns why it cannot run, if it cannot."""
    try:
        solve(problem, 2, method, max_iter=2)
    except (Unavailable, DerivativeError) as error:
        return str(error)
    return ""


@contextmanager
def collecting_only_what_is_new() -> Iterator[None]:
    """Or the collection before each run, which goes through all modules, outlasts the run."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


def measure(run: Run, problem: lgr.Problem) -> tuple[Run, lgr.Solution]:
    """Fill in a run."""
    gc.collect()
    solution = solve(problem, run.intervals, run.method)
    return run._replace(
        success=solution.success,
        objective=solution.objective,
        iterations=solution.iterations,
        seconds=solution.timings.total,
        derivative_seconds=solution.timings.derivatives,
        note="" if solution.success else solution.status.words,
    ), solution
