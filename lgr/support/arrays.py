"""Names for the types of arrays, and quick forms of a few of numpy's functions."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hyperarray import HyperArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Flags: TypeAlias = NDArray[np.bool_]
#: Positions in an array of values. Kernels need not test them for being negative.
Places: TypeAlias = NDArray[np.uint32]
#: What a user's function takes and returns: floats, or numbers that carry derivatives.
Numbers: TypeAlias = Floats | HyperArray


# numpy's own functions for these spend far longer in Python than on a small array.


def clip(values: Any, lower: Any, upper: Any) -> Any:
    return np.minimum(np.maximum(values, lower), upper)


def finite(values: Floats) -> Floats:
    """With zero for whatever is not."""
    return np.where(np.isfinite(values), values, 0.0)


def flags(count: int, chosen: Any) -> Flags:
    """True at the chosen numbers."""
    found = np.zeros(count, dtype=bool)
    found[np.asarray(chosen, dtype=np.intp)] = True
    return found


def flat_rows(values: Floats) -> Floats:
    """As (rows, points), whatever axes come before the points'."""
    return values.reshape(-1, values.shape[-1]) if values.ndim > 2 else np.atleast_2d(values)
