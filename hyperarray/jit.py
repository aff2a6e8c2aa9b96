"""The one way in which kernels are compiled."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

#: An index that numba need not test for being negative.
unsigned: Any = np.uint64


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use and cache on disk.

    The numpy error model makes 1/0 infinite instead of an exception. There is no
    `fastmath`, which would let the compiler assume that NaN never occurs.
    """
    try:
        return numba.njit(function, cache=True, error_model="numpy")
    except RuntimeError:  # No writable cache folder: compile in each process.
        return numba.njit(function, error_model="numpy")


def inlined(function: Callable[..., Any]) -> Any:
    """A helper of kernels, compiled as part of each one that calls it."""
    return numba.njit(function, inline="always", error_model="numpy")
