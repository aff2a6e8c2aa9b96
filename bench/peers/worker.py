"""One tool on one problem and mesh, in a warm process of its own.

Each line of standard input, "derivatives" or "solve", is answered by a line of JSON.
"""

from __future__ import annotations

import functools
import importlib
import json
import os
import resource
import sys
import time
import timeit

# Seconds over which one measurement of the derivatives is averaged.
WINDOW = 0.1


def main() -> None:
    tool, name, intervals = sys.argv[1], sys.argv[2], int(sys.argv[3])
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # Whatever the tool prints must not mix with the answers.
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
