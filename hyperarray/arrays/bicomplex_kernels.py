"""Bicomplex arithmetic on z = a + i2 b, where a and b are complex in i1.

The textbook form of f(z), through f(a - ib) and f(a + ib), subtracts nearly equal numbers
and is useless at tiny steps. These forms never do. Where one does not hold it gives NaN.
"""

from __future__ import annotations

import cmath
import math
from typing import Any

import numpy as np

from ..functions.operation import Floats
from ..jit import helper, kernel
from .operands import Strided, load, store
from .strided import guarded_product, guarded_quotient

Pair = tuple[complex, complex]
UNDEFINED = complex(math.nan, math.nan)
# The real part of x * x at x = 0 is -2 step**2. A residue up to this size stands for zero.
RESIDUE = 2.0**-350
# Imaginary parts below this have squares that rounding drops beside any usual number. What is left
# of each formula is then the chain rule, which is far cheaper.
VANISHING = 2.0**-130


@helper
def _pair(z: Floats, i: int) -> Pair:
    return complex(z[4 * i], z[4 * i + 1]), complex(z[4 * i + 2], z[4 * i + 3])


@helper
def _put(out: Floats, i: int, a: complex, b: complex) -> None:
    out[4 * i], out[4 * i + 1], out[4 * i + 2], out[4 * i + 3] = a.real, a.imag, b.real, b.imag


@helper
def _over(a: complex, b: complex) -> complex:
    """a / b by Smith's rule. numba's own complex division raises on zero."""
    if abs(b.real) < abs(b.imag):
        a, b = complex(a.imag, -a.real), complex(b.imag, -b.real)
    ratio = b.imag / b.real
    size = b.real + b.imag * ratio
    return complex((a.real + a.imag * ratio) / size, (a.imag - a.real * ratio) / size)


@helper
def _log1p(w: complex) -> complex:
    u, v = w.real, w.imag
    return complex(0.5 * math.log1p(u * (2 + u) + v * v), math.atan2(v, 1 + u))


@helper
def _atan(w: complex) -> complex:
    u, v = w.real, w.imag
    real = 0.5 * math.atan2(2 * u, 1 - u * u - v * v)
    return complex(real, 0.25 * math.log1p(4 * v / (u * u + (1 - v) ** 2)))


@helper
def _cos_sin(w: complex) -> Pair:
    cos, sin, cosh, sinh = math.cos(w.real), math.sin(w.real), math.cosh(w.imag), math.sinh(w.imag)
    return complex(cos * cosh, -sin * sinh), complex(sin * cosh, cos * sinh)


@helper
def _cosh_sinh(w: complex) -> Pair:
    cos, sin = _cos_sin(complex(-w.imag, w.real))
    return cos, complex(sin.imag, -sin.real)


@Strided
def multiply(u: Any, v: Any, out: Any) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            for k in range(out.shape[2]):
                x, y = load(u, i, j, k), load(v, i, j, k)
                f = x[0] * y[0] - x[1] * y[1] - (x[2] * y[2] - x[3] * y[3])
                f1 = x[0] * y[1] + x[1] * y[0] - (x[2] * y[3] + x[3] * y[2])
                f2 = x[0] * y[2] - x[1] * y[3] + (x[2] * y[0] - x[3] * y[1])
                f12 = x[0] * y[3] + x[1] * y[2] + (x[2] * y[1] + x[3] * y[0])
                store(out, i, j, k, (f, f1, f2, f12) if f12 - f12 == 0 else guarded_product(x, y))


@Strided
def divide(u: Any, v: Any, out: Any) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            for k in range(out.shape[2]):
                x, y = load(u, i, j, k), load(v, i, j, k)
                if abs(y[1]) + abs(y[2]) + abs(y[3]) < VANISHING * abs(y[0]) or y[0] == 0:
                    store(out, i, j, k, guarded_quotient(x, y))
                    continue
                a, b, c, d = (
                    complex(x[0], x[1]),
                    complex(x[2], x[3]),
                    complex(y[0], y[1]),
                    complex(y[2], y[3]),
                )
                ratio = _over(d, c)
                size = c + d * ratio
                f, mixed = _over(a + b * ratio, size), _over(b - a * ratio, size)
                planes = f.real, f.imag, mixed.real, mixed.imag
                store(out, i, j, k, planes if np.isfinite(mixed.imag) else guarded_quotient(x, y))


@Strided
def survey(z: Any, out: Any) -> None:
    """One element, whose planes say if a real part may be a residue, and if a step is large."""
    residues, steps = 0.0, 0.0
    for i in range(z.shape[0]):
        for j in range(z.shape[1]):
            for k in range(z.shape[2]):
                x = load(z, i, j, k)
                residues = 1.0 if 0 < abs(x[0]) < RESIDUE else residues
                steps = steps if abs(x[1]) + abs(x[2]) + abs(x[3]) < VANISHING else 1.0
    store(out, 0, 0, 0, (residues, steps, 0.0, 0.0))


@kernel
def exp(z: Floats, out: Floats) -> None:
    for i in range(out.size // 4):
        a, b = _pair(z, i)
        cos, sin = _cos_sin(b)
        size = math.exp(a.real) * complex(math.cos(a.imag), math.sin(a.imag))
        _put(out, i, size * cos, size * sin)


@kernel
def sin(z: Floats, out: Floats) -> None:
    for i in range(out.size // 4):
        a, b = _pair(z, i)
        (cos, sin), (cosh, sinh) = _cos_sin(a), _cosh_sinh(b)
        _put(out, i, sin * cosh, cos * sinh)


@kernel
def cos(z: Floats, out: Floats) -> None:
    for i in range(out.size // 4):
        a, b = _pair(z, i)
        (cos, sin), (cosh, sinh) = _cos_sin(a), _cosh_sinh(b)
        _put(out, i, cos * cosh, -sin * sinh)


@kernel
def sinh(z: Floats, out: Floats) -> None:
    for i in range(out.size // 4):
        a, b = _pair(z, i)
        (cosh, sinh), (cos, sin) = _cosh_sinh(a), _cos_sin(b)
        _put(out, i, sinh * cos, cosh * sin)


@kernel
def cosh(z: Floats, out: Floats) -> None:
    for i in range(out.size // 4):
        a, b = _pair(z, i)
        (cosh, sinh), (cos, sin) = _cosh_sinh(a), _cos_sin(b)
        _put(out, i, cosh * cos, sinh * sin)


@kernel
def log(z: Floats, out: Floats) -> None:
    for i in range(out.size // 4):
        a, b = _pair(z, i)
        if a.real > RESIDUE:
            ratio = _over(b, a)
            log_a = math.log(a.real) + _log1p(complex(0.0, a.imag / a.real))
            _put(out, i, log_a + 0.5 * _log1p(ratio * ratio), _atan(ratio))
        else:
            _put(out, i, UNDEFINED, UNDEFINED)


@kernel
def sqrt(z: Floats, out: Floats) -> None:
    for i in range(out.size // 4):
        a, b = _pair(z, i)
        if a.real > RESIDUE:
            ratio = _over(b, a)
            root = cmath.sqrt(a * (0.5 + 0.5 * cmath.sqrt(1 + ratio * ratio)))
            _put(out, i, root, _over(b, 2 * root))
        else:
            _put(out, i, UNDEFINED, UNDEFINED)


@kernel
def small_arctan(z: Floats, out: Floats) -> None:
    """arctan, for arguments well inside the unit ball."""
    for i in range(out.size // 4):
        a, b = _pair(z, i)
        aa, bb = a * a, b * b
        turn = _atan(_over(2 * a * bb, (1 + aa) * (1 + aa) + bb * (aa - 1)))
        w = _over(2 * b, 1 + aa + bb)
        _put(out, i, _atan(a) + 0.5 * turn, 0.25 * (_log1p(w) - _log1p(-w)))
