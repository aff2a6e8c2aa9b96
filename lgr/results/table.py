"""A solution as CSV."""

from __future__ import annotations

import csv
import io
import re

import numpy as np

from ..arrays import Floats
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


def _columns(phase: PhaseSolution) -> dict[tuple[str, str], Floats]:
    """By kind and label."""
    columns = {("", "time"): phase.time}
    for kind, group in (
        ("state", phase.states),
        ("control", phase.controls),
        ("costate", phase.costates),
        ("path", phase.path),
        ("multiplier", phase.path_multipliers),
    ):
        for name, values in group.items():
            for i, row in enumerate(np.atleast_2d(values)):
                columns[kind, f"{name}[{i}]" if values.ndim > 1 else name] = row
    return {**columns, ("", "hamiltonian"): phase.hamiltonian}


def as_csv(solution: Solution) -> bytes:
    """A row for each time of each phase. A cell is empty where a phase lacks the variable."""
    phases = {name: _columns(phase) for name, phase in solution.phases.items()}
    kinds = ["state", "control", "costate", "path", "multiplier"]
    keys = list(dict.fromkeys(key for columns in phases.values() for key in columns))
    keys.sort(
        key=lambda key: kinds.index(key[0]) if key[0] else -1 if key[1] == "time" else len(kinds)
    )
    header, reserved = ["phase"], {"phase", "time", "hamiltonian"}
    for kind, label in keys:
        plain = not kind or (kind in kinds[:2] and label not in reserved and label not in header)
        header.append(label if plain else f"{kind} {label}")
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_as_text, header))
    for name, columns in phases.items():
        blank = np.full(len(columns["", "time"]), np.nan)
        for row in np.transpose([columns.get(key, blank) for key in keys]).tolist():
            writer.writerow([_as_text(name), *("" if v != v else v for v in row)])
    # Excel reads UTF-8 only after a byte-order mark.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")
