"""The problems on hyperlgr, as `problems` states them."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from typing import Any

import numpy as np

import lgr

from .statements import IPOPT, POINTS


def _problem(name: str) -> Any:
    return importlib.import_module(f"problems.{name}").build()


def derivatives(name: str, intervals: int, method: str = "auto") -> Callable[[], None]:
    nlp = lgr.transcribe(
        _problem(name), mesh=lgr.Mesh.uniform(intervals, POINTS), derivatives=method
    )
    x, multipliers = nlp.x0 + 0.01, np.ones(nlp.m)

    def evaluate() -> None:
        x[1] += 1e-9  # A new point, or the NLP would answer from its cache.
        nlp.jacobian(x)
        nlp.hessian(x, multipliers, 1.0)

    return evaluate


def solve(name: str, intervals: int) -> dict[str, Any]:
    mesh, options = lgr.Mesh.uniform(intervals, POINTS), {"tol": IPOPT["tol"]}
    solution = lgr.solve(
        _problem(name), mesh=mesh, refine=False, collocation="lgr", ipopt=options, verbose=False
    )
    return {
        "setup": solution.timings.setup,
        "objective": solution.objective if solution.success else np.nan,
        "iterations": solution.iterations,
        "ipopt": solution.timings.solver,
    }
