"""The way into the IPOPT that cyipopt provides.

`cyipopt.Problem` copies the Jacobian one Python object at a time, which takes a third of a
solve, and importing it loads scipy.optimize. So where its library is IPOPT 3.14 with the
usual number types, `Direct` makes the same calls on that library's C interface.
"""

from __future__ import annotations

import ctypes
import functools
import importlib.util
from collections.abc import Callable
from ctypes import CFUNCTYPE, c_bool, c_char_p, c_double, c_int, c_void_p
from typing import Any

import numpy as np

from hyperarray.functions.operation import Floats

# Ipopt::Ma27TSolverInterface::SetFunctions, as the C++ ABI of Linux and macOS names it. The
# name spells out its types, so finding it also proves the version, and 32-bit indices.
SET_FUNCTIONS = (
    "_ZN5Ipopt20Ma27TSolverInterface12SetFunctionsEPFvPiS1_PKiS3_S1_S1_S1_S"
    "1_S1_S1_S1_PdS1_S4_EPFvS1_S1_S3_S3_S4_S1_S1_S1_S1_S1_S1_S1_S1_S4_S1_EP"
    "FvS1_S4_S1_S1_S1_S4_S1_S4_S1_S1_S1_S4_EPFvS1_S4_E"
)

DOUBLE, INTEGER = np.dtype(c_double), np.dtype(c_int)
VECTOR = CFUNCTYPE(c_bool, c_int, c_void_p, c_bool, c_void_p, c_void_p)
CONSTRAINTS = CFUNCTYPE(c_bool, c_int, c_void_p, c_bool, c_int, c_void_p, c_void_p)
JACOBIAN = CFUNCTYPE(c_bool, c_int, c_void_p, c_bool, c_int, c_int, *[c_void_p] * 4)
HESSIAN = CFUNCTYPE(
    c_bool, c_int, c_void_p, c_bool, c_double, c_int, c_void_p, c_bool, c_int, *[c_void_p] * 4
)
INTERMEDIATE = CFUNCTYPE(c_bool, c_int, c_int, *[c_double] * 8, c_int, c_void_p)
SIGNATURES: dict[str, tuple[Any, ...]] = {
    "CreateIpoptProblem": (
        *(c_void_p, c_int, c_void_p, c_void_p, c_int, c_void_p, c_void_p, c_int, c_int, c_int),
        *(VECTOR, CONSTRAINTS, VECTOR, JACOBIAN, HESSIAN),
    ),
    "SetIntermediateCallback": (c_bool, c_void_p, INTERMEDIATE),
    "AddIpoptStrOption": (c_bool, c_void_p, c_char_p, c_char_p),
    "AddIpoptNumOption": (c_bool, c_void_p, c_char_p, c_double),
    "AddIpoptIntOption": (c_bool, c_void_p, c_char_p, c_int),
    "IpoptSolve": (c_int, *[c_void_p] * 8),
    "FreeIpoptProblem": (None, c_void_p),
    SET_FUNCTIONS: (None, *[c_void_p] * 4),
}


class Refusal(Exception):
    """Tells IPOPT, under `Direct`, that a function cannot be evaluated at a point."""


@functools.cache
def library() -> Any:
    """IPOPT 3.14 through cyipopt's extension module, or None.

    Calls keep the interpreter's lock, as cyipopt's do: MUMPS is not safe in threads.
    """
    try:
        spec = importlib.util.find_spec("ipopt_wrapper")
        loaded = ctypes.PyDLL(spec.origin) if spec and spec.origin else None
        for name, (result, *arguments) in SIGNATURES.items():
            function = getattr(loaded, name)
            function.restype, function.argtypes = result, arguments
    except (OSError, AttributeError):
        return None
    return loaded


def binding() -> tuple[Any, type[Exception]]:
    """The class of a problem for IPOPT, and the exception by which a callback refuses a point."""
    if library() is not None:
        return Direct, Refusal
    import cyipopt

    return cyipopt.Problem, cyipopt.CyIpoptEvaluationError


def view(address: int, count: int, kind: np.dtype[Any] = DOUBLE) -> Any:
    """C's memory as an array."""
    if not count:
        return np.empty(0, kind)
    memory: Any = (ctypes.c_char * (count * kind.itemsize)).from_address(address)
    return np.frombuffer(memory, kind)


class Direct:
    """The part of `cyipopt.Problem` that we use."""

    def __init__(self, n: int, m: int, callbacks: Any, *bounds: Floats) -> None:
        self.ipopt, self.handle, self.n, self.m = library(), None, n, m
        self.errors: list[BaseException] = []
        errors, structures = (
            self.errors,
            (callbacks.jacobianstructure(), callbacks.hessianstructure()),
        )

        def guarded(prototype: Any, body: Callable[..., Any]) -> Any:
            def call(*args: Any) -> bool:
                try:
                    return body(*args) is not False
                except Refusal:
                    return False
                except BaseException as error:
                    errors.append(error)
                    return False

            return prototype(call)

        def fill(address: int, count: int, function: Any, x: int, *args: Any) -> None:
            out = view(address, count)
            out[:] = function(view(x, n).copy(), *args)

        def matrix(which: int, count: int, pointers: Any, *call: Any) -> None:
            if call[1] is not None:
                return fill(pointers[2], count, *call)
            for address, indices in zip(pointers, structures[which], strict=False):
                view(address, count, INTEGER)[:] = indices

        self.functions = (
            guarded(VECTOR, lambda *a: fill(a[3], 1, callbacks.objective, a[1])),
            guarded(CONSTRAINTS, lambda *a: fill(a[4], m, callbacks.constraints, a[1])),
            guarded(VECTOR, lambda *a: fill(a[3], n, callbacks.gradient, a[1])),
            guarded(JACOBIAN, lambda *a: matrix(0, a[4], a[5:], callbacks.jacobian, a[1])),
            guarded(
                HESSIAN,
                lambda *a: matrix(
                    1, a[7], a[8:], callbacks.hessian, a[1], a[5] and view(a[5], m), a[3]
                ),
            ),
        )
        self.intermediate = guarded(
            INTERMEDIATE, lambda *a: not errors and callbacks.intermediate(*a[:-1])
        )
        arrays = [np.ascontiguousarray(bound, dtype=np.float64) for bound in bounds]
        lb, ub, cl, cu = (array.ctypes.data for array in arrays)
        counts = (len(rows) for rows, _ in structures)
        self.handle = self.ipopt.CreateIpoptProblem(
            n, lb, ub, m, cl, cu, *counts, 0, *self.functions
        )
        if not self.handle:
            raise RuntimeError("IPOPT refused the problem's dimensions.")
        self.ipopt.SetIntermediateCallback(self.handle, self.intermediate)

    def add_option(self, name: str, value: str | float) -> None:
        kind = "Str" if isinstance(value, str) else "Int" if isinstance(value, int) else "Num"
        add = getattr(self.ipopt, f"AddIpopt{kind}Option")
        if not add(self.handle, name.encode(), value.encode() if isinstance(value, str) else value):
            raise TypeError(f"IPOPT refuses the option {name}")

    def solve(self, x0: Floats, *duals: Floats) -> tuple[Floats, dict[str, Any]]:
        start = (x0, *(duals or map(np.zeros, (self.m, self.n, self.n))))
        x, rows, lower, upper = arrays = [np.array(a, dtype=np.float64) for a in start]
        point, *multipliers = (array.ctypes.data for array in arrays)
        status = self.ipopt.IpoptSolve(self.handle, point, None, None, *multipliers, None)
        if self.errors:
            raise self.errors[0]
        return x, {"status": status, "mult_g": rows, "mult_x_L": lower, "mult_x_U": upper}

    def close(self) -> None:
        if self.handle:
            self.ipopt.FreeIpoptProblem(self.handle)
        self.handle = None
