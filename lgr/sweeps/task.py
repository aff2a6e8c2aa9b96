"""One case, as a worker runs it."""

from __future__ import annotations

import pickle
import secrets
import sys
import threading
import traceback
from collections.abc import Callable, Mapping
from math import inf
from typing import Any, NamedTuple

from ..analysis.solutions.extract import completed
from ..definition.changes import Changes, checked_changes
from ..definition.ends import Ends
from ..definition.problem import Problem
from ..results.solution import Solution, Timings
from ..results.status import Status
from ..solving.solve import WARN, solve
from ..solving.solver import Solver


def failure(status: Status, detail: str) -> Solution:
    """The result of a case that produced no trajectory."""
    nan, message = float("nan"), f"{status.advice}\n{detail}"
    return Solution(
        status, message, nan, nan, {}, {}, {}, {}, [], Timings(0, 0, 0, 0, 0), {}, "", nan
    )


def raised() -> Solution:
    """The result of a case that raised the exception now being handled."""
    return failure(Status.RAISED, traceback.format_exc().rstrip())


class Recipe(NamedTuple):
    """How a worker makes its own copy of a `Solver`. The `token` is that of one sweep."""

    problem: Problem
    options: dict[str, Any]
    token: str

    @classmethod
    def of(cls, solver: Solver) -> Recipe:
        return cls(solver.problem, solver.options | {"verbose": False}, secrets.token_hex(8))


class _Thread(threading.local):
    """The solver that a thread made last."""

    token = ""
    solver: Solver


_thread = _Thread()


def _solve_again(recipe: Recipe, case: Mapping[str, Any]) -> Solution:
    if recipe.token != _thread.token:
        _thread.solver = Solver(recipe.problem, **recipe.options)
        _thread.token = recipe.token
    _thread.solver.reset()
    return _thread.solver.solve(**case)


def problem_of(model: Callable[..., Problem] | Recipe, case: Mapping[str, Any]) -> Problem:
    if not isinstance(model, Recipe):
        return model(**case)
    values = {name: v for name, v in case.items() if name not in ("guess", "time_limit")}
    # The solver has checked the case, and may have moved a value onto its bound.
    changes, _ = checked_changes(
        model.problem, Ends(model.problem), lambda *_: inf, Changes(), **values
    )
    return changes.applied(model.problem)


def solve_case(
    model: Callable[..., Problem] | Recipe, case: Mapping[str, Any], options: dict[str, Any]
) -> Solution:
    token = WARN.set(False)  # The sweep warns once for all.
    try:
        if isinstance(model, Recipe):
            return completed(_solve_again(model, case))
        return completed(solve(model(**case), **options, verbose=False))
    except (Exception, SystemExit):
        return raised()
    finally:
        WARN.reset(token)


def pack(make_problem: Any) -> bytes:
    """A function or a recipe as bytes, with the code of its module, which a worker may lack."""
    import cloudpickle

    function = make_problem
    if isinstance(make_problem, Recipe):
        function = next(iter(make_problem.problem.phases.values())).dynamics
    module = sys.modules.get(getattr(getattr(function, "func", function), "__module__", ""))
    if module is not None and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
        cloudpickle.register_pickle_by_value(module)
        try:
            return bytes(cloudpickle.dumps(make_problem))
        except Exception:  # Something in the module cannot travel, so it must be imported there.
            pass
        finally:
            cloudpickle.unregister_pickle_by_value(module)
    return bytes(cloudpickle.dumps(make_problem))


def solve_packed(*packed: bytes) -> Solution:
    """`solve_case` on pickled arguments."""
    try:
        arguments = [pickle.loads(item) for item in packed]
    except Exception:
        return raised()
    return solve_case(*arguments)
