"""Errors and warnings, and the search for the user's line behind them."""

from __future__ import annotations

import functools
import linecache
import sys
import traceback
from types import FrameType
from typing import NamedTuple

LIBRARIES = frozenset({"hyperarray", "lgr", "numpy", "scipy", "numba"})


class DerivativeError(TypeError):
    """An operation would drop a derivative. The message says what to write instead."""


class RecordingError(DerivativeError):
    """The function needs real values as it runs, so it cannot be recorded."""


class ModelError(ValueError):
    """The function is not a pointwise map: it has the wrong shape or mixes points."""


class Retry(Exception):
    """The call must be made again on fresh arguments, as the function may have written to them."""


class DifferencesWarning(UserWarning):
    """A function is differentiated by finite differences, as no exact method can run it."""


class Site(NamedTuple):
    """A line of the user's code."""

    file: str
    line: int

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}"


def quoted(site: Site | None) -> str:
    """A line of the user's code, to end a sentence."""
    return f" at {site}: {linecache.getline(*site).strip()}".rstrip(": ") if site else ""


@functools.cache
def is_library(module: str | None) -> bool:
    """Whether a module, given by name, is ours, numpy's, SciPy's or Python's."""
    package = (module or "").partition(".")[0]
    return package in LIBRARIES or package in sys.stdlib_module_names


def is_users_code(module: str | None, file: str) -> bool:
    """Whether it is neither of those nor in any installed package."""
    return not is_library(module) and "-packages" not in file


def calling_site() -> Site | None:
    """The innermost line of the user's code on the call stack."""
    frame: FrameType | None = sys._getframe(1)
    while frame is not None and is_library(frame.f_globals.get("__name__")):
        frame = frame.f_back
    return None if frame is None else Site(frame.f_code.co_filename, frame.f_lineno)


def raising_site(error: BaseException | None) -> Site | None:
    """The innermost line of the user's code in an exception's traceback."""
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__ if error else None))):
        if not is_library(frame.f_globals.get("__name__")):
            return Site(frame.f_code.co_filename, line)
    return None
