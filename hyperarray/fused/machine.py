"""The one kernel that runs every recorded function.

An instruction is (opcode, destination, a, b, c). It acts on a whole block of points, held
in registers that are slices of one flat array, so its cost of dispatch is shared and its
loop is SIMD. Offsets are unsigned: numba would otherwise test each for a negative index.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..functions.operation import Floats
from ..jit import kernel

# Points per register. The registers in use should stay within the second-level cache.
BLOCK = 128

(
    INPUT, WEIGHT, RELOAD, OUTPUT, SPILL, FILL,
    ADD, SUBTRACT, MULTIPLY, DIVIDE, NEGATIVE, TIMES, SELECT,
    SCALE, SHIFT, SCALE_ADD, MULTIPLY_ADD, TIMES_ADD, TIMES_SUBTRACT,
    LESS, LESS_EQUAL, EQUAL, NOT_EQUAL, AND, OR,
    SQRT, SIN, COS, EXP, LOG, POWER,
) = range(31)  # fmt: skip


@kernel
def run(
    code: Any, constants: Floats, size: int, x: Floats, weights: Floats, spill: Floats, out: Floats
) -> None:
    """Run `code`, which needs `size` floats of registers, on every column of `x`."""
    r = np.empty(size)
    for first in range(0, x.shape[1], BLOCK):
        start, n = np.uint64(first), np.uint64(min(BLOCK, x.shape[1] - first))
        for k in range(len(code)):
            op = code[k, 0]
            d, a = np.uint64(code[k, 1]), np.uint64(code[k, 2])
            b, c = np.uint64(code[k, 3]), np.uint64(code[k, 4])
            if op == TIMES_ADD:
                for i in range(n):
                    product = r[a + i] * r[b + i]
                    r[d + i] = r[c + i] + (0.0 if r[a + i] == 0 else product)
            elif op == TIMES_SUBTRACT:
                for i in range(n):
                    product = r[a + i] * r[b + i]
                    r[d + i] = r[c + i] - (0.0 if r[a + i] == 0 else product)
            elif op == TIMES:
                for i in range(n):
                    product = r[a + i] * r[b + i]
                    r[d + i] = 0.0 if r[a + i] == 0 else product
            elif op == MULTIPLY_ADD:
                for i in range(n):
                    r[d + i] = r[a + i] * r[b + i] + r[c + i]
            elif op == SCALE_ADD:
                value = constants[b]
                for i in range(n):
                    r[d + i] = r[a + i] * value + r[c + i]
            elif op == SCALE:
                value = constants[b]
                for i in range(n):
                    r[d + i] = r[a + i] * value
            elif op == SHIFT:
                value = constants[b]
                for i in range(n):
                    r[d + i] = r[a + i] + value
            elif op == ADD:
                for i in range(n):
                    r[d + i] = r[a + i] + r[b + i]
            elif op == SUBTRACT:
                for i in range(n):
                    r[d + i] = r[a + i] - r[b + i]
            elif op == MULTIPLY:
                for i in range(n):
                    r[d + i] = r[a + i] * r[b + i]
            elif op == DIVIDE:
                for i in range(n):
                    r[d + i] = r[a + i] / r[b + i]
            elif op == NEGATIVE:
                for i in range(n):
                    r[d + i] = -r[a + i]
            elif op == SELECT:
                for i in range(n):
                    chosen, other = r[b + i], r[c + i]
                    r[d + i] = chosen if r[a + i] != 0 else other
            elif op == INPUT:
                for i in range(n):
                    r[d + i] = x[a, start + i]
            elif op == WEIGHT:
                for i in range(n):
                    r[d + i] = weights[a, start + i]
            elif op == RELOAD:
                for i in range(n):
                    r[d + i] = spill[a, start + i]
            elif op == OUTPUT:
                for i in range(n):
                    out[d, start + i] = r[a + i]
            elif op == SPILL:
                for i in range(n):
                    spill[d, start + i] = r[a + i]
            elif op == FILL:
                value = constants[a]
                for i in range(n):
                    r[d + i] = value
            elif op == LESS:
                for i in range(n):
                    r[d + i] = r[a + i] < r[b + i]
            elif op == LESS_EQUAL:
                for i in range(n):
                    r[d + i] = r[a + i] <= r[b + i]
            elif op == EQUAL:
                for i in range(n):
                    r[d + i] = r[a + i] == r[b + i]
            elif op == NOT_EQUAL:
                for i in range(n):
                    r[d + i] = r[a + i] != r[b + i]
            elif op == AND:
                for i in range(n):
                    r[d + i] = (r[a + i] != 0) & (r[b + i] != 0)
            elif op == OR:
                for i in range(n):
                    r[d + i] = (r[a + i] != 0) | (r[b + i] != 0)
            elif op == SQRT:
                for i in range(n):
                    r[d + i] = math.sqrt(r[a + i])
            elif op == SIN:
                for i in range(n):
                    r[d + i] = math.sin(r[a + i])
            elif op == COS:
                for i in range(n):
                    r[d + i] = math.cos(r[a + i])
            elif op == EXP:
                for i in range(n):
                    r[d + i] = math.exp(r[a + i])
            elif op == LOG:
                for i in range(n):
                    r[d + i] = math.log(r[a + i])
            elif op == POWER:
                for i in range(n):
                    r[d + i] = r[a + i] ** r[b + i]
