"""The one way in which kernels are compiled."""

from __future__ import annotations

import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np
from numba.core import event

njit: Any = numba.njit
#: An index that numba need not test for being negative.
unsigned: Any = np.uint64


class _Notice(event.Listener):
    """Says once, on standard error, why the first run is slow."""

    given = False

    def on_start(self, occurrence: Any) -> None:
        module = occurrence.data["dispatcher"].py_func.__module__ or ""
        if not self.given and module.partition(".")[0] in ("hyperarray", "lgr") and sys.stderr:
            self.given = True
            print(
                "hyperlgr: compiling kernels, which later runs will load from disk...",
                file=sys.stderr,
            )

    def on_end(self, occurrence: Any) -> None:
        pass


event.register("numba:compile", _Notice())


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use and cache on disk.

    The numpy error model makes 1/0 infinite instead of an exception. There is no
    `fastmath`, which would let the compiler assume that NaN never occurs.
    """
    compiled = njit(function, error_model="numpy", no_cfunc_wrapper=True)
    with suppress(RuntimeError):  # With no writable cache folder, each process compiles.
        compiled.enable_caching()
    return compiled


def helper(function: Callable[..., Any]) -> Any:
    """A function that only kernels call. It is cached as a part of each of them."""
    return njit(function, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)


def inlined(function: Callable[..., Any]) -> Any:
    """A helper of kernels, compiled as part of each one that calls it."""
    return njit(function, inline="always", error_model="numpy")
