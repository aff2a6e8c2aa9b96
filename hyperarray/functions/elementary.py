"""The table of elementary functions: each one once, as f, f' and f''.

A row is plain numpy, so it serves both exact paths: `HyperDual` evaluates it on floats
and the fused method records it. To support a new ufunc, add a row.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .operation import Factored, Operation, Partial

Formula = Callable[..., Any]

LN2, LN10 = math.log(2), math.log(10)
UNARY: tuple[Partial, ...] = ((0,), (0, 0))
BINARY: tuple[Partial, ...] = ((0,), (1,), (0, 0), (0, 1), (1, 1))


class Elementary(Operation):
    """A function with a formula for each derivative, or None where that is zero.

    A formula takes the arguments and then the function's value. The order of the
    formulas is that of `UNARY` or `BINARY`.
    """

    def __init__(self, function: Formula, *formulas: Formula | None, name: str = "") -> None:
        self.function = function
        self.name = name or function.__name__
        self.formulas = dict(zip(UNARY if len(formulas) == 2 else BINARY, formulas, strict=True))

    def vanishes(self, partial: Partial) -> bool:
        return bool(partial) and self.formulas[partial] is None

    def derivative(self, partial: Partial, args: Sequence[Any], value: Any) -> Any:
        """One derivative, given the value."""
        formula = self.formulas[partial]
        return 0.0 if formula is None else formula(*args, value)

    def evaluate(self, args: Sequence[Any], partials: Sequence[Partial]) -> Sequence[Any]:
        return self._derivatives(args, partials, self.function(*args))

    @np.errstate(all="ignore")
    def _derivatives(self, args: Sequence[Any], partials: Sequence[Partial], value: Any) -> Any:
        return [self.derivative(p, args, value) if p else value for p in partials]


def _unless_zero(coefficient: Any, factor: Any) -> Any:
    """coefficient * factor, which is 0 for a zero coefficient even if the factor is infinite."""
    if isinstance(coefficient, float):
        return coefficient * factor if coefficient else 0.0
    return np.where(coefficient == 0, 0.0, coefficient * factor)


def _power_xx(x: Any, y: Any, f: Any) -> Factored:
    if isinstance(y, float) and not y.is_integer():
        half = x ** (0.5 * y - 1)
        return Factored(y * (y - 1) * half, half)
    half = np.abs(x) ** (0.5 * y - 1)
    sign = np.where((x < 0) & (f != np.abs(f)), -1.0, 1.0)
    coefficient = y * (y - 1)
    return Factored(
        _unless_zero(coefficient, np.where(np.isnan(f), f, sign * half)),
        np.where(coefficient == 0, 0.0, half),
    )


def _power_xy(x: Any, y: Any, f: Any) -> Any:
    return _unless_zero(x ** (y - 1), 1 + y * np.log(x))


def _arcsin_slope(x: Any) -> Any:
    return 1 / np.sqrt((1 - x) * (1 + x))


def _arccosh_slope(x: Any) -> Any:
    return 1 / (np.sqrt(x - 1) * np.sqrt(x + 1))


def _sech_squared(x: Any) -> Any:
    """1 - tanh(x)**2, without its cancellation at large x."""
    decay = np.exp(-2 * np.abs(x))
    return 4 * decay / (1 + decay) ** 2


def _logistic(x: Any) -> Any:
    return 1 / (1 + np.exp(-x))


def _over(x: Any, length: Any) -> Any:
    """x / length, and 0 at the origin."""
    return np.where(length == 0, 0.0, x / length)


def _over_radius_squared(z: Any, x: Any, y: Any) -> Any:
    radius = np.hypot(x, y)
    return z / radius / radius


def _arctan2_yy(y: Any, x: Any, f: Any) -> Factored:
    return Factored(-2 * _over_radius_squared(x, x, y), _over_radius_squared(y, x, y))


def _arctan2_xx(y: Any, x: Any, f: Any) -> Factored:
    return Factored(2 * _over_radius_squared(x, x, y), _over_radius_squared(y, x, y))


def _arctan2_xy(y: Any, x: Any, f: Any) -> Factored:
    return Factored(_over_radius_squared(y - x, x, y), _over_radius_squared(y + x, x, y))


def _logarithm(function: Formula, base: float, offset: float = 0.0) -> Elementary:
    def slope(x: Any, f: Any) -> Any:
        return np.where(np.isnan(f), f, 1 / (base * (x + offset)))

    return Elementary(function, slope, lambda x, f: Factored(slope(x, f), -1 / (x + offset)))


def _log_sum(function: Formula, base: float) -> Elementary:
    return Elementary(
        function,
        lambda x, y, f: _logistic(base * (x - y)),
        lambda x, y, f: _logistic(base * (y - x)),
        lambda x, y, f: 0.25 * base * _sech_squared(0.5 * base * (x - y)),
        lambda x, y, f: -0.25 * base * _sech_squared(0.5 * base * (x - y)),
        lambda x, y, f: 0.25 * base * _sech_squared(0.5 * base * (x - y)),
    )


def _remainder(function: Formula) -> Elementary:
    return Elementary(
        function, lambda x, y, f: 1.0, lambda x, y, f: np.rint((f - x) / y), None, None, None
    )


def _arctanh_slope(x: Any, f: Any) -> Any:
    return np.where(np.isnan(f), f, 1 / ((1 - x) * (1 + x)))


ROWS = [
    Elementary(
        np.divide,
        lambda x, y, f: 1 / y,
        lambda x, y, f: -f / y,
        None,
        lambda x, y, f: Factored(-1 / y, 1 / y),
        lambda x, y, f: Factored(2 * f / y, 1 / y),
    ),
    Elementary(
        np.power,
        lambda x, y, f: _unless_zero(y, x ** (y - 1)),
        lambda x, y, f: _unless_zero(f, np.log(x)),
        _power_xx,
        _power_xy,
        lambda x, y, f: _unless_zero(f, np.log(x) ** 2),
    ),
    Elementary(np.sqrt, lambda x, f: 0.5 / f, lambda x, f: Factored(0.5 / f, -0.5 / x)),
    Elementary(
        np.cbrt, lambda x, f: 1 / (3 * f * f), lambda x, f: Factored(1 / (f * f), -2 / (9 * x))
    ),
    Elementary(np.exp, lambda x, f: f, lambda x, f: f),
    Elementary(np.exp2, lambda x, f: LN2 * f, lambda x, f: LN2**2 * f),
    Elementary(np.expm1, lambda x, f: np.exp(x), lambda x, f: np.exp(x)),
    _logarithm(np.log, 1.0),
    _logarithm(np.log2, LN2),
    _logarithm(np.log10, LN10),
    _logarithm(np.log1p, 1.0, offset=1.0),
    _log_sum(np.logaddexp, 1.0),
    _log_sum(np.logaddexp2, LN2),
    Elementary(np.sin, lambda x, f: np.cos(x), lambda x, f: -f),
    Elementary(np.cos, lambda x, f: -np.sin(x), lambda x, f: -f),
    Elementary(np.tan, lambda x, f: 1 + f * f, lambda x, f: 2 * f * (1 + f * f)),
    Elementary(np.arcsin, lambda x, f: _arcsin_slope(x), lambda x, f: x * _arcsin_slope(x) ** 3),
    Elementary(np.arccos, lambda x, f: -_arcsin_slope(x), lambda x, f: -x * _arcsin_slope(x) ** 3),
    Elementary(
        np.arctan,
        lambda x, f: 1 / (1 + x * x),
        lambda x, f: Factored(-2 / (1 + x * x), x / (1 + x * x)),
    ),
    Elementary(
        np.arctan2,
        lambda y, x, f: _over_radius_squared(x, x, y),
        lambda y, x, f: -_over_radius_squared(y, x, y),
        _arctan2_yy,
        _arctan2_xy,
        _arctan2_xx,
    ),
    Elementary(
        np.hypot,
        lambda x, y, f: _over(x, f),
        lambda x, y, f: _over(y, f),
        lambda x, y, f: _over(_over(y, f) ** 2, f),
        lambda x, y, f: -_over(_over(x, f) * _over(y, f), f),
        lambda x, y, f: _over(_over(x, f) ** 2, f),
    ),
    Elementary(np.sinh, lambda x, f: np.cosh(x), lambda x, f: f),
    Elementary(np.cosh, lambda x, f: np.sinh(x), lambda x, f: f),
    Elementary(np.tanh, lambda x, f: _sech_squared(x), lambda x, f: -2 * f * _sech_squared(x)),
    Elementary(
        np.arcsinh,
        lambda x, f: 1 / np.hypot(x, 1.0),
        lambda x, f: Factored(-1 / np.hypot(x, 1.0), _over_radius_squared(x, x, 1.0)),
    ),
    Elementary(
        np.arccosh,
        lambda x, f: _arccosh_slope(x),
        lambda x, f: Factored(-_arccosh_slope(x), x / (x - 1) / (x + 1)),
    ),
    Elementary(np.arctanh, _arctanh_slope, lambda x, f: 2 * x * _arctanh_slope(x, f) ** 2),
    _remainder(np.remainder),
    _remainder(np.fmod),
]
ELEMENTARY: dict[str, Elementary] = {row.name: row for row in ROWS}
