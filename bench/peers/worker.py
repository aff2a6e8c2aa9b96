"""One tool on one problem and mesh, in a warm process of its own.

Each line of standard input is answered by a line of JSON. For the paper's problems it says
"derivatives" or "solve", in a race it asks for one more turn, and for a family it gives a size.
"""

from __future__ import annotations

import functools
import importlib
import json
import os
import resource
import statistics
import sys
import tempfile
import time
import timeit
from pathlib import Path
from typing import TextIO

# Seconds over which one measurement of the derivatives is averaged.
WINDOW = 0.1
# By race, the solves that make up a turn.
IN_A_ROW = {"first": 3, "again": 5, "matrices": 1}


def _race(tool: str, suite: str, case: str, answers: TextIO) -> None:
    """The tool's function of the suite's name gives what does one solve, and its objective."""
    package, *variant = tool.split("-")
    module = importlib.import_module(f"bench.peers.small.on_{package}")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)  # CasADi compiles there.
        solve = getattr(module, suite)(*case.split(), *variant)
        for _ in sys.stdin:
            seconds = []
            for _ in range(IN_A_ROW[suite]):
                start = time.process_time()
                objective = solve()
                seconds.append(time.process_time() - start)
            answer = {"seconds": statistics.median(seconds), "objective": objective}
            print(json.dumps(answer), file=answers, flush=True)


def _loop(tool: str, name: str, answers: TextIO) -> None:
    """A turn is a whole closed loop, and its time the median step's."""
    loops = importlib.import_module("bench.peers.small.loops")
    controller = importlib.import_module(f"bench.peers.small.loops_on_{tool}").Controller
    for _ in sys.stdin:
        seconds, objectives, *_ = zip(
            *loops.closed_loop(name, controller(name), loops.CYCLE), strict=True
        )
        answer = {"seconds": statistics.median(seconds), "objective": sum(objectives)}
        print(json.dumps(answer), file=answers, flush=True)


def megabytes() -> float:
    """The peak of the process so far. Linux's `ru_maxrss` would start from the parent's."""
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 2**10
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def _growth(tool: str, name: str, answers: TextIO) -> None:
    solve = importlib.import_module(f"bench.peers.growth.on_{tool}").solve
    make, sizes = importlib.import_module("bench.peers.growth.families").FAMILIES[name]
    solve(make(sizes[0]))
    for line in sys.stdin:
        family = make(int(line))
        before, start = megabytes(), time.process_time()
        answer = {"objective": solve(family), "seconds": time.process_time() - start}
        answer |= {"memory": megabytes(), "added": megabytes() - before}
        print(json.dumps(answer), file=answers, flush=True)


def main() -> None:
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # Whatever the tool prints must not mix with the answers.
    if sys.argv[2] in IN_A_ROW:
        return _race(sys.argv[1], sys.argv[2], sys.argv[3], answers)
    if sys.argv[2] == "loop":
        return _loop(sys.argv[1], sys.argv[3], answers)
    if sys.argv[2] == "growth":
        return _growth(sys.argv[1], sys.argv[3], answers)
    tool, name, intervals = sys.argv[1], sys.argv[2], int(sys.argv[3])
    module = importlib.import_module(f"bench.peers.on_{tool.removesuffix('-compiled')}")
    options = {"compiled": True} if tool.endswith("-compiled") else {}
    module.solve(name, 4, **options)
    prepared = functools.cache(lambda: module.derivatives(name, intervals, **options))
    for line in sys.stdin:
        if line.strip() == "derivatives":
            count = int(WINDOW / min(timeit.repeat(prepared(), number=1, repeat=2))) + 1
            answer = {"derivatives": timeit.timeit(prepared(), number=count) / count}
        else:
            prepared.cache_clear()
            start = time.perf_counter()
            answer = module.solve(name, intervals, **options)
            answer["total"] = time.perf_counter() - start
            answer["memory"] = megabytes()
        print(json.dumps(answer), file=answers, flush=True)


if __name__ == "__main__":
    main()
