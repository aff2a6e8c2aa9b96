"""The one way in which kernels are compiled."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use and cache on disk.

    The numpy error model makes 1/0 infinite instead of an exception. There is no
    `fastmath`, which would let the compiler assume that NaN never occurs.
    """
    try:
        return numba.njit(function, cache=True, error_model="numpy")
    except RuntimeError:  # No writable cache folder: compile in each process.
        return numba.njit(function, error_model="numpy")
