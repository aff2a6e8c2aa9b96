"""How time and memory grow with the number of scenarios. Each size has a process of its own."""

from __future__ import annotations

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import lgr
from problems import ensemble

from .paper.output import markdown_table
from .peers.worker import megabytes


def measured(members: int) -> tuple[float, float, float, float]:
    """The objective, the seconds from definition to solution, and the peak and added memory."""
    lgr.solve(ensemble.build(2), verbose=False)
    before, start = megabytes(), time.process_time()
    solution = lgr.solve(ensemble.build(members), verbose=False)
    objective = solution.objective if solution.success else float("nan")
    return objective, time.process_time() - start, megabytes(), megabytes() - before


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.scenarios", description=__doc__)
    parser.add_argument("members", nargs="*", type=int, default=[100, 1000])
    rows = []
    for members in parser.parse_args().members:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            objective, *costs = pool.submit(measured, members).result()
        rows.append([str(members), f"{objective:.8f}", *(f"{cost:.3g}" for cost in costs)])
    print(markdown_table(["scenarios", "objective", "seconds", "peak, MB", "added, MB"], rows))


if __name__ == "__main__":
    main()
