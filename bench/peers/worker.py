"""One tool on one problem and mesh, in a warm process of its own.

Each line of standard input is answered by a line of JSON. For the paper's problems it says
"derivatives" or "solve", and in a race it asks for one more turn.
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


def main() -> None:
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # Whatever the tool prints must not mix with the answers.
    if sys.argv[2] in IN_A_ROW:
        return _race(sys.argv[1], sys.argv[2], sys.argv[3], answers)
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
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            answer["memory"] = peak / (2**20 if sys.platform == "darwin" else 2**10)
        print(json.dumps(answer), file=answers, flush=True)


if __name__ == "__main__":
    main()
