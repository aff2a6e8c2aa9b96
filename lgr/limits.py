"""Sizes far above real use, which stop a slip of the keyboard before it takes all memory."""

from __future__ import annotations

from .errors import ProblemError

MOST_POINTS_PER_INTERVAL = 200
MOST_POINTS = 1_000_000
MOST_BREAKS = 100_000
MOST_STARTS = 10_000
#: The parts of a held control, and the times of a constraint.
MOST_HOLDS = 100_000
MOST_SAMPLES = 10_000_000
#: Of a phase whose model jumps with a variable, where each needs a junction.
MOST_SAMPLES_WITH_JUMPS = 2_000
#: Of one variable, and of a phase's states, controls and parameters together.
MOST_COMPONENTS = 5_000
#: Numbers held for one evaluation of the NLP's derivatives.
MOST_ENTRIES = 200_000_000


def refuse_above(limit: int, count: float, what: str, remedy: str) -> None:
    if count > limit:
        raise ProblemError(f"{what} is {count:,.0f}, above the limit of {limit:,}. {remedy}")
