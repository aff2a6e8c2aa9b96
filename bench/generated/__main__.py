"""Solve seeded problems whose optimum is exact, and count the right answers and the false ones."""

from __future__ import annotations

import argparse
import sys
from collections import Counter
from collections.abc import Sequence

from loky import get_reusable_executor

from .trial import FALSE, FAMILIES, RIGHT, trial

# The share that must be right for the exit status 0. None may be false.
LEAST_RIGHT = 0.99


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m bench.generated", description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=2000, help="how many seeds")
    parser.add_argument("--workers", type=int, help="processes; default: one for each core")
    options = parser.parse_args(arguments)
    seeds = range(options.first, options.first + options.count)
    counts, seconds = {name: Counter[str]() for name in FAMILIES}, Counter[str]()
    workers = get_reusable_executor(options.workers, env={"OPENBLAS_NUM_THREADS": "1"})
    for seed, outcome in zip(seeds, workers.map(trial, seeds), strict=True):
        counts[outcome.family][outcome.verdict] += 1
        seconds[outcome.family] += outcome.seconds
        if outcome.verdict != RIGHT:
            print(
                f"seed {seed}, {outcome.family}: {outcome.verdict}, with {outcome.error:.2g} times "
                f"the allowed error ({', '.join(outcome.disguises) or 'no disguise'})",
                flush=True,
            )
    print(f"{'family':16} {'right':>6} {'failed':>6} {'false':>6} {'seconds':>8}")
    counts["all"], seconds["all"] = sum(counts.values(), Counter()), seconds.total()
    for name, own in counts.items():
        failed = own.total() - own[RIGHT] - own[FALSE]
        print(f"{name:16} {own[RIGHT]:6} {failed:6} {own[FALSE]:6} {seconds[name]:8.1f}")
    return int(counts["all"][FALSE] > 0 or counts["all"][RIGHT] < LEAST_RIGHT * len(seeds))


if __name__ == "__main__":
    sys.exit(main())
