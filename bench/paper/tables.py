"""The paper's tables: for each of I, T and Phi, OC's value and each method's reduction Gamma."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .study import METHODS, Run

# Two objectives that differ by more than this are two optima.
SAME_OPTIMUM = 1e-5
FAILED, ELSEWHERE, ABSENT = "†", "‡", "n/a"
BASELINE = "oc"


class Part(NamedTuple):
    title: str
    symbol: str
    unit: str
    measure: Callable[[Run], float]


PARTS = (
    Part("NLP solver iterations", "I", "", lambda run: run.iterations),
    Part("Computation time", "T", "s", lambda run: run.seconds),
    Part(
        "Derivative time per iteration",
        "Φ",
        "ms",
        lambda run: 1e3 * run.derivative_seconds / max(run.iterations, 1),
    ),
)


class Cell(NamedTuple):
    """Medians over the repeats, each with half its range. `gamma` is in percent."""

    problem: str
    quantity: str
    unit: str
    intervals: int
    method: str
    value: float
    value_spread: float
    gamma: float
    gamma_spread: float
    mark: str

    def text(self, as_gamma: bool) -> str:
        if np.isnan(self.value):
            return ABSENT
        if as_gamma:
            digits = 0 if abs(self.gamma) >= 1000 else 1
            number, spread = f"{self.gamma:.{digits}f}", f"{self.gamma_spread:.{digits}f}"
        else:
            digits = 3 if self.unit else 0
            number, spread = f"{self.value:.{digits}f}", f"{self.value_spread:.{digits}f}"
        return number + f" ±{spread}" * bool(self.unit and float(spread)) + self.mark


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    cells: list[Cell]


def _middle(values: Sequence[float]) -> tuple[float, float]:
    return (float(np.median(values)), float(np.ptp(values)) / 2) if values else (np.nan, np.nan)


def _same(a: float, b: float) -> bool:
    return abs(a - b) <= SAME_OPTIMUM * max(abs(a), abs(b)) + 1e-9


def _mark(own: list[Run], everyone: list[Run]) -> str:
    """Whether a method failed, or missed the optimum that most methods reached."""
    if not all(run.success for run in own):
        return FAILED
    optima = [run.objective for run in everyone if run.success]
    common = max(reversed(optima), key=lambda a: sum(_same(a, b) for b in optima))
    return "" if all(_same(run.objective, common) for run in own) else ELSEWHERE


def _cell(part: Part, own: list[Run], everyone: list[Run]) -> Cell:
    """Gamma is taken within each repeat, so that a slow spell of the machine cancels."""
    base = {run.repeat: part.measure(run) for run in everyone if run.method == BASELINE}
    gammas = [100 * (1 - part.measure(r) / base[r.repeat]) for r in own if base.get(r.repeat)]
    first, values = own[0], [part.measure(run) for run in own]
    key = first.problem, part.symbol, part.unit, first.intervals, first.method
    return Cell(*key, *_middle(values), *_middle(gammas), _mark(own, everyone))


def tables(runs: list[Run]) -> list[Table]:
    """The three parts of one problem's table. Without OC they give each method's own value."""
    methods = [m for m in METHODS if any(run.method == m for run in runs)]
    relative = {m: BASELINE in methods and m != BASELINE for m in methods}
    result = []
    for part in PARTS:
        unit = f", {part.unit}" * bool(part.unit)
        names = {m: m if m == "fused" else m.upper() for m in methods}
        header = [
            f"Γ {names[m]}" if relative[m] else f"{part.symbol} {names[m]}{unit}" for m in methods
        ]
        table = Table(f"{part.title}, {part.symbol}", ["K", *header], [], [])
        for k in sorted({run.intervals for run in runs}):
            everyone = [run for run in runs if run.intervals == k]
            groups = {m: [run for run in everyone if run.method == m] for m in methods}
            cells = {m: _cell(part, own, everyone) for m, own in groups.items() if own}
            table.rows.append(
                [str(k), *(cells[m].text(relative[m]) if m in cells else "" for m in methods)]
            )
            table.cells.extend(cells.values())
        result.append(table)
    return result


def notes(runs: list[Run]) -> list[str]:
    """What each mark in a problem's tables stands for."""
    lines = []
    for cell in tables(runs)[0].cells:
        run = next(r for r in runs if (r.intervals, r.method) == (cell.intervals, cell.method))
        who = f"{cell.method.upper()} at K = {cell.intervals}"
        if np.isnan(cell.value):
            lines.append(f"{ABSENT} ({cell.method.upper()}): {run.note}")
        elif cell.mark == FAILED:
            lines.append(f"{FAILED} {who} did not converge: {run.note}.")
        elif cell.mark:
            lines.append(
                f"{ELSEWHERE} {who} reached another optimum than most, {run.objective:.8g}."
            )
    return list(dict.fromkeys(lines))


def objectives(runs: list[Run]) -> str:
    """The objective on each mesh, by the last method that solved it."""
    last = {run.intervals: run.objective for run in runs if run.success}
    return "Objective: " + ("; ".join(f"{last[k]:.8g} (K = {k})" for k in sorted(last)) or "none")
