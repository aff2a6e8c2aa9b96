"""The one kernel that runs every recorded function.

An instruction is (opcode, destination, a, b, c). It acts on a whole block of points, held
in registers that are slices of one flat array, so its cost of dispatch is shared and its
loop is SIMD.
"""

from __future__ import annotations

import math
import threading
from typing import Any

import numpy as np

from ..functions.operation import Floats
from ..jit import helper, kernel
from ..simd import (
    LANES,
    absolute,
    aligned_empty,
    equal,
    larger,
    largest,
    less,
    less_equal,
    load,
    minimum,
    multiply_add,
    peek,
    poke,
    splat,
    sqrt,
    store,
    where,
)
from .transcendental import EXP_REACH, TRIGONOMETRIC_REACH, exponential, sine

# Points per register. The registers in use should stay within the second-level cache.
BLOCK = 128

(
    INPUT, WEIGHT, RELOAD, OUTPUT, SPILL, FILL,
    ADD, SUBTRACT, MULTIPLY, DIVIDE, TIMES, SELECT,
    SCALE, SHIFT, SCALE_ADD, MULTIPLY_ADD, TIMES_ADD, TIMES_SUBTRACT,
    LESS, LESS_EQUAL, EQUAL, NOT_EQUAL, AND, OR,
    SQRT, SEARCH, LOOK_UP, SIN, COS, EXP, LOG, POWER,
) = range(32)  # fmt: skip


@helper
def _read(source: Floats, at: int, count: int, r: Floats, d: int) -> None:
    """Fill a register. Its last vector is padded with the last point, which is harmless."""
    whole = count & -LANES
    for i in range(0, whole, LANES):
        store(r, d + i, load(source, at + i))
    if whole < count:
        for i in range(whole, whole + LANES):
            poke(r, d + i, peek(source, at + (i if i < count else count - 1)))


@helper
def _write(r: Floats, a: int, count: int, target: Floats, at: int) -> None:
    whole = count & -LANES
    for i in range(0, whole, LANES):
        store(target, at + i, load(r, a + i))
    for i in range(whole, count):
        poke(target, at + i, peek(r, a + i))


@helper
def _transcendental(op: int, r: Floats, d: int, a: int, b: int, n: int) -> None:
    """On vectors where the arguments allow it, and else by the C library."""
    most = splat(0.0)
    for i in range(0, n, LANES):
        most = larger(most, absolute(load(r, a + i)))
    if op == EXP and largest(most) <= EXP_REACH:
        for i in range(0, n, LANES):
            store(r, d + i, exponential(load(r, a + i)))
    elif op <= COS and largest(most) <= TRIGONOMETRIC_REACH:
        for i in range(0, n, LANES):
            store(r, d + i, sine(load(r, a + i), 1.0 * (op - SIN)))
    else:
        for i in range(n):
            x = peek(r, a + i)
            if op <= COS:
                poke(r, d + i, math.sin(x) if op == SIN else math.cos(x))
            elif op <= LOG:
                poke(r, d + i, math.exp(x) if op == EXP else math.log(x))
            else:
                poke(r, d + i, x ** peek(r, b + i))


@helper
def _uncommon(op: int, x: Any, y: Any) -> Any:
    """The operations that are too rare to earn a loop of their own."""
    if op == DIVIDE:
        return x / y
    if op == SQRT:
        return sqrt(x)
    if op == LESS:
        return less(x, y)
    if op == LESS_EQUAL:
        return less_equal(x, y)
    if op == EQUAL:
        return equal(x, y)
    if op == NOT_EQUAL:
        return 1.0 - equal(x, y)
    truth = where(y, 1.0, 0.0)
    return where(x, truth, 0.0) if op == AND else where(x, 1.0, truth)


@helper
def _search(constants: Floats, r: Floats, d: int, a: int, first: int, cells: int, n: int) -> None:
    """The cell of each point among some breaks, whose end cells go on. NaN stays NaN."""
    cell = first
    for i in range(n):
        x = peek(r, a + i)
        if not peek(constants, cell) <= x < peek(constants, cell + 1):  # Neighbours share cells.
            cell, last = first, first + cells - 1
            while cell < last:
                middle = (cell + last + 1) >> 1
                if x >= peek(constants, middle):
                    cell = middle
                else:
                    last = middle - 1
        poke(r, d + i, cell - first if x == x else x)


class _Room(threading.local):
    floats = aligned_empty(0)


_room = _Room()


def registers(size: int) -> Floats:
    """At least so many floats, which all programs of a thread share."""
    if len(_room.floats) < size:
        _room.floats = aligned_empty(size)
    return _room.floats


@kernel
def run(
    code: Any, constants: Floats, r: Floats, x: Floats, weights: Floats, spill: Floats, out: Floats
) -> None:
    """Run `code` in the registers r, on every column of `x`.

    The arrays must be C-contiguous and equally wide.
    """
    points = x.shape[1]
    for start in range(0, points, BLOCK):
        count = minimum(BLOCK, points - start)
        n = (count + LANES - 1) & -LANES
        for k in range(len(code)):
            op, d = peek(code, 5 * k), peek(code, 5 * k + 1)
            a, b, c = peek(code, 5 * k + 2), peek(code, 5 * k + 3), peek(code, 5 * k + 4)
            if op == TIMES_ADD:
                for i in range(0, n, LANES):
                    change, rest = load(r, a + i), load(r, c + i)
                    store(r, d + i, where(change, multiply_add(change, load(r, b + i), rest), rest))
            elif op == TIMES_SUBTRACT:
                for i in range(0, n, LANES):
                    change, rest = load(r, a + i), load(r, c + i)
                    store(r, d + i, where(change, rest - change * load(r, b + i), rest))
            elif op == TIMES:
                for i in range(0, n, LANES):
                    change = load(r, a + i)
                    store(r, d + i, where(change, change * load(r, b + i), 0.0))
            elif op == MULTIPLY_ADD:  # Rounded twice like numpy's, so that a tie stays a tie.
                for i in range(0, n, LANES):
                    store(r, d + i, load(r, a + i) * load(r, b + i) + load(r, c + i))
            elif op == SCALE_ADD:
                value = splat(peek(constants, b))
                for i in range(0, n, LANES):
                    store(r, d + i, load(r, a + i) * value + load(r, c + i))
            elif op == SCALE:
                value = splat(peek(constants, b))
                for i in range(0, n, LANES):
                    store(r, d + i, load(r, a + i) * value)
            elif op == SHIFT:
                value = splat(peek(constants, b))
                for i in range(0, n, LANES):
                    store(r, d + i, load(r, a + i) + value)
            elif op == ADD:
                for i in range(0, n, LANES):
                    store(r, d + i, load(r, a + i) + load(r, b + i))
            elif op == SUBTRACT:
                for i in range(0, n, LANES):
                    store(r, d + i, load(r, a + i) - load(r, b + i))
            elif op == MULTIPLY:
                for i in range(0, n, LANES):
                    store(r, d + i, load(r, a + i) * load(r, b + i))
            elif op == SELECT:
                for i in range(0, n, LANES):
                    store(r, d + i, where(load(r, a + i), load(r, b + i), load(r, c + i)))
            elif op == FILL:
                for i in range(0, n, LANES):
                    store(r, d + i, splat(peek(constants, a)))
            elif op <= RELOAD:
                source = x if op == INPUT else weights if op == WEIGHT else spill
                _read(source, a * points + start, count, r, d)
            elif op <= SPILL:
                _write(r, a, count, out if op == OUTPUT else spill, d * points + start)
            elif op == LOOK_UP:
                for i in range(n):
                    place = peek(r, a + i)
                    poke(r, d + i, peek(constants, b + np.intp(place)) if place == place else place)
            elif op == SEARCH:
                _search(constants, r, d, a, b, c, n)
            elif op >= SIN:
                _transcendental(op, r, d, a, b, n)
            else:
                for i in range(0, n, LANES):
                    store(r, d + i, _uncommon(op, load(r, a + i), load(r, b + i)))
