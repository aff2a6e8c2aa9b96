"""Errors and warnings."""

from __future__ import annotations

import difflib
import linecache
from collections.abc import Iterable

from hyperarray.backend import calling_site


class ProblemError(ValueError):
    """A problem, a mesh or an option is wrongly defined."""


class UnknownNameError(ProblemError, AttributeError):
    """A function asked for a variable that the problem does not have."""


class SensitivityError(ProblemError):
    """A solution has no derivative, as when its optimum is not isolated."""


class ConvergenceWarning(UserWarning):
    """A solve ended without success. The solution's `message` says why."""


def definition_error(message: str) -> ProblemError:
    """An error that quotes the user's line, where the variable has the name it is known by."""
    site = calling_site()
    source = linecache.getline(*site).strip() if site else ""
    return ProblemError(f"{message}\n  {site}: {source}" if source else message)


def listing(names: Iterable[object]) -> str:
    """Names for a message."""
    return ", ".join(map(repr, names)) or "none"


def suggestion(name: object, known: Iterable[str]) -> str:
    """The known name that is nearest to a mistyped one, as a sentence."""
    close = difflib.get_close_matches(str(name), list(known), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def add_note(error: BaseException, note: str) -> None:
    """Add advice to an exception that is passed on as it is. Python 3.10 does not print it."""
    error.__notes__ = [*getattr(error, "__notes__", ()), note]
