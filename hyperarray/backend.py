"""What a solver built on hyperarray needs beyond the public names.

With `jit` and `simd`, which are for writing kernels, this is all that `lgr` may import.
"""

from .arrays.base import operand
from .errors import calling_site
from .fused.origin import non_finite_origin
from .methods.model import SAMPLES

__all__ = ["SAMPLES", "calling_site", "non_finite_origin", "operand"]
