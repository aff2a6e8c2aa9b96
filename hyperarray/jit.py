"""The one way in which kernels are compiled."""

from __future__ import annotations

import functools
import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from numba.core import config, event, types
from numba.core.caching import NullCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from .ahead import Ahead
from .cache import Cache, note_source
from .pipeline import LeanCompiler

# The numpy error model makes 1/0 infinite instead of an exception. There is no `fastmath`, which
# would let the compiler assume that NaN never occurs. Kernels make no arrays, so they need not
# count references, which takes long to compile.
OPTIONS = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
#: An index that numba need not test for being negative.
unsigned: Any = np.uint64
#: All that have been defined.
KERNELS: list[Kernel] = []


class Kernel(CPUDispatcher):
    """A function that is compiled when it is first called, or loaded from the cache."""

    ahead: Ahead | None = None

    @functools.cached_property
    def cache(self) -> Cache | None:
        """None if there is nowhere to write, so that each process compiles."""
        with suppress(RuntimeError):
            return Cache(self.py_func)
        return None

    @property
    def saved(self) -> bool:
        return self.cache is not None and self.cache.files.exist()

    def compile(self, signature: Any) -> Any:
        if self.ahead:
            self.ahead.wait(lambda: self.saved)
        with global_compiler_lock, _compiling():
            self._cache = self.cache or NullCache()
            return super().compile(signature)


class _Helper(CPUDispatcher):
    def get_call_template(self, kinds: Any, named: Any) -> Any:
        """numba would compile it again for each constant that an argument starts as."""
        return super().get_call_template(tuple(map(types.unliteral, kinds)), named)


@contextmanager
def _compiling() -> Iterator[None]:
    """Kernels cannot run as Python, so NUMBA_DISABLE_JIT is left to the program's own functions.

    The collector would spend a tenth of the time on the compiler's objects.
    """
    disabled, collecting = config.DISABLE_JIT, gc.isenabled()
    try:
        config.DISABLE_JIT = False
        gc.disable()
        yield
    finally:
        config.DISABLE_JIT = disabled
        if collecting:
            if not gc.get_freeze_count():  # This leaves them to the next full collection.
                gc.freeze()
                gc.unfreeze()
            gc.enable()


class _FirstRun(event.Listener):
    """Says once why it is slow, and has other kernels compiled meanwhile."""

    begun = False

    def on_start(self, occurrence: Any) -> None:
        first = occurrence.data["dispatcher"]
        if self.begun or not isinstance(first, Kernel):
            return
        self.begun = True
        if sys.stderr:
            later = ", which later runs will load from disk" * bool(first.cache)
            print(f"hyperlgr: compiling kernels{later}...", file=sys.stderr)
        for own in KERNELS:
            if own.ahead and own.ahead is not first.ahead and own.cache and not own.saved:
                own.ahead.start()

    def on_end(self, occurrence: Any) -> None:
        pass


event.register("numba:compile", _FirstRun())


def kernel(function: Callable[..., Any], **options: bool) -> Any:
    """Compile on first use and cache on disk."""
    note_source(function)
    KERNELS.append(Kernel(function, targetoptions=OPTIONS | options, pipeline_class=LeanCompiler))
    return KERNELS[-1]


def threaded(function: Callable[..., Any]) -> Any:
    """A kernel that lets other threads run meanwhile."""
    return kernel(function, nogil=True)


def helper(function: Callable[..., Any], **options: bool) -> Any:
    """A function that only kernels call. It is cached as a part of each of them."""
    note_source(function)
    own = {**OPTIONS, "no_cpython_wrapper": True, **options}
    return _Helper(function, targetoptions=own, pipeline_class=LeanCompiler)


def inlined(function: Callable[..., Any]) -> Any:
    """A helper whose call would cost as much as its work."""
    return helper(function, forceinline=True)


def compile_ahead(rehearsal: Callable[[], None], *kernels: Kernel) -> None:
    """On a first run, have some slow kernels compiled by a `rehearsal` in another process."""
    ahead = Ahead(rehearsal)
    for own in kernels:
        own.ahead = ahead
