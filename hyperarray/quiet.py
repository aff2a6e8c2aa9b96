"""Ignoring warnings in one thread.

`warnings.catch_warnings` swaps the filters of the whole process, and two threads that use it can
leave them swapped. Here each use adds a filter that matches in its own thread alone, and takes that
one out again.
"""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, cast


class _InThread:
    """Stands for the pattern of a filter's message."""

    def __init__(self, start: str) -> None:
        self.pattern, self.thread = start, threading.get_ident()

    def match(self, text: str) -> bool:
        return threading.get_ident() == self.thread and text.startswith(self.pattern)


@contextmanager
def quietly(start: str = "") -> Iterator[None]:
    """Ignore this thread's warnings, or those whose text has this `start`."""
    pattern, filters = _InThread(start), cast(Any, warnings.filters)
    entry = "ignore", pattern, Warning, None, 0
    filters.insert(0, entry)
    try:
        yield
    finally:
        pattern.thread = 0  # Another thread may have copied the filters meanwhile.
        for own in (filters, cast(Any, warnings.filters)):
            with suppress(ValueError):
                own.remove(entry)
