"""Names for the types of arrays."""

from __future__ import annotations

from typing import TypeAlias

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
