"""Our factorisation inside IPOPT, in the place of HSL's MA27.

IPOPT 3.14 lets a program supply MA27's four routines. They are installed only while one of
our runs needs them, so a user's own MA27 keeps working. Each run has its own `Session`.
"""

from __future__ import annotations

import ctypes
import threading
from collections import Counter, namedtuple
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...support.arrays import Indices
from ..ldl import Factors, analyse
from .binding import INTEGER, library, view

OPTIONS = {
    "linear_solver": "ma27",
    "linear_system_scaling": "none",  # The factorisation equilibrates by itself.
    "ma27_pivtol": 1e-4,
    "ma27_pivtolmax": 0.1,
}
# IPOPT detects near-singularity by its residuals, and mends it better than an early verdict.
NEGLIGIBLE = 1e-22

# MA27's INFO array, by position, and the values of its flag.
INFO_LENGTH, FLAG, REAL_SPACE, INTEGER_SPACE, NEGATIVES = 20, 0, 4, 5, 14
FATAL, SINGULAR = -1, -5


class Session:
    """The factorisations of one run. `stages` and `ranks` are by unknown of the KKT matrix."""

    def __init__(self, stages: Indices, ranks: Indices) -> None:
        self.stages, self.ranks = stages, ranks
        #: By the address of the ICNTL array, which is each of IPOPT's solver objects' own.
        self.factors: dict[int, Factors] = {}
        self.error: BaseException | None = None


class _Thread(threading.local):
    session: Session | None = None


_thread, _lock, _runs = _Thread(), threading.Lock(), Counter[bool]()


def _integer(address: int) -> ctypes.c_int:
    return ctypes.c_int.from_address(address)


# The arguments of each routine, by their names in MA27's manual. All are addresses.
Ma27ad = namedtuple("Ma27ad", "n nz irn icn iw liw ikeep iw1 nsteps iflag icntl cntl info ops")
Ma27bd = namedtuple("Ma27bd", "n nz irn icn a la iw liw ikeep nsteps maxfrt iw1 icntl cntl info")
Ma27cd = namedtuple("Ma27cd", "n a la iw liw w maxfrt rhs iw1 nsteps icntl unused")
Ma27id = namedtuple("Ma27id", "icntl cntl")
Info = NDArray[np.intc]


def _analyse(session: Session, call: Ma27ad, info: Info) -> None:
    size, count = _integer(call.n).value, _integer(call.nz).value
    rows, columns = (view(address, count, INTEGER) - 1 for address in (call.irn, call.icn))
    analysis = analyse(size, rows, columns, session.stages, session.ranks)
    session.factors[call.icntl] = Factors(analysis)
    _integer(call.nsteps).value = info[REAL_SPACE] = info[INTEGER_SPACE] = 1


def _factor(session: Session, call: Ma27bd, info: Info) -> None:
    _integer(call.maxfrt).value = 1
    values = view(call.a, _integer(call.nz).value)
    threshold = ctypes.c_double.from_address(call.cntl).value
    inertia = session.factors[call.icntl].factor(values, threshold, NEGLIGIBLE)
    info[FLAG], info[NEGATIVES] = (0, inertia.negative) if inertia else (SINGULAR, 0)


def _solve(session: Session, call: Ma27cd, info: Info) -> None:
    b = view(call.rhs, _integer(call.n).value)
    b[:] = session.factors[call.icntl].solve(b)


def _routine(body: Callable[..., None], arguments: Any) -> Any:
    """A C function that no exception leaves. After one, every factorisation fails."""
    reports = "info" in arguments._fields

    def routine(*addresses: int) -> None:
        session, call = _thread.session, arguments(*addresses)
        info = view(call.info, INFO_LENGTH, INTEGER) if reports else np.empty(1, INTEGER)
        info[:] = 0
        try:
            if session is not None and session.error is None:
                return body(session, call, info)
        except BaseException as error:
            assert session is not None
            session.error = error
        info[FLAG] = FATAL

    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arguments._fields))(routine)


ROUTINES = (
    _routine(_analyse, Ma27ad),
    _routine(_factor, Ma27bd),
    _routine(_solve, Ma27cd),
    _routine(lambda *_: None, Ma27id),
)


def available() -> bool:
    """Whether this IPOPT has the hook, and no run is using a real MA27."""
    return library() is not None and not _runs[False]


def _count(ours: bool, change: int) -> None:
    with _lock:
        _runs[ours] += change
        library().set_ma27(*(ROUTINES if _runs[True] and not _runs[False] else [None] * 4))


@contextmanager
def ma27(session: Session | None) -> Iterator[None]:
    """Around a run with linear_solver "ma27": ours with a session, and the user's without."""
    if library() is None:
        yield
        return
    outer, _thread.session = _thread.session, session
    _count(session is not None, 1)
    try:
        yield
    finally:
        _thread.session = outer
        _count(session is not None, -1)
