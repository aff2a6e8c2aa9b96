"""Names for the types of arrays, and quick forms of a few of numpy's functions."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hyperarray import HyperArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Flags: TypeAlias = NDArray[np.bool_]
#: Indices that are too many to spend 64 bits on each.
Short: TypeAlias = NDArray[np.int32]
#: Positions in an array of values. Kernels need not test them for being negative.
Places: TypeAlias = NDArray[np.uint32]
#: What a user's function takes and returns: floats, or numbers that carry derivatives.
Numbers: TypeAlias = Floats | HyperArray

# OpenBLAS takes threads for a product of 10,000 numbers.
LONG = 8000

# numpy's own functions for these spend far longer in Python than on a small array.


def clip(values: Any, lower: Any, upper: Any) -> Any:
    return np.minimum(np.maximum(values, lower), upper)


def finite(values: Floats) -> Floats:
    """With zero for whatever is not."""
    return np.where(np.isfinite(values), values, 0.0)


def dot(a: Any, b: Any) -> float:
    """Of two vectors. For long ones BLAS would wake its threads, which then spin for nothing."""
    return float(a @ b if len(a) < LONG else np.einsum("i,i", a, b))


def flags(count: int, chosen: Any) -> Flags:
    """True at the chosen numbers."""
    found = np.zeros(count, dtype=bool)
    found[np.asarray(chosen, dtype=np.intp)] = True
    return found


def flat_rows(values: Floats) -> Floats:
    """As (rows, points), whatever axes come before the points'."""
    return values.reshape(-1, values.shape[-1]) if values.ndim > 2 else np.atleast_2d(values)
