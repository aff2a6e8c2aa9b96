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
from importlib.machinery import EXTENSION_SUFFIXES, PathFinder
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...support.arrays import Floats

# Ipopt::Ma27TSolverInterface::SetFunctions, as the C++ ABI of Linux and macOS names it. The name
# spells out its types, so finding it also proves the version, and 32-bit indices. MA27CD's last
# argument, which we leave alone, is the real CNTL up to IPOPT 3.14.13 and then the integer INFO.
SET_FUNCTIONS = tuple(
    "_ZN5Ipopt20Ma27TSolverInterface12SetFunctionsEPFvPiS1_PKiS3_S1_S1_S1_S"
    "1_S1_S1_S1_PdS1_S4_EPFvS1_S1_S3_S3_S4_S1_S1_S1_S1_S1_S1_S1_S1_S4_S1_EP"
    f"FvS1_S4_S1_S1_S1_S4_S1_S4_S1_S1_S1_{last}EPFvS1_S4_E"
    for last in ("S4_", "S1_")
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
}


class Refusal(Exception):
    """Tells IPOPT, under `Direct`, that a function cannot be evaluated at a point."""


def extension() -> str | None:
    """The file of cyipopt's extension module, which from its version 1.7.0 is in the package."""
    package = importlib.util.find_spec("cyipopt")
    for folders in ((package and package.submodule_search_locations) or [], None):
        spec = PathFinder.find_spec("ipopt_wrapper", folders)
        if spec and spec.origin and spec.origin.endswith(tuple(EXTENSION_SUFFIXES)):
            return spec.origin
    return None


@functools.cache
def library() -> Any:
    """IPOPT 3.14 through cyipopt's extension module, with its hook as `set_ma27`, or None.

    Calls keep the interpreter's lock, as cyipopt's do: MUMPS is not safe in threads.
    """
    try:
        loaded: Any = ctypes.PyDLL(file) if (file := extension()) else None
        for name, (result, *arguments) in SIGNATURES.items():
            function = getattr(loaded, name)
            function.restype, function.argtypes = result, arguments
        (hook,) = (loaded[name] for name in SET_FUNCTIONS if hasattr(loaded, name))
    except (OSError, AttributeError, ValueError):
        return None
    hook.restype, hook.argtypes, loaded.set_ma27 = None, [c_void_p] * 4, hook
    return loaded


def binding() -> tuple[Any, type[Exception]]:
    """The class of a problem for IPOPT, and the exception by which a callback refuses a point."""
    if library() is not None:
        return Direct, Refusal
    import cyipopt

    return cyipopt.Problem, cyipopt.CyIpoptEvaluationError


@functools.lru_cache(maxsize=512)
def view(address: int, count: int, kind: np.dtype[Any] = DOUBLE) -> NDArray[Any]:
    """C's memory as an array. IPOPT uses the same few places again and again."""
    if not count:
        return np.empty(0, kind)
    memory: Any = (ctypes.c_char * (count * kind.itemsize)).from_address(address)
    return np.frombuffer(memory, kind)


def _c_callbacks(callbacks: Any, errors: list[BaseException]) -> tuple[tuple[Any, ...], Any]:
    """The five functions of a problem and the intermediate one, as C functions.

    Names and arguments are those of IpStdCInterface.h. A pointer arrives as an address, or as
    None if it is null. A structure is asked for by null `values`, with or without a point.
    An exception is added to `errors`, and ends the run.
    """

    def guarded(prototype: Any) -> Callable[[Callable[..., bool | None]], Any]:
        def wrap(body: Callable[..., bool | None]) -> Any:
            def call(*args: float | None) -> bool:
                try:
                    return body(*args[:-1]) is not False  # The last is `user_data`.
                except Refusal:
                    return False
                except BaseException as error:
                    errors.append(error)
                    return False

            return prototype(call)

        return wrap

    key, last = b"", np.empty(0)

    def point(x: int, n: int) -> Floats:
        """The very same array while IPOPT stays at a point, which `new_x` does not always tell."""
        nonlocal key, last
        if (now := view(x, n).tobytes()) != key:
            key, last = now, view(x, n).copy()
        return last

    @guarded(VECTOR)
    def eval_f(n: int, x: int, new_x: bool, obj_value: int) -> None:
        view(obj_value, 1)[:] = callbacks.objective(point(x, n))

    @guarded(CONSTRAINTS)
    def eval_g(n: int, x: int, new_x: bool, m: int, g: int) -> None:
        view(g, m)[:] = callbacks.constraints(point(x, n))

    @guarded(VECTOR)
    def eval_grad_f(n: int, x: int, new_x: bool, grad_f: int) -> None:
        view(grad_f, n)[:] = callbacks.gradient(point(x, n))

    @guarded(JACOBIAN)
    def eval_jac_g(
        n: int, x: int, new_x: bool, m: int, nele_jac: int, iRow: int, jCol: int, values: int | None
    ) -> None:
        if values is None:
            rows, columns = view(iRow, nele_jac, INTEGER), view(jCol, nele_jac, INTEGER)
            rows[:], columns[:] = callbacks.jacobianstructure()
        else:
            view(values, nele_jac)[:] = callbacks.jacobian(point(x, n))

    @guarded(HESSIAN)
    def eval_h(
        n: int, x: int, new_x: bool, obj_factor: float, m: int, lambda_: int,
        new_lambda: bool, nele_hess: int, iRow: int, jCol: int, values: int | None,
    ) -> None:  # fmt: skip
        if values is None:
            rows, columns = view(iRow, nele_hess, INTEGER), view(jCol, nele_hess, INTEGER)
            rows[:], columns[:] = callbacks.hessianstructure()
        else:
            hessian = callbacks.hessian(point(x, n), view(lambda_, m), obj_factor)
            view(values, nele_hess)[:] = hessian

    @guarded(INTERMEDIATE)
    def intermediate_cb(
        alg_mod: int, iter_count: int, obj_value: float, inf_pr: float, *others: float
    ) -> bool:
        return not errors and callbacks.intermediate(
            alg_mod, iter_count, obj_value, inf_pr, *others
        )

    return (eval_f, eval_g, eval_grad_f, eval_jac_g, eval_h), intermediate_cb


class Direct:
    """The part of `cyipopt.Problem` that we use."""

    def __init__(self, n: int, m: int, callbacks: Any, *bounds: Floats) -> None:
        self.ipopt, self.handle, self.n, self.m = library(), None, n, m
        self.errors: list[BaseException] = []
        self.functions, self.intermediate = _c_callbacks(callbacks, self.errors)
        structures = callbacks.jacobianstructure(), callbacks.hessianstructure()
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
