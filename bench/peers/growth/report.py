"""Time and memory against size, for hyperlgr and for CasADi."""

from __future__ import annotations

import argparse
import sys
from collections import defaultdict

import numpy as np

from ...paper.output import markdown_table
from ..processes import OURS, Worker, python_of
from .families import FAMILIES

TOOLS = OURS, "casadi"
# A ratio counts only if the objectives agree this well.
SAME_OPTIMUM = 3e-3
HEADER = ["family", "size", "s", "MB", "added MB", "CasADi, s", "MB", "added MB", "speed-up"]


def _measure(tool: str, name: str, size: int, options: argparse.Namespace) -> dict[str, float]:
    """In a new process, as its peak memory never falls. What is missing is NaN."""
    worker = Worker(python_of(tool, options.environments), tool, "growth", name)
    try:
        return defaultdict(lambda: np.nan, worker.ask(str(size), options.limit))
    finally:
        worker.close()


def _text(value: float, form: str) -> str:
    return "no result" if np.isnan(value) else format(value, form)


def growth(options: argparse.Namespace) -> str:
    rows, ratios = [], []
    for name in options.families:
        for size in FAMILIES[name][1][1:]:
            print(f"growth: {name} {size}", file=sys.stderr)
            ours, theirs = (_measure(tool, name, size, options) for tool in TOOLS)
            same = abs(theirs["objective"] / ours["objective"] - 1) < SAME_OPTIMUM
            ratios.append(theirs["seconds"] / ours["seconds"] if same else np.nan)
            forms = {"seconds": ".2f", "memory": ".0f", "added": ".0f"}
            cells = [_text(own[key], form) for own in (ours, theirs) for key, form in forms.items()]
            rows.append([name, str(size), *cells, _text(ratios[-1], ".2g")])
    mean = np.exp(np.nanmean(np.log(ratios)))
    return "\n\n".join(
        [
            "### Large problems",
            "Processor time from definition to solution, and the process's peak memory, with what "
            "the solve added to it after a small warm-up.",
            markdown_table(HEADER, rows),
            f"Where both solve, CasADi takes {mean:.2f}× as long, in geometric mean.\n",
        ]
    )
