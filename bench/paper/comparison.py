"""Our measurements beside the paper's tables, and its conclusions put to the test.

`data/published.csv` has the figures of the paper's Tables 1 to 3: OC's value, and each other
method's reduction Γ.
"""

from __future__ import annotations

import csv
import functools
from collections.abc import Callable
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from .study import Run
from .tables import BASELINE, Table, tables

# By problem, quantity and K, and then by method.
Figures = dict[tuple[str, str, int], dict[str, float]]
LEGEND = "Each cell has our figure, and in brackets the paper's."


@functools.cache
def published() -> Figures:
    text = (files("bench.paper") / "data" / "published.csv").read_text(encoding="utf-8")
    (_, _, _, *methods), *rows = csv.reader(text.splitlines())
    return {
        (problem, quantity, int(k)): dict(zip(methods, map(float, values), strict=True))
        for problem, quantity, k, *values in rows
    }


def measured(runs: list[Run]) -> Figures:
    """In the paper's form, for the cases of one problem that it has too and that OC solved."""
    found: Figures = {}
    for cell in (cell for table in tables(runs) for cell in table.cells):
        value = cell.value if cell.method == BASELINE else cell.gamma
        if (key := (cell.problem, cell.quantity, cell.intervals)) in published() and value == value:
            found.setdefault(key, {})[cell.method] = value
    return {key: own for key, own in found.items() if BASELINE in own}


def beside(runs: list[Run]) -> list[Table]:
    """The three parts of one problem's table."""
    ours, result = measured(runs), []
    for table in tables(runs) if ours else ():
        first = table.cells[0]
        cases = {key[2]: key for key in ours if key[1] == first.quantity}
        methods = [
            m for m in next(iter(published().values())) if any(m in o for o in ours.values())
        ]
        unit = f", {first.unit}" * bool(first.unit)
        header = ["K", f"{first.quantity} OC{unit}", *(f"Γ {m.upper()}" for m in methods[1:])]
        rows = [
            [str(k), *(_pair(m, ours[key].get(m), published()[key][m]) for m in methods)]
            for k, key in cases.items()
        ]
        result.append(Table(table.title, header, rows, []))
    return result


def _pair(method: str, ours: float | None, theirs: float) -> str:
    def text(value: float) -> str:
        return f"{value:.3g}" if method == BASELINE and value < 100 else str(round(value))

    return f"{'' if ours is None else text(ours)} ({text(theirs)})".strip()


class Conclusion(NamedTuple):
    """It holds in a case if one method's `quantity` over another's passes the `test`."""

    words: str
    quantity: str
    method: str
    other: str
    test: Callable[[float], bool] = lambda ratio: ratio < 1

    def ratios(self, figures: Figures, keys: list[tuple[str, str, int]]) -> list[float]:
        def share(own: dict[str, float], method: str) -> float:
            return 1.0 if method == BASELINE else 1 - own[method] / 100

        return [share(figures[key], self.method) / share(figures[key], self.other) for key in keys]


CONCLUSIONS = (
    Conclusion("Exact derivatives save iterations", "I", "hd", "oc"),
    Conclusion("The exact pattern is cheaper", "Φ", "ec", "oc"),
    Conclusion("HD's iterations are cheaper", "Φ", "hd", "oc"),
    Conclusion("BC's iterations are cheaper", "Φ", "bc", "oc"),
    Conclusion("EC's are cheaper than HD's", "Φ", "ec", "hd"),
    Conclusion("HD solves sooner", "T", "hd", "oc"),
    Conclusion("BC solves sooner", "T", "bc", "oc"),
    Conclusion("HD and BC are within 25%", "T", "hd", "bc", lambda ratio: 0.8 < ratio < 1.25),
    Conclusion("AD is slower than OC", "T", "ad", "oc", lambda ratio: ratio > 1),
)


def conclusions(runs: dict[str, list[Run]]) -> list[Table]:
    """One table, unless no case can be compared."""
    ours = {key: own for problem in runs.values() for key, own in measured(problem).items()}
    rows = []
    for claim in CONCLUSIONS:
        needed = {claim.method, claim.other}
        if keys := [k for k, own in ours.items() if k[1] == claim.quantity and needed <= {*own}]:
            row = [claim.words, f"{claim.quantity} {claim.method.upper()}/{claim.other.upper()}"]
            for ratios in (claim.ratios(published(), keys), claim.ratios(ours, keys)):
                mean, count = np.exp(np.log(ratios).mean()), sum(map(claim.test, ratios))
                row += [f"{mean:.2f}" if mean < 10 else f"{mean:.0f}", f"{count}/{len(keys)}"]
            rows.append(row)
    title = "The paper's conclusions, in geometric mean and case by case"
    header = ["conclusion", "ratio", "paper", "holds", "ours", "holds"]
    return [Table(title, header, rows, [])] if rows else []
