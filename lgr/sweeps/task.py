"""One case, as a worker runs it."""

from __future__ import annotations

import pickle
import sys
import traceback
from collections.abc import Callable, Mapping
from typing import Any

from ..api import WARN, solve
from ..definition.problem import Problem
from ..results.solution import Solution, Timings
from ..results.status import Status


def failure(status: Status, detail: str) -> Solution:
    """The result of a case that produced no trajectory."""
    nan, message = float("nan"), f"{status.advice}\n{detail}"
    return Solution(
        status, message, nan, nan, {}, {}, {}, {}, [], Timings(0, 0, 0, 0, 0), {}, "", nan
    )


def raised() -> Solution:
    """The result of a case that raised the exception now being handled."""
    return failure(Status.RAISED, traceback.format_exc().rstrip())


def solve_case(
    make_problem: Callable[..., Problem], case: Mapping[str, Any], options: dict[str, Any]
) -> Solution:
    token = WARN.set(False)  # The sweep warns once for all.
    try:
        return solve(make_problem(**case), **options, verbose=False)
    except (Exception, SystemExit):
        return raised()
    finally:
        WARN.reset(token)


def pack(make_problem: Callable[..., Problem]) -> bytes:
    """A function as bytes, with the code of its own module, which a worker may lack."""
    import cloudpickle

    module = sys.modules.get(getattr(getattr(make_problem, "func", make_problem), "__module__", ""))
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
