"""A solution as a table."""

from __future__ import annotations

import csv
import io
import re
from typing import Any

import numpy as np

from ..support.arrays import Floats, flat_rows
from .phase import PhaseSolution
from .solution import Solution

MONTH = "(jan|feb|mar|march|apr|april|may|june?|july?|aug|sept?|oct|nov|dec)"
# What a spreadsheet would take for a formula, a number, a date or a truth value.
NOT_TEXT = re.compile(
    r"[\t\r]|\s*([-+=@#'$]|[(.]?\d[\d.,:/%\se+)-]*$|(true|false)$"
    rf"|\d+[- /]?{MONTH}[- /]?\d*$|{MONTH}[- /]?\d+$)",
    re.IGNORECASE,
)


def _as_text(name: str) -> str:
    return f"'{name}" if NOT_TEXT.match(name) else name


# The kinds of column, each with its group. The first four go by their own names if they can.
KINDS = {
    "state": "states",
    "control": "controls",
    "algebraic": "algebraic",
    "output": "outputs",
    "rate": "rates",
    "move": "moves",
    "signal": "signals",
    "costate": "costates",
    "path": "path",
    "multiplier": "path_multipliers",
}


def _columns(phase: PhaseSolution) -> dict[tuple[str, str], Floats]:
    """By kind and label."""
    columns = {("", "time"): phase.time}
    for kind, group in KINDS.items():
        for name, values in getattr(phase, group).items():
            for i, row in enumerate(flat_rows(values)):
                columns[kind, f"{name}[{i}]" if values.ndim > 1 else name] = row
    for name, values in phase.violations.items():
        for i, row in enumerate(() if name in phase.waypoints else flat_rows(values)):
            columns["violation", f"{name}[{i}]" if values.ndim > 1 else name] = row
    return {**columns, ("", "hamiltonian"): phase.hamiltonian}


def _table(solution: Solution) -> tuple[list[str], dict[str, Floats]]:
    """The header, and each phase's rows after its name. What a phase lacks is NaN."""
    phases = {name: _columns(phase) for name, phase in solution.phases.items()}
    kinds = [*KINDS, "violation"]
    keys = list(dict.fromkeys(key for columns in phases.values() for key in columns))
    keys.sort(
        key=lambda key: kinds.index(key[0]) if key[0] else -1 if key[1] == "time" else len(kinds)
    )
    header, reserved = ["phase"], {"phase", "time", "hamiltonian"}
    for kind, label in keys:
        plain = not kind or (kind in kinds[:4] and label not in reserved and label not in header)
        header.append(label if plain else f"{kind} {label}")
    return header, {
        name: np.transpose([columns.get(key, np.nan * columns["", "time"]) for key in keys])
        for name, columns in phases.items()
    }


def as_dataframe(solution: Solution) -> Any:
    try:
        import pandas
    except ImportError:
        raise ImportError("to_dataframe needs pandas: pip install pandas") from None
    header, phases = _table(solution)
    frame = pandas.DataFrame(
        np.vstack([np.empty((0, len(header) - 1)), *phases.values()]), columns=header[1:]
    )
    frame.insert(0, "phase", [name for name, rows in phases.items() for _ in rows])
    return frame


def as_csv(solution: Solution) -> bytes:
    """A row for each time of each phase. A cell is empty where a phase lacks the variable."""
    header, phases = _table(solution)
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_as_text, header))
    for name, rows in phases.items():
        for row in rows.tolist():
            writer.writerow([_as_text(name), *("" if v != v else v for v in row)])
    # Excel reads UTF-8 only after a byte-order mark.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")
