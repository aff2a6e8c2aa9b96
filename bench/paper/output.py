"""The tables on the terminal, and as Markdown, CSV and LaTeX."""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Iterable, Sequence
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table as RichTable

from lgr.results.files import write_atomically

from ..environment import environment
from . import comparison
from .study import IPOPT, POINTS, Run
from .tables import Cell, Table, notes, objectives, tables

LEGEND = (
    f"K intervals of {POINTS} points, tolerance {IPOPT['tol']:g}. Γ is the percent reduction from "
    "OC, so a negative Γ is worse than OC. Times are medians ± half the range of the repeats."
)
LATEX = str.maketrans(
    {
        **{c: "\\" + c for c in "&%$#_{}"},
        **{"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}", "Γ": r"$\Gamma$", "Φ": r"$\Phi$"},
        **{"±": r"$\pm$", "†": r"$^\dagger$", "‡": r"$^\ddagger$"},
    }
)


def _csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    return text.getvalue()


def markdown_table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(
        "| " + " | ".join(row) + " |" for row in (header, ["--:"] * len(header), *rows)
    )


def _latex(name: str, table: Table) -> str:
    lines = [" & ".join(row).translate(LATEX) + r" \\" for row in (table.header, *table.rows)]
    caption = f"{name}: {table.title}.".translate(LATEX)
    return "\n".join(
        [
            rf"\begin{{table}}[ht]\centering\small\caption{{{caption}}}",
            rf"\begin{{tabular}}{{{'r' * len(table.header)}}}\hline",
            lines[0] + r" \hline",
            *lines[1:],
            r"\hline\end{tabular}\end{table}",
        ]
    )


def _on_terminal(table: Table) -> RichTable:
    shown = RichTable(title=table.title, box=box.SIMPLE_HEAD, padding=0, title_justify="left")
    for header in table.header:
        shown.add_column(
            header, justify="left" if header == "conclusion" else "right", overflow="fold"
        )
    for row in table.rows:
        shown.add_row(*row)
    return shown


class Output:
    """A folder of results. Each run is added to `runs.csv` at once, so that none is lost."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.runs, self.environment = folder, dict[str, list[Run]](), environment()
        folder.mkdir(parents=True, exist_ok=True)
        self._write("environment.json", json.dumps(self.environment, indent=2))

    def _write(self, name: str, text: str) -> None:
        write_atomically(self.folder / name, (text.rstrip() + "\n").encode())

    def add(self, run: Run) -> None:
        self.runs.setdefault(run.problem, []).append(run)
        self._write("runs.csv", _csv(Run._fields, (r for runs in self.runs.values() for r in runs)))

    def close(self) -> None:
        """Write the tables of the runs so far."""
        machine = "; ".join(f"{key} {value}" for key, value in self.environment.items()) + "."
        markdown = ["# Derivative methods compared", LEGEND, machine]
        latex, cells = [text.translate(LATEX) for text in (LEGEND, machine)], []
        for name, runs in self.runs.items():
            markdown += [f"## {name}", objectives(runs)]
            for table in tables(runs):
                markdown += [f"### {table.title}", markdown_table(table.header, table.rows)]
                latex.append(_latex(name, table))
                cells += table.cells
            markdown += notes(runs)
            latex += [note.translate(LATEX) for note in notes(runs)]
        self._write("tables.csv", _csv(Cell._fields, cells))
        self._write("tables.md", "\n\n".join(markdown))
        self._write("tables.tex", "\n\n".join(latex))

    def show(self, name: str, console: Console) -> None:
        runs = self.runs[name]
        console.rule(name)
        for table in tables(runs):
            console.print(_on_terminal(table))
        console.print("\n".join([objectives(runs), *notes(runs), ""]), markup=False)

    def compare(self, names: Sequence[str], console: Console) -> None:
        """Show and write the comparison with the paper, for those of its problems that have run."""
        sections = {
            f"{name} beside the paper": comparison.beside(self.runs[name]) for name in names
        }
        sections["conclusions"] = comparison.conclusions({name: self.runs[name] for name in names})
        if not any(sections.values()):
            return
        markdown = ["# Beside the paper", comparison.LEGEND]
        console.print(comparison.LEGEND)
        for heading, own in sections.items():
            if own:
                console.rule(heading)
                markdown.append(f"## {heading}")
            for table in own:
                console.print(_on_terminal(table))
                markdown += [f"### {table.title}", markdown_table(table.header, table.rows)]
        self._write("comparison.md", "\n\n".join(markdown))
