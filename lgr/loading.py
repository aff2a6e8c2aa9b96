"""Finding a problem in a user's file or module."""

from __future__ import annotations

import importlib
import importlib.util
import sys
from pathlib import Path
from types import ModuleType

from .definition.problem import Problem
from .errors import ProblemError


def _module(source: str) -> ModuleType:
    path = Path(source)
    if path.suffix == ".py" or path.is_file() or not source.replace(".", "_").isidentifier():
        if path.suffix != ".py" or not path.is_file():
            raise ProblemError(f"there is no Python file {source}.")
        sys.path.insert(0, str(path.resolve().parent))  # As `python file.py` would.
        spec = importlib.util.spec_from_file_location(f"_lgr_problem_{path.stem}", path)
        assert spec is not None and spec.loader is not None
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module
    sys.path.append(str(Path.cwd()))
    try:
        return importlib.import_module(source.lstrip("."))
    except ModuleNotFoundError as error:
        if not f"{source}.".startswith(f"{error.name}."):
            raise
        raise ProblemError(
            f"there is no module {source!r}. Give a file, as in my_problem.py, or a module, "
            "as in problems.climb."
        ) from None


def load_problem(source: str) -> Problem:
    """From a file or a module: the result of its `build()`, or its one `lgr.Problem`."""
    names = vars(_module(source))
    if callable(names.get("build")):
        found = [names["build"]()]
    elif isinstance(names.get("problem"), Problem):
        found = [names["problem"]]
    else:
        found = [value for value in names.values() if isinstance(value, Problem)]
    if len(found) != 1 or not isinstance(found[0], Problem):
        raise ProblemError(
            f"{source} must define a function build() that returns an lgr.Problem, or a "
            "variable `problem` that holds one."
        )
    return found[0]
