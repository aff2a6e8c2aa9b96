"""A solution as text, and as HTML for notebooks."""

from __future__ import annotations

from collections.abc import Mapping
from html import escape
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .status import Status

if TYPE_CHECKING:
    from .phase import PhaseSolution
    from .solution import Pass, Solution

# Of a long list of parameters or switches, this many are shown.
SHOWN = 8
# Of more phases than this, only the first and last few are shown, each by its times alone.
MOST_PHASES, AT_EACH_END = 6, 2

HISTORY_HEADER = "pass points  iter        objective    error  action"


def printable(text: str) -> str:
    """Text in which no name can move the cursor or send the terminal a command."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def history_line(number: int, record: Pass) -> str:
    error = "" if np.isnan(record.error) else f"{record.error:.1e}"
    failure = f": {record.status.words}" if record.status else ""
    return (
        f"{number:4d} {record.points:6d} {record.iterations:5d} {record.objective:16.9g} "
        f"{error:>8}  {record.action}{failure}"
    )


def _listed(texts: list[str]) -> str:
    return ", ".join(texts if len(texts) <= SHOWN else [*texts[:SHOWN], "..."])


def _numbers(values: ArrayLike) -> str:
    return _listed([f"{v:.8g}" for v in np.ravel(values)])


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 'es' if noun.endswith('s') else 's'}"


def _arc_rows(phase: PhaseSolution) -> list[tuple[str, str]]:
    """For whatever changes its kind of arc, apart from the controls whose switches are listed."""
    rows = []
    for label, arcs in phase.arcs.items():
        telling = len(arcs) > 1 or arcs[0].kind == "singular"
        if telling and not len(
            phase.switches.get(label, phase.switches.get(label.rpartition("[")[0], ()))
        ):
            parts = [
                f"touches {arc.kind}"
                if arc.start == arc.end
                else arc.kind + f" to {arc.end:.7g}" * (arc is not arcs[-1])
                for arc in arcs
            ]
            rows.append(
                (
                    f"{label} is",
                    _listed(parts),
                )
            )
    return rows[:SHOWN]


def _span(*phases: PhaseSolution) -> str:
    t0, tf = min(phase.t0 for phase in phases), max(phase.tf for phase in phases)
    return f"{t0:.8g} to {tf:.8g}, on {_count(sum(phase.mesh.size for phase in phases), 'point')}"


def _phase_rows(phases: Mapping[str, PhaseSolution]) -> list[tuple[str, str]]:
    rows, brief = [], len(phases) > MOST_PHASES
    for name, phase in phases.items():
        rows.append((f"phase {name}" if len(phases) > 1 else "time", _span(phase)))
        if not brief:
            switches = [
                (f"{n} switches at", _numbers(t)) for n, t in phase.switches.items() if len(t)
            ]
            met = [(f"{n} is met at", _numbers(t)) for n, t in phase.waypoints.items()]
            rows += [*switches[:SHOWN], *met[:SHOWN], *_arc_rows(phase)]
    if brief:
        rows[AT_EACH_END:-AT_EACH_END] = [("...", "")]
        rows.insert(0, (f"{len(phases)} phases", _span(*phases.values())))
    return rows


def _violation_rows(solution: Solution) -> list[tuple[str, str]]:
    worst: dict[str, float] = {}
    for group in (solution.violations, *(own.violations for own in solution.phases.values())):
        for name, amounts in group.items():
            worst[name] = max(worst.get(name, 0.0), float(np.max(amounts)))
    broken = [f"{name} by up to {amount:.3g}" for name, amount in worst.items() if amount > 0]
    text = f"{solution.penalty:.6g}, for breaking {_listed(broken)}" if broken else "0"
    return [("penalty", text)] * bool(worst)


def _title(solution: Solution) -> str:
    return f"{solution.name or 'Solution'}: {solution.status.words}"


def _rows(solution: Solution) -> list[tuple[str, str]]:
    estimate = f" (estimated error {solution.objective_error:+.1e})"
    known = not np.isnan(solution.objective_error)
    rows = [("objective", f"{solution.objective:.10g}" + estimate * known)]
    if not np.isnan(solution.error):
        rows.append(("error", f"{solution.error:.1e} (estimated, relative)"))
    if not np.isnan(solution.relaxed_objective):
        rows.append(
            ("relaxed", f"{solution.relaxed_objective:.7g} (a local bound on the objective)")
        )
    rows += _violation_rows(solution)
    rows += _phase_rows(solution.phases)
    for name, value in list(solution.parameters.items())[:SHOWN]:
        errors = np.ravel(solution.standard_errors.get(name, []))
        pairs = [
            f"{v:.8g} +- {error:.2g}" for v, error in zip(np.ravel(value), errors, strict=False)
        ]
        rows.append((name, _listed(pairs) or _numbers(value)))
    if solution.optima:
        optima = [f"{o.objective:.8g} from {_count(o.starts, 'start')}" for o in solution.optima]
        rows.append(("optima", _listed(optima)))
    passes = _count(len(solution.history), "pass")
    work = f"{_count(solution.iterations, 'iteration')} in {passes}, {solution.timings.total:.2f} s"
    return [*rows, ("work", work if solution.history else f"{solution.timings.total:.2f} s")]


def summary(solution: Solution) -> str:
    rows = _rows(solution)
    width = max(len(label) for label, _ in rows)
    lines = [_title(solution), *(f"  {label:{width}}  {value}".rstrip() for label, value in rows)]
    return printable(
        "\n".join(lines + [solution.message] * (solution.message != Status.SOLVED.advice))
    )


def as_html(solution: Solution) -> str:
    cell = '<{0} style="text-align:left">{1}</{0}>'.format
    rows = "".join(
        f"<tr>{cell('th', escape(label))}{cell('td', escape(value))}</tr>"
        for label, value in _rows(solution)
    )
    note = (
        ""
        if solution.message == Status.SOLVED.advice
        else f'<pre style="white-space:pre-wrap">{escape(solution.message)}</pre>'
    )
    return f"<div><strong>{escape(_title(solution))}</strong><table>{rows}</table>{note}</div>"
