"""Sizes far above real use, which stop a slip of the keyboard before it takes all memory."""

from __future__ import annotations

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from ..errors import ProblemError

MOST_POINTS_PER_INTERVAL = 200
MOST_POINTS = 1_000_000
MOST_BREAKS = 100_000
MOST_STARTS = 10_000
#: The parts of a held control, and the times of a constraint.
MOST_HOLDS = 100_000
#: Each gives a phase of its own.
MOST_FREE_WAYPOINTS = 500
#: An estimator's samples, and its states and parameters, whose covariance is dense.
MOST_WINDOW, MOST_ESTIMATED = 1_000, 60
#: The combinations of the values of a phase's integer controls.
MOST_MODES = 64
MOST_SAMPLES = 10_000_000
#: Of a phase whose model jumps with a variable, where each needs a junction.
MOST_SAMPLES_WITH_JUMPS = 2_000
#: Of one variable, and of a phase's states, controls and parameters together.
MOST_COMPONENTS = 5_000
#: Numbers held for one evaluation of the NLP's derivatives.
MOST_ENTRIES = 200_000_000
#: Each of them takes a solve at least so many bytes, and mostly two or three times that.
BYTES_PER_ENTRY = 100


def refuse_above(limit: int, count: float, what: str, remedy: str) -> None:
    if count > limit:
        raise ProblemError(f"{what} is {count:,.0f}, above the limit of {limit:,}. {remedy}")


def refuse_huge(value: object, what: str) -> None:
    """Before it is made an array: a range, or a broadcast view, takes no memory until then."""
    count = 1
    while isinstance(value, (list, tuple)) and value:
        count, value = count * len(value), value[0]
    if isinstance(value, range):
        count *= max((value.stop - value.start) // value.step, 0)
    size = getattr(value, "size", 1)
    count = min(count * (size if isinstance(size, int) else 1), 10**300)
    refuse_above(MOST_SAMPLES, count, f"the number of values in {what}", "Give fewer.")


@cache
def memory() -> float:
    """The bytes that the machine has, or its container. Infinite if that cannot be told."""
    found = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        found.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):
        found.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(found)


def lack_of_memory(needed: float, what: str) -> str:
    """A sentence if so many bytes cannot be had, and else nothing."""
    if needed <= memory():
        return ""
    needs, has = needed / 1e9, memory() / 1e9
    return f"{what} would take over {needs:.3g} GB of memory, and there is {has:.3g} GB."
