"""What every use of SciPy's LSODA needs."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import numpy as np
import scipy

from hyperarray.backend import quietly

# Before SciPy 1.17 it is Fortran with static memory, so only one can run at a time.
REENTRANT = np.lib.NumpyVersion(scipy.__version__) >= "1.17.0"
_TURN = nullcontext() if REENTRANT else threading.RLock()


@contextmanager
def integrating() -> Iterator[None]:
    """From the making of an integrator to its last step."""
    with _TURN, quietly("lsoda"), np.errstate(all="ignore"):
        yield
