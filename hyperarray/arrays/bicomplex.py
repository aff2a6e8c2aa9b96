"""Bicomplex numbers (Lantoine, Russell and Dargent, 2012): i1**2 = i2**2 = -1."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..functions.elementary import LN2, LN10, Elementary
from ..functions.operation import Floats, Operation, Partial
from . import bicomplex_kernels as kernels
from .base import HyperArray
from .bicomplex_kernels import RESIDUE
from .hyperdual import chain_rule
from .planar import FOUR, LINEAR, PlanarArray, plane

# A power of two divides exactly. This one is negligible beside any quantity above 1e-52,
# and its square leaves room for second derivatives down to 1e-187.
DEFAULT_STEP = 2.0**-200

_quiet_chain_rule = np.errstate(all="ignore")(chain_rule)


class Bicomplex(PlanarArray):
    """An array of numbers real + i1 i₁ + i2 i₂ + i12 i₁i₂, with numpy's behaviour.

    The planes broadcast against each other. `f(Bicomplex(x, h, h))` has h f'(x) in `i1`
    and `i2` and h² f''(x) in `i12`, with a relative error of order h².
    """

    PLANES = ("real", "i1", "i2", "i12")
    DTYPE = np.dtype([(name, np.float64) for name in PLANES])
    KERNELS: ClassVar = LINEAR | {np.multiply: kernels.multiply, np.divide: kernels.divide}

    i1, i2, i12 = plane("i1"), plane("i2"), plane("i12")

    def __init__(
        self, real: ArrayLike, i1: ArrayLike = 0, i2: ArrayLike = 0, i12: ArrayLike = 0
    ) -> None:
        super().__init__(real, i1, i2, i12)

    def _survey(self) -> tuple[float, ...]:
        """Whether some real part may be a residue, and whether some imaginary part is large."""
        data = self.data if self.ndim <= 3 else self.data.reshape(-1)
        found: tuple[float, ...] = kernels.survey(data, np.empty((), self.DTYPE)).item()[:2]
        return found

    def values(self) -> Floats:
        real = self.data["real"]
        if not self._survey()[0]:
            return real
        residue = np.abs(real) < RESIDUE
        # A number that is tiny in earnest has imaginary parts that are tinier still.
        earnest = sum(np.abs(self.data[p]) for p in self.PLANES[1:])
        return np.where(residue & ~((earnest > 0) & (earnest < 1e-20 * np.abs(real))), 0.0, real)

    def apply(self, operation: Operation, args: Sequence[Any]) -> HyperArray:
        surveys = [arg._survey() for arg in args if isinstance(arg, Bicomplex)]
        if not any(large for _, large in surveys):
            exact = not any(residues for residues, _ in surveys)
            reals = (
                [a.data["real"] if isinstance(a, Bicomplex) else a for a in args] if exact else args
            )
            return _quiet_chain_rule(self, operation, args, self.reals(reals))
        formula = FORMULAS.get(operation.name) if isinstance(operation, Elementary) else None
        with np.errstate(all="ignore"):
            result = formula(*args) if formula else _taylor_series(self, operation, args)
            regular = np.isfinite(result.data["i12"] + result.data["real"])
        if regular.all():
            return result
        # At a singular point no bicomplex value exists: take the limit of a vanishing step.
        return self.select(regular, result, chain_rule(self, operation, args, self.reals(args)))


def _taylor_series(like: Bicomplex, operation: Operation, args: Sequence[Any]) -> Any:
    """Horner's rule in the imaginary displacements. For a table this is its own polynomial."""
    varied = [i for i, a in enumerate(args) if isinstance(a, HyperArray)]
    partials = list(operation.partials(varied, operation.series_order()))
    terms = dict(zip(partials, operation.evaluate(like.reals(args), partials), strict=True))
    displacement = {i: _split(args[i])[1] for i in varied}

    def tail(partial: Partial) -> Any:
        total = terms[partial] / math.prod(math.factorial(partial.count(i)) for i in varied)
        for i in varied:
            if (*partial, i) in terms:
                total = displacement[i] * tail((*partial, i)) + total
        return total

    return like.wrap(like.unwrap(tail(())))


def _split(z: Any) -> tuple[Any, Any]:
    """The real part and the rest."""
    if not isinstance(z, HyperArray):
        return z, 0.0
    real = z.values()
    return real, z - real


def _kernel(function: Any) -> Callable[[Any], Any]:
    def formula(z: Any) -> Any:
        out = np.empty(z.shape, z.DTYPE)
        function(np.ascontiguousarray(z.data.view(FOUR)).ravel(), out.reshape(-1).view(np.float64))
        return z.wrap(out)

    return formula


_exp, _log, _sqrt = _kernel(kernels.exp), _kernel(kernels.log), _kernel(kernels.sqrt)
_sin, _cos = _kernel(kernels.sin), _kernel(kernels.cos)
_sinh, _cosh = _kernel(kernels.sinh), _kernel(kernels.cosh)


def _about_real_part(function: Any, increment: Callable[..., Any]) -> Callable[[Any], Any]:
    """f(x + d) as the real f(x) plus increment(x, d), which keeps the real part accurate."""

    def formula(z: Any) -> Any:
        x, d = _split(z)
        return increment(x, d) + function(x)

    return formula


def _log_ratio(x: Any, d: Any) -> Any:
    """log((x + d) / x), which holds for negative x too, and is NaN at zero."""
    return _log(d / x + 1.0)


def _power(z: Any, w: Any) -> Any:
    (x, dx), (y, dy) = _split(z), _split(w)
    exponent = w * _log_ratio(x, dx) if isinstance(z, HyperArray) else 0.0
    if isinstance(w, HyperArray):
        exponent = dy * np.log(x) + exponent
    return _exp(exponent) * x**y


def _arctan2(z: Any, w: Any) -> Any:
    """The real angle plus the small angle that the displacement turns through."""
    (y, dy), (x, dx) = _split(z), _split(w)
    radius = np.hypot(x, y)
    cos, sin = x / radius, y / radius
    tangent = (cos * dy - sin * dx) / (cos * dx + sin * dy + radius)
    return _kernel(kernels.small_arctan)(tangent) + np.arctan2(y, x)


def _cathetus(z: Any) -> Any:
    """sqrt(1 - z**2)."""
    x, d = _split(z)
    return _sqrt((1 - x) * (1 + x) - d * (d + 2 * x))


def _hypot(z: Any, w: Any) -> Any:
    radius = np.hypot(_split(z)[0], _split(w)[0])
    return _sqrt((z / radius) ** 2 + (w / radius) ** 2) * radius


def _tanh_increment(x: Any, d: Any) -> Any:
    tanh = _sinh(d) / _cosh(d)
    return tanh / (tanh * np.tanh(x) + 1.0) / np.cosh(x) ** 2


def _arcsinh_increment(x: Any, d: Any) -> Any:
    sign, root = np.where(x < 0, -1.0, 1.0), np.hypot(x, 1.0)
    return _log(((d + x) * sign + _hypot(d + x, np.float64(1))) / (np.abs(x) + root)) * sign


def _arccosh_increment(x: Any, d: Any) -> Any:
    root = _sqrt(d + (x - 1)) * _sqrt(d + (x + 1))
    return _log((d + x + root) / (x + np.sqrt(x - 1) * np.sqrt(x + 1)))


def _log_sum(function: Any, base: float) -> Callable[[Any, Any], Any]:
    def formula(z: Any, w: Any) -> Any:
        (x, dx), (y, dy) = _split(z), _split(w)
        p, q = 1 / (1 + np.exp(base * (y - x))), 1 / (1 + np.exp(base * (x - y)))
        total = (np.exp(base * dx) * p + np.exp(base * dy) * q) / (p + q)
        return _log(total) / base + function(x, y)

    return formula


# A function without an entry goes through its Taylor series.
FORMULAS: dict[str, Callable[..., Any]] = {
    "power": _power,
    "sqrt": _sqrt,
    "cbrt": lambda z: _exp(_log_ratio(*_split(z)) / 3.0) * np.cbrt(z.values()),
    "exp": _exp,
    "exp2": lambda z: _exp(_split(z)[1] * LN2) * np.exp2(z.values()),
    "expm1": _about_real_part(np.expm1, lambda x, d: (_exp(d) - 1.0) * np.exp(x)),
    "log": _log,
    "log2": _about_real_part(np.log2, lambda x, d: _log_ratio(x, d) / LN2),
    "log10": _about_real_part(np.log10, lambda x, d: _log_ratio(x, d) / LN10),
    "log1p": _about_real_part(np.log1p, lambda x, d: _log_ratio(1 + x, d)),
    "logaddexp": _log_sum(np.logaddexp, 1.0),
    "logaddexp2": _log_sum(np.logaddexp2, LN2),
    "sin": _sin,
    "cos": _cos,
    "tan": lambda z: _sin(z) / _cos(z),
    "arcsin": lambda z: _arctan2(z, _cathetus(z)),
    "arccos": lambda z: _arctan2(_cathetus(z), z),
    "arctan": lambda z: _arctan2(z, np.float64(1)),
    "arctan2": _arctan2,
    "hypot": _hypot,
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": _about_real_part(np.tanh, _tanh_increment),
    "arcsinh": _about_real_part(np.arcsinh, _arcsinh_increment),
    "arccosh": _about_real_part(np.arccosh, _arccosh_increment),
    "arctanh": _about_real_part(
        np.arctanh, lambda x, d: (_log_ratio(1 + x, d) - _log_ratio(1 - x, -d)) * 0.5
    ),
}
