"""What the factorisation's threads gain on the large families, by the clock on the wall."""

from __future__ import annotations

import argparse
import os
import statistics
import time

from hyperarray.backend import cores

from .paper.output import markdown_table
from .peers.growth.families import FAMILIES, Family
from .peers.growth.on_hyperlgr import solve


def seconds(family: Family, threads: int) -> float:
    os.environ["OMP_NUM_THREADS"], start = str(threads), time.perf_counter()
    solve(family)
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.threads", description=__doc__)
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    parser.add_argument("--threads", type=int, default=cores())
    parser.add_argument("--repeats", type=int, default=3)
    options, rows = parser.parse_args(), []
    for name in options.families:
        make, sizes = FAMILIES[name]
        family = make(sizes[-1])
        solve(family)
        gains = (
            seconds(family, 1) / seconds(family, options.threads) for _ in range(options.repeats)
        )
        rows.append([name, str(sizes[-1]), f"{statistics.median(gains):.2f}"])
    print(markdown_table(["family", "size", f"speed-up on {options.threads} threads"], rows))


if __name__ == "__main__":
    main()
