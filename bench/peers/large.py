"""The paper's problems beside CasADi and YAPSS, on the same meshes, guesses and tolerance."""

from __future__ import annotations

import argparse
import json
import sys
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ..environment import environment
from ..paper.output import markdown_table
from .processes import OURS, Worker, python_of

PEERS = ("casadi", "casadi-compiled", "yapss")
# Title, unit and factor.
QUANTITIES = {
    "total": ("Definition to solution", "s", 1),
    "derivatives": ("Jacobian plus Hessian at a new point", "ms", 1e3),
    "setup": ("Set-up", "s", 1),
    "ipopt": ("IPOPT's own time", "s", 1),
    "iterations": ("Iterations", "", 1),
    "memory": ("Peak memory of the process", "MB", 1),
}
SAME_OPTIMUM = 1e-5

# By tool and quantity, one value for each repeat.
Samples = dict[str, dict[str, list[float]]]


def _measure(name: str, intervals: int, options: argparse.Namespace) -> Samples:
    """Interleaved: every tool takes its turn within each repeat."""
    tools = [OURS, *options.peers]
    workers = {
        t: Worker(python_of(t, options.environments), t, name, str(intervals)) for t in tools
    }
    samples: Samples = {tool: defaultdict(list) for tool in tools}
    solves = (
        options.repeats if intervals <= 100 else min(options.repeats, 3 if intervals <= 1000 else 1)
    )
    try:
        for command in ["derivatives"] * options.repeats + ["solve"] * solves:
            for tool, worker in workers.items():
                for quantity, value in worker.ask(command, options.limit).items():
                    samples[tool][quantity].append(value)
    finally:
        for worker in workers.values():
            worker.close()
    return samples


def _ratio(samples: Samples, tool: str, quantity: str) -> float:
    pairs = list(zip(samples[tool][quantity], samples[OURS][quantity], strict=False))
    return float(np.median([theirs / ours for theirs, ours in pairs])) if pairs else np.nan


def _entry(samples: Samples, tool: str, quantity: str) -> str:
    if not samples[tool][quantity]:
        return "no result"
    objective = np.median(samples[tool]["objective"] or [np.nan])
    ours = np.median(samples[OURS]["objective"] or [np.nan])
    mark = " †" if np.isnan(objective) else " ‡" * int(abs(objective / ours - 1) > SAME_OPTIMUM)
    number = float(np.median(samples[tool][quantity])) * QUANTITIES[quantity][2]
    if tool != OURS and np.isnan(number := _ratio(samples, tool, quantity)):
        return "no ratio"
    text = f"{number:.0f}" if number >= 100 else f"{number:.3g}"
    return text + "×" * (tool != OURS) + mark * (quantity != "derivatives")


def _report(results: dict[tuple[str, int], Samples], peers: list[str], limit: float) -> str:
    parts = [
        "Each peer is given as its figure over hyperlgr's, so above 1× hyperlgr does better. "
        f"† did not converge; ‡ an objective more than {SAME_OPTIMUM:g} from hyperlgr's; "
        f"no result: over {limit:g} s, or out of memory.",
        "; ".join(f"{key} {value}" for key, value in environment().items()) + ".",
    ]
    for quantity, (title, unit, _) in QUANTITIES.items():
        header = ["problem", "K", OURS + f", {unit}" * bool(unit), *peers]
        rows = [
            [name, str(k), *(_entry(samples, tool, quantity) for tool in (OURS, *peers))]
            for (name, k), samples in results.items()
        ]
        parts += [f"### {title}", markdown_table(header, rows)]
    for k in sorted({k for _, k in results}):
        cases = [samples for (_, own), samples in results.items() if own == k]
        best = [
            np.fmin.reduce([_ratio(samples, peer, "total") for peer in peers]) for samples in cases
        ]
        mean = np.exp(np.log(best).mean())
        if np.isfinite(mean):
            parts.append(f"K = {k}: the fastest peer takes {mean:.2f}× as long, in geometric mean.")
    return "\n\n".join(parts) + "\n"


def compare(options: argparse.Namespace) -> Iterator[str]:
    """The report, again after each problem."""
    results = {}
    for intervals in options.intervals:
        for name in options.problems:
            print(f"{name}, K = {intervals}", file=sys.stderr)
            results[name, intervals] = _measure(name, intervals, options)
            raw = {f"{problem} {k}": samples for (problem, k), samples in results.items()}
            (options.output / "peers.json").write_text(json.dumps(raw))
            yield _report(results, options.peers, options.limit)
