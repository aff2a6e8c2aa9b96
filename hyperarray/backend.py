"""What a solver built on hyperarray needs beyond the public names.

With `signals`, and with `jit` and `simd` for writing kernels, this is all that `lgr` may import.
"""

from .arrays.base import operand
from .errors import calling_site, is_users_code, quoted
from .fused.branches import Switch
from .fused.origin import non_finite_origin
from .methods.audit import witnesses
from .methods.families import share
from .methods.fused import Member
from .methods.model import SAMPLES
from .methods.piecewise import Piecewise
from .numpy_api.namespace import Adaptable
from .processes import cores, may_start
from .quiet import quietly

__all__ = [
    "SAMPLES",
    "Adaptable",
    "Member",
    "Piecewise",
    "Switch",
    "calling_site",
    "cores",
    "is_users_code",
    "may_start",
    "non_finite_origin",
    "operand",
    "quietly",
    "quoted",
    "share",
    "witnesses",
]
