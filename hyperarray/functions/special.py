"""The supported functions of `scipy.special`, with derivatives of any order."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

from .operation import Operation, Partial

# Terms that a bicomplex number sums. The remainder is below rounding for steps up to
# a twentieth of the function's own length scale.
SERIES_ORDER = 12

# Beyond this the Gaussian underflows to zero, and its Hermite factor could overflow.
GAUSSIAN_REACH = 40.0


class Special(Operation):
    """A function of one variable with a formula for its n-th derivative."""

    def __init__(self, function: np.ufunc, derivative: Callable[[int, Any], Any]) -> None:
        self.function, self.derivative, self.name = function, derivative, function.__name__

    def series_order(self) -> int:
        return SERIES_ORDER

    def evaluate(self, args: Sequence[Any], partials: Sequence[Partial]) -> Sequence[Any]:
        (x,) = args
        with np.errstate(all="ignore"):
            return [self.derivative(len(p), x) if p else self.function(x) for p in partials]


def _erf(n: int, x: Any) -> Any:
    x = np.clip(x, -GAUSSIAN_REACH, GAUSSIAN_REACH)
    hermite = special.eval_hermite(n - 1, x)
    return (-1) ** (n - 1) * 2 / math.sqrt(math.pi) * hermite * np.exp(-x * x)


def _ndtr(n: int, x: Any) -> Any:
    return 0.5 ** (1 + n / 2) * _erf(n, x * math.sqrt(0.5))


def _expit(n: int, x: Any) -> Any:
    # With p = expit(-|x|), which is small and so exact, each derivative is a polynomial in p.
    p = np.polynomial.Polynomial([0.0, 1.0])
    derivative = p
    for _ in range(n):
        derivative = derivative.deriv() * p * (1 - p)
    return np.where(x > 0, (-1.0) ** (n + 1), 1.0) * derivative(special.expit(-np.abs(x)))


SPECIAL: dict[np.ufunc, Special] = {
    row.function: row
    for row in (
        Special(special.erf, _erf),
        Special(special.erfc, lambda n, x: -_erf(n, x)),
        Special(special.ndtr, _ndtr),
        Special(special.expit, _expit),
        Special(special.gammaln, lambda n, x: special.polygamma(n - 1, x)),
    )
}
