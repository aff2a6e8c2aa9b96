"""`solve` and `transcribe`."""

from __future__ import annotations

import time
import warnings
from collections.abc import Mapping
from typing import Any

from hyperarray import Method

from .definition.problem import Problem
from .errors import ConvergenceWarning
from .mesh import Mesh
from .results.solution import Pass, Solution, Timings
from .solver import extract
from .solver.arguments import checked_grids, checked_problem
from .solver.ipopt import run_ipopt
from .solver.iterate import Iterate
from .solver.options import DEFAULTS, checked_options, tolerance_options
from .transcription.formulation import Formulation
from .transcription.layout import Layout
from .transcription.nlp import NLP
from .transcription.scaling import find_scaling


def transcribe(
    problem: Problem, *, mesh: Mesh | Mapping[str, Mesh], derivatives: str | Method = "auto"
) -> NLP:
    """The scaled nonlinear program on a mesh, as IPOPT would get it."""
    grids = checked_grids(checked_problem(problem), mesh, {})
    formulation = Formulation(problem, derivatives)
    scaling = find_scaling(formulation, formulation.guess)
    return NLP(Layout(formulation, grids, formulation.guess, scaling))


def solve(
    problem: Problem,
    *,
    mesh: Mesh | Mapping[str, Mesh],
    refine: bool = False,
    tolerance: float = 1e-6,
    derivatives: str | Method = "auto",
    ipopt: Mapping[str, Any] | None = None,
) -> Solution:
    """Solve a problem on a mesh."""
    start = time.perf_counter()
    options = {**DEFAULTS, **tolerance_options(tolerance), **checked_options(ipopt)}
    nlp = transcribe(problem, mesh=mesh, derivatives=derivatives)
    setup = time.perf_counter() - start
    run = run_ipopt(nlp, options, lambda *progress: True)
    iterate = Iterate(nlp, run)
    meshes = {name: phase.mesh for name, phase in iterate.phases.items()}
    points, seconds = sum(m.size for m in meshes.values()), time.perf_counter() - start
    record = Pass(
        "start", meshes, points, run.status, run.iterations, iterate.objective, 0, seconds
    )
    if run.status:
        warnings.warn(run.status.advice, ConvergenceWarning, stacklevel=2)
    return Solution(
        run.status,
        run.status.advice,
        iterate.objective,
        float("nan"),
        {name: extract.phase_solution(phase) for name, phase in iterate.phases.items()},
        extract.by_name(iterate.formulation.parameters, iterate.parameters),
        extract.sensitivities(iterate, not run.status),
        extract.event_multipliers(iterate),
        [record],
        Timings(time.perf_counter() - start, setup, **run.seconds),
        iterate.formulation.methods,
        problem.name,
        tolerance,
    )
