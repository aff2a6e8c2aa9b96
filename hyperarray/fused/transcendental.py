"""Sine, cosine and exp on vectors, to about one unit in the last place.

Each reduces its argument by Cody and Waite's method and sums a Taylor series. The caller
must keep the argument within the function's reach.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

from ..jit import helper
from ..simd import equal, floor, multiply_add, power_of_two, splat, where

TRIGONOMETRIC_REACH, EXP_REACH = 1e5, 700.0


def _pieces(digits: str) -> tuple[float, ...]:
    """A constant as a sum of floats short enough that their whole multiples are exact."""
    rest, pieces = Fraction(digits), []
    for _ in range(3):
        mantissa, exponent = math.frexp(rest)
        pieces.append(math.ldexp(round(mantissa * 2**32), exponent - 32))
        rest -= Fraction(pieces[-1])
    return (*pieces, float(rest))


HALF_PI = _pieces("1.57079632679489661923132169163975144209858469968755291")
LN2 = _pieces("0.69314718055994530941723212145817656807550013436025525")
# Highest power first. The series of sine and cosine are in r**2, after their first term.
SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(8, 0, -1))
COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(8, 0, -1))
EXPONENTIAL = tuple(1 / math.factorial(k) for k in range(13, -1, -1))


@helper
def sine(x: Any, quarter_turns: float) -> Any:
    """sin(x + quarter_turns * pi / 2)."""
    turns, r = floor(multiply_add(x, 2 / math.pi, 0.5)), x
    for piece in HALF_PI:
        r = multiply_add(turns, -piece, r)
    square, odd, even = r * r, splat(0.0), splat(0.0)
    for k in range(len(SINE)):
        odd, even = multiply_add(odd, square, SINE[k]), multiply_add(even, square, COSINE[k])
    half_turns = (turns + quarter_turns) * 0.5
    whole = floor(half_turns)
    value = where(
        equal(half_turns, whole), multiply_add(odd * square, r, r), multiply_add(even, square, 1.0)
    )
    return where(equal(whole * 0.5, floor(whole * 0.5)), value, value * -1.0)


@helper
def exponential(x: Any) -> Any:
    doublings, r = floor(multiply_add(x, 1 / math.log(2), 0.5)), x
    for piece in LN2:
        r = multiply_add(doublings, -piece, r)
    series = splat(0.0)
    for coefficient in EXPONENTIAL:
        series = multiply_add(series, r, coefficient)
    return series * power_of_two(doublings)
