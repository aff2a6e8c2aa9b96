"""Finding a problem in a user's file or module."""

from __future__ import annotations

import codecs
import importlib
import importlib.util
import linecache
import os
import sys
from pathlib import Path
from types import ModuleType

from ..definition.problem import Problem
from ..errors import ProblemError

# By their byte-order marks, of which UTF-32's start with UTF-16's.
WIDE_ENCODINGS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}


def _text(path: Path) -> str:
    """As Python reads a file, or in the UTF-16 or UTF-32 that Windows tools write."""
    content = path.read_bytes()
    try:
        for marks, encoding in WIDE_ENCODINGS.items():
            if content.startswith(marks):
                return content.decode(encoding).replace("\r\n", "\n")
        if b"\0" not in content:
            return importlib.util.decode_source(content)
    except (SyntaxError, UnicodeError):
        pass
    raise ProblemError(f"{path} is not text in UTF-8. Save it again with that encoding.")


def _from_file(path: Path) -> ModuleType:
    if not path.is_file():
        raise ProblemError(f"there is no Python file {path}.")
    if path.suffix.lower() not in (".py", ".pyw"):
        raise ProblemError(f"{path} is not a Python file: its name must end in .py.")
    text, file = _text(path), str(path.resolve())
    linecache.cache[file] = len(text), None, text.splitlines(keepends=True), file  # For messages.
    sys.path.insert(0, os.path.dirname(file))  # As `python file.py` would.
    module = ModuleType(f"_lgr_problem_{path.stem}")
    module.__file__, sys.modules[module.__name__] = file, module
    exec(compile(text, file, "exec", dont_inherit=True), vars(module))
    return module


def _module(source: str) -> ModuleType:
    path = Path(source)
    if (
        path.suffix.lower() == ".py"
        or path.is_file()
        or not source.replace(".", "_").isidentifier()
    ):
        return _from_file(path)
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
