"""The problems on YAPSS: automatic derivatives, or differences where there are tables."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any
from unittest import mock

import numpy as np
import yapss
from yapss._private import solver

from .statements import IPOPT, POINTS, STATEMENTS, Statement

CALLBACKS = ("objective", "gradient", "constraints", "jacobian", "hessian")


def _spline(spline: Any, *args: Any) -> Any:
    return np.moveaxis(spline(args[0] if len(args) == 1 else np.stack(args, axis=-1)), -1, 0)


LIBRARY = SimpleNamespace(
    sin=yapss.math.sin, cos=yapss.math.cos, maximum=np.maximum, spline=_spline
)


def _define(statement: Statement, intervals: int) -> Any:
    timed = statement.tf[0] < statement.tf[1]
    initial, final, lower, upper, scale = statement.states
    sizes = {"nx": [len(scale)], "nu": [statement.controls.shape[1]], "nq": [int(not timed)]}
    problem = yapss.Problem(
        name="peer", nh=[len(statement.path_upper)], nd=len(statement.event_scales), **sizes
    )

    def objective(arg: Any) -> None:
        arg.objective = arg.phase[0].final_time if timed else arg.phase[0].integral[0]

    def continuous(arg: Any) -> None:
        phase = arg.phase[0]
        phase.dynamics[:], path, integrand = statement.point(LIBRARY, phase.state, phase.control)
        if not timed:
            phase.path[:], phase.integrand[0] = path, integrand

    def discrete(arg: Any) -> None:
        arg.discrete[:] = statement.events(arg.phase[0].final_state)

    problem.functions.objective, problem.functions.continuous = objective, continuous
    if statement.event_scales:
        problem.functions.discrete = discrete
        problem.bounds.discrete.lower[:] = problem.bounds.discrete.upper[:] = 0
        problem.scale.discrete = statement.event_scales
    bounds, guess, scales = problem.bounds.phase[0], problem.guess.phase[0], problem.scale.phase[0]
    bounds.initial_time.lower = bounds.initial_time.upper = 0
    bounds.final_time.lower, bounds.final_time.upper = statement.tf[:2]
    bounds.state.lower, bounds.state.upper = lower, upper
    bounds.initial_state.lower = bounds.initial_state.upper = initial
    bounds.final_state.lower, bounds.final_state.upper = np.where(
        np.isnan(final), [lower, upper], final
    )
    bounds.control.lower, bounds.control.upper, scales.control = statement.controls
    bounds.path.upper = statement.path_upper
    guess.time, guess.state = [0, statement.tf[2]], statement.guess
    guess.control = np.zeros((statement.controls.shape[1], 2))
    scales.state = scales.dynamics = scale
    scales.time, problem.scale.objective = statement.tf[2], statement.objective_scale
    problem.mesh.phase[0].collocation_points = (POINTS,) * intervals
    problem.mesh.phase[0].fraction = (1 / intervals,) * intervals
    problem.spectral_method, problem.derivatives.order = "lgr", "second"
    problem.derivatives.method = "central-difference" if timed else "auto"
    for option, value in IPOPT.items():
        setattr(problem.ipopt_options, option, value)
    return problem


def _watched(problem: Any) -> tuple[Any, Any]:
    """Solve. YAPSS reports no times, so its NLP's callbacks are wrapped in a clock."""
    watch, original = SimpleNamespace(first=None, seconds=0.0, iterations=-1), solver.NLP

    def timed(name: str, callback: Any) -> Any:
        def call(*args: Any) -> Any:
            start = time.perf_counter()
            watch.first, watch.iterations = (
                watch.first or start,
                watch.iterations + (name == "hessian"),
            )
            result = callback(*args)
            watch.seconds += time.perf_counter() - start
            return result

        return call

    def make(*args: Any) -> Any:
        watch.nlp = nlp = original(*args)
        for name in CALLBACKS:
            setattr(nlp, name, timed(name, getattr(nlp, name)))
        return nlp

    with mock.patch.object(solver, "NLP", make), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return problem.solve(), watch


def derivatives(name: str, intervals: int) -> Callable[[], None]:
    problem = _define(STATEMENTS[name](), intervals)
    problem.ipopt_options.max_iter = 0
    solution, watch = _watched(problem)
    x, multipliers = solution.nlp_info.x.copy(), np.ones(len(solution.nlp_info.g))

    def evaluate() -> None:
        x[:] *= 1 + 1e-9
        watch.nlp.jacobian(x)
        watch.nlp.hessian(x, multipliers, 1.0)

    return evaluate


def solve(name: str, intervals: int) -> dict[str, Any]:
    start = time.perf_counter()
    solution, watch = _watched(_define(STATEMENTS[name](), intervals))
    return {
        "setup": watch.first - start,
        "objective": float(solution.objective)
        if solution.nlp_info.ipopt_status in (0, 1)
        else np.nan,
        "iterations": watch.iterations + 1,
        "ipopt": time.perf_counter() - watch.first - watch.seconds,
    }
