"""Small problems beside ASSET and CasADi, each tool at its best, taking turns."""

from __future__ import annotations

import argparse
import sys
from typing import NamedTuple

import numpy as np

from ..paper.output import markdown_table
from .processes import OURS, Worker, python_of


class Race(NamedTuple):
    """`rivals` are the peers of which the fastest is summed up. Others are only shown."""

    title: str
    cases: tuple[str, ...]
    rivals: tuple[str, ...]
    others: tuple[str, ...] = ()
    #: The turns that each tool takes, for each repeat that is asked for.
    turns: float = 3


RACES = {
    "first": Race(
        "Definition to solution, with refinement", ("cartpole", "quadrotor", "orbit"), ("asset",)
    ),
    "again": Race(
        "Solving again from a drifting initial state",
        ("cartpole accurate", "cartpole coarse", "quadrotor accurate"),
        ("casadi-ipopt", "casadi-fatrop"),
        ("casadi-fatrop-jit",),
    ),
    "loop": Race(
        "A step of a predictive control loop", ("fed-batch", "tank"), ("casadi", "dompc"), turns=1
    ),
    "matrices": Race(
        "Definition to solution of matrix models",
        ("network 48", "network 200", "arm 9"),
        ("casadi",),
        turns=0.5,
    ),
}


def _turns(suite: str, case: str, options: argparse.Namespace) -> dict[str, list[dict[str, float]]]:
    own = RACES[suite]
    tools = OURS, *own.rivals, *own.others
    workers = {t: Worker(python_of(t, options.environments), t, suite, case) for t in tools}
    answers: dict[str, list[dict[str, float]]] = {tool: [] for tool in tools}
    try:
        for _ in range(1 + max(int(own.turns * options.repeats), 1)):
            for tool, worker in workers.items():
                answers[tool].append(worker.ask("turn", options.limit))
    finally:
        for worker in workers.values():
            worker.close()
    return {tool: found[1:] for tool, found in answers.items()}  # The first is a warm-up.


def race(suite: str, options: argparse.Namespace) -> str:
    own, rows, best = RACES[suite], [], []
    for case in own.cases:
        print(f"{suite}: {case}", file=sys.stderr)
        answers = _turns(suite, case, options)
        seconds, objectives = (
            {tool: np.array([a.get(key, np.nan) for a in found]) for tool, found in answers.items()}
            for key in ("seconds", "objective")
        )
        ratios = {tool: float(np.median(seconds[tool] / seconds[OURS])) for tool in answers}
        gaps = {tool: np.abs(objectives[tool] / objectives[OURS] - 1).max() for tool in answers}
        peers = [f"{ratios[tool]:.3g}× ({gaps[tool]:.0e})" for tool in own.rivals + own.others]
        rows.append([case, f"{1e3 * np.median(seconds[OURS]):.3g}", *peers])
        best.append(min(ratios[tool] for tool in own.rivals))
    return "\n\n".join(
        [
            f"### {own.title}",
            "A peer is given as its processor time over hyperlgr's, with the relative difference "
            "of the objectives in brackets.",
            markdown_table(["problem", f"{OURS}, ms", *own.rivals, *own.others], rows),
            f"The fastest of {', '.join(own.rivals)} takes {np.exp(np.log(best).mean()):.2f}× as "
            "long, in geometric mean.\n",
        ]
    )
