"""Figures of a solution."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..support.arrays import finite, flat_rows
from .crowds import draw_cases, draw_experiments, draw_vector, joined, row_count, side_by_side
from .phase import PhaseSolution
from .solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLUMNS, PANEL = 4, (3.0, 2.0)
# More panels than this would be unreadable; `names` chooses among them.
MOST_PANELS = 24
# More rows or phases than this are drawn as a whole, and more arcs than that are not marked.
MANY, MOST_ARCS = 12, 60
# A curve that crosses its range so many times gets a thin line.
SWINGS = 60
KINDS = {
    "data": "C0",
    "states": "C0",
    "algebraic": "C9",
    "controls": "C3",
    "outputs": "C4",
    "signals": "C7",
    "violations": "C1",
    "costates": "C2",
}
# Of more samples than this, only some are drawn.
MOST_MARKERS = 2000
BANDS = {"lower": "0.93", "upper": "0.93", "singular": "#fdf0d5"}


def _figure(size: tuple[float, float], managed: bool) -> Figure:
    if managed:
        from matplotlib import pyplot

        return pyplot.figure(figsize=size, layout="constrained")
    from matplotlib.figure import Figure

    return Figure(figsize=size, layout="constrained")


def _literal(text: str) -> str:
    """Text that matplotlib will not read as mathematics."""
    return text.replace("$", r"\$")


def _title(solution: Solution) -> str:
    failure = "" if solution.success else f" ({solution.status.words})"
    penalty = f", of which {solution.penalty:.3g} is penalty" * bool(solution.penalty)
    objective = f"objective {solution.objective:.8g}{penalty}"
    return _literal(f"{solution.name or 'Solution'}: {objective}{failure}")


def _draw(axes: Axes, phases: list[PhaseSolution], kind: str, name: str) -> None:
    """One line for each row, which breaks between the phases."""
    times, rows = joined(phases, kind, name)
    for i, row in enumerate(rows):
        color = KINDS[kind] if len(rows) == 1 else f"C{i % 10}"
        width = 0.4 if np.nansum(np.abs(np.diff(row))) > SWINGS * np.ptp(finite(row)) else 1.4
        axes.plot(times, row, color=color, lw=width, label=_literal(f"{name}[{i}]"))
        for own in (phase.data[name] for phase in phases if kind == "data"):
            some = slice(None, None, len(phases) * len(own.times) // MOST_MARKERS + 1)
            values, marker = flat_rows(own.values), "0.3" if len(rows) == 1 else color
            if i < len(values):
                samples = own.times[some], values[i, some]
                axes.plot(*samples, ".", color=marker, ms=4, alpha=0.7, zorder=1)


def _draw_violations(axes: Axes, phases: list[PhaseSolution], name: str) -> None:
    """They are known at the points, or at the waypoints. Of many rows, the worst is drawn."""
    for phase in phases:
        rows, style = flat_rows(phase.violations[name]), "o" if name in phase.waypoints else "-"
        worst = rows.max(axis=0)
        axes.plot(phase.waypoints.get(name, phase.time), worst, style, color=KINDS["violations"])
    top = axes.get_ylim()[1]
    axes.set_ylim(-0.05 * top, top)


def _mark_arcs(axes: Axes, phase: PhaseSolution, kind: str, name: str) -> None:
    """A dashed line for each bound that is reached, and a band over each arc on it or singular."""
    bounds = {"states": phase.state_bounds, "controls": phase.control_bounds}.get(kind, {}).get(
        name
    )
    if bounds is None or (kind == "states" and name in phase.controls):
        return
    scalar = getattr(phase, kind)[name].ndim == 1
    for i, label in enumerate(
        [name] if scalar else [f"{name}[{i}]" for i in range(bounds.shape[1])]
    ):
        arcs = phase.arcs.get(label, [])
        for side, bound in zip(("lower", "upper"), bounds[:, i], strict=True):
            if any(arc.kind == side for arc in arcs):
                axes.hlines(bound, phase.t0, phase.tf, color="0.35", lw=0.8, ls="--", zorder=1)
        for arc in arcs if scalar and len(arcs) <= MOST_ARCS else ():
            if arc.start == arc.end:
                axes.plot(
                    arc.start,
                    bounds[int(arc.kind == "upper"), i],
                    "o",
                    color="0.35",
                    ms=4,
                    mfc="none",
                )
            elif arc.kind != "free":
                axes.axvspan(arc.start, arc.end, color=BANDS[arc.kind], lw=0, zorder=0)
            if arc.kind == "singular" and arc.end - arc.start > 0.15 * (phase.tf - phase.t0):
                middle, place = (arc.start + arc.end) / 2, axes.get_xaxis_transform()
                axes.text(
                    middle,
                    1.01,
                    "singular",
                    transform=place,
                    ha="center",
                    va="bottom",
                    fontsize="x-small",
                    color="0.35",
                )


def _panel(axes: Axes, solution: Solution, kind: str, name: str) -> None:
    phases = [phase for phase in solution.phases.values() if name in getattr(phase, kind)]
    units = {
        "states": phases[0].state_units,
        "controls": phases[0].control_units,
        "algebraic": phases[0].control_units,
    }
    unit = units.get(kind, {}).get(name)
    label = f"costate of {name}" if kind == "costates" else name + f" ({unit})" * bool(unit)
    axes.set(ylabel=_literal(label), xlabel="time")
    rows = max(row_count(phase, kind, name) for phase in phases)
    if kind == "violations":
        _draw_violations(axes, phases, name)
    elif kind != "signals" and name in phases[0].copied:
        draw_cases(axes, phases, kind, name, KINDS[kind])
    elif len(phases) > MANY and side_by_side(phases):
        draw_experiments(axes, phases, kind, name, KINDS[kind])
    elif rows > MANY:
        if draw_vector(axes, phases, kind, name, KINDS[kind]):
            return
    else:
        _draw(axes, phases, kind, name)
        if len(phases) <= MANY:
            for phase in phases:
                _mark_arcs(axes, phase, kind, name)
    for phase in list(solution.phases.values())[1:] if len(solution.phases) <= MANY else ():
        axes.axvline(phase.t0, color="0.6", lw=0.8, ls=":")
    axes.grid(alpha=0.25)
    axes.ticklabel_format(axis="y", scilimits=(-3, 5), useOffset=False)
    lower, upper = axes.get_ylim()
    if upper - lower < 1e-4 * abs(upper):  # A constant: show its value, not its noise.
        axes.set_ylim(*sorted([0.9 * upper, 1.1 * upper]))
    if 1 < len(axes.get_legend_handles_labels()[0]) <= 6:
        axes.legend(fontsize="x-small", handlelength=1)


def trajectories(
    solution: Solution, names: Sequence[str] | None, costates: bool, managed: bool
) -> Figure:
    if not solution.phases:
        raise ValueError(f"this solution has no trajectory. {solution.message}")
    wanted = [names] if isinstance(names, str) else names
    groups = {
        kind: list(
            dict.fromkeys(n for phase in solution.phases.values() for n in getattr(phase, kind))
        )
        for kind in KINDS
        if costates or kind != "costates"
    }
    for name in wanted or ():
        if not any(name in group for group in groups.values()):
            raise ValueError(
                f"{name!r} is not a state, a control, an output, a signal or data of this solution."
            )
    groups = {k: [n for n in group if not wanted or n in wanted] for k, group in groups.items()}
    groups = {kind: group for kind, group in groups.items() if group}
    widest = min(max(map(len, groups.values())), MOST_PANELS)
    columns = math.ceil(widest / math.ceil(widest / COLUMNS))
    heights = [math.ceil(min(len(group), MOST_PANELS) / columns) for group in groups.values()]
    figure = _figure(
        (PANEL[0] * max(columns, 2), PANEL[1] * sum(heights) + 0.3 * len(heights) + 0.4), managed
    )
    figure.suptitle(_title(solution))
    grid, top = figure.add_gridspec(sum(heights), columns), 0
    for (kind, group), height in zip(groups.items(), heights, strict=True):
        for i, name in enumerate(group[:MOST_PANELS]):
            axes = figure.add_subplot(grid[top + i // columns, i % columns])
            _panel(axes, solution, kind, name)
            if i == 0:
                cut = f" (the first {MOST_PANELS})" * (len(group) > MOST_PANELS)
                axes.set_title(
                    kind.capitalize() + cut,
                    loc="left",
                    fontweight="bold",
                    fontsize="medium",
                    pad=14,
                )
        top += height
    return figure


def mesh_history(solution: Solution, managed: bool) -> Figure:
    from matplotlib.ticker import MaxNLocator

    while solution.restated:
        (solution,) = solution.restated
    history = solution.history
    figure = _figure((10, 2.4 + 0.22 * len(history)), managed)
    figure.suptitle(_title(solution))
    meshes, errors = figure.subplots(1, 2, sharey=True, width_ratios=[3, 1])
    for number, record in enumerate(history, start=1):
        points, breaks = [], []
        for name, mesh in record.meshes.items():
            phase = solution.phases[name]
            points.append(phase.t0 + (phase.tf - phase.t0) * mesh.fractions)
            breaks.append(points[-1][mesh.starts])
        for own, marker, color, size in ((points, ".", "C0", 2.5), (breaks, "|", "k", 9)):
            times = np.concatenate(own)
            meshes.plot(times, np.full(len(times), number), marker, color=color, ms=size)
    meshes.set(xlabel="time", ylabel="pass", title="Collocation points and interval breaks")
    meshes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    meshes.set_ylim(len(history) + 0.5, 0.5)
    errors.axvline(solution.tolerance, color="0.4", ls="--", lw=1, label="tolerance")
    errors.semilogx(
        [max(r.error, 1e-16) for r in history], range(1, len(history) + 1), "o-", color="C3"
    )
    errors.set(xlabel="estimated error", title="Error")
    errors.legend(fontsize="small")
    return figure


def displayed(figure: Figure, show: bool) -> Figure:
    """Open a window if there is a screen to open it on."""
    if show and figure.canvas.required_interactive_framework:
        from matplotlib import pyplot

        pyplot.show()
    return figure
