"""Our factorisation inside IPOPT, in the place of HSL's MA27.

IPOPT 3.14 lets a program supply MA27's four routines. They are installed only while one of
our runs needs them, so a user's own MA27 keeps working. Each run has its own `Session`.
"""

from __future__ import annotations

import ctypes
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from hyperarray.functions.operation import Indices

from ..ldl import Factors, analyse
from .binding import INTEGER, SET_FUNCTIONS, library, view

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


def _integer(address: int) -> Any:
    return ctypes.c_int.from_address(address)


def _analyse(session: Session, args: tuple[int, ...], info: Any) -> None:
    size, count = _integer(args[0]).value, _integer(args[1]).value
    rows, columns = (view(address, count, INTEGER) - 1 for address in args[2:4])
    session.factors[args[10]] = Factors(analyse(size, rows, columns, session.stages, session.ranks))
    _integer(args[8]).value = info[REAL_SPACE] = info[INTEGER_SPACE] = 1


def _factor(session: Session, args: tuple[int, ...], info: Any) -> None:
    _integer(args[10]).value = 1
    values = view(args[4], _integer(args[1]).value)
    threshold = ctypes.c_double.from_address(args[13]).value
    inertia = session.factors[args[12]].factor(values, threshold, NEGLIGIBLE)
    info[FLAG], info[NEGATIVES] = (0, inertia.negative) if inertia else (SINGULAR, 0)


def _solve(session: Session, args: tuple[int, ...], info: Any) -> None:
    b = view(args[7], _integer(args[0]).value)
    b[:] = session.factors[args[10]].solve(b)


def _routine(body: Callable[..., None], arguments: int, info_at: int | None) -> Any:
    """A C function that no exception leaves. After one, every factorisation fails."""

    def call(*args: int) -> None:
        session, array = _thread.session, ctypes.c_int * INFO_LENGTH
        info = array() if info_at is None else array.from_address(args[info_at])
        ctypes.memset(info, 0, ctypes.sizeof(info))
        try:
            if session is not None and session.error is None:
                return body(session, args, info)
        except BaseException as error:
            assert session is not None
            session.error = error
        info[FLAG] = FATAL

    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(call)


ROUTINES = (
    _routine(_analyse, 14, 12),
    _routine(_factor, 15, 14),
    _routine(_solve, 12, None),
    _routine(lambda *_: None, 2, None),
)


def available() -> bool:
    """Whether this IPOPT has the hook, and no run is using a real MA27."""
    return library() is not None and not _runs[False]


def _count(ours: bool, change: int) -> None:
    with _lock:
        _runs[ours] += change
        install = getattr(library(), SET_FUNCTIONS)
        install(*(ROUTINES if _runs[True] and not _runs[False] else [None] * 4))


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
