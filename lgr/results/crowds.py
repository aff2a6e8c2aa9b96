"""Drawing what has too many curves to tell apart: a long vector, or many phases."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from ..support.arrays import Floats, flat_rows
from .phase import PhaseSolution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Curves have about this many samples, and at least the second number in each interval.
SAMPLES, LEAST_SAMPLES = 600, 8
# A vector is a field if its neighbours differ by less than this share of what any two rows do.
ORDERED = 0.8


def row_count(phase: PhaseSolution, kind: str, name: str) -> int:
    return len(flat_rows(phase.curve(kind, name, np.zeros(1))))


def side_by_side(phases: list[PhaseSolution]) -> bool:
    """Whether most overlap in time, as experiments do, and do not follow each other."""
    spans = sorted((phase.t0, phase.tf) for phase in phases)
    return 2 * sum(b[0] < (a[0] + a[1]) / 2 for a, b in pairwise(spans)) > len(spans)


def joined(phases: list[PhaseSolution], kind: str, name: str) -> tuple[Floats, Floats]:
    """Times (P,) and rows (k, P), with NaN between phases and for rows that a phase lacks.

    Each interval is sampled to its own ends, so that a jump in a control is vertical.
    """
    parts, height = [], 1 + max(row_count(phase, kind, name) for phase in phases)
    for phase in phases:
        mesh = phase.mesh
        count = max(SAMPLES // (mesh.intervals * len(phases)), LEAST_SAMPLES)
        intervals = np.repeat(np.arange(mesh.intervals), count)
        local = np.tile(np.linspace(0, 1, count), mesh.intervals)
        fractions = mesh.breaks[intervals] + mesh.widths[intervals] * local
        rows = flat_rows(phase.curve(kind, name, fractions, intervals))
        parts.append(np.full((height, len(fractions) + 1), np.nan))
        parts[-1][: 1 + len(rows), :-1] = phase.t0 + (phase.tf - phase.t0) * fractions, *rows
    whole = np.hstack(parts)[:, :-1]
    return whole[0], whole[1:]


def _evenly(phases: list[PhaseSolution], kind: str, name: str) -> tuple[Floats, Floats]:
    """Even times (P,), and values (phases, k, P) that are NaN outside each phase."""
    times = np.linspace(min(p.t0 for p in phases), max(p.tf for p in phases), SAMPLES)
    height = max(row_count(phase, kind, name) for phase in phases)
    values = np.full((len(phases), height, SAMPLES), np.nan)
    for own, phase in zip(values, phases, strict=True):
        if (inside := (phase.t0 <= times) & (times <= phase.tf)).any() and phase.tf > phase.t0:
            fractions = (times[inside] - phase.t0) / (phase.tf - phase.t0)
            rows = flat_rows(phase.curve(kind, name, fractions))
            own[: len(rows), inside] = rows
    return times, values


def _band(axes: Axes, times: Floats, curves: Floats, color: str, label: str, named: bool) -> None:
    """The median of curves (k, P), their middle half, and all of them."""
    known = np.isfinite(curves).any(axis=0)
    levels = np.full((5, len(times)), np.nan)
    levels[:, known] = np.nanquantile(curves[:, known], [0, 0.25, 0.5, 0.75, 1], axis=0)
    axes.plot(times, levels[2], color=color, lw=1.4, label=label)
    for edges, alpha, words in (((1, 3), 0.3, "middle half"), ((0, 4), 0.12, f"all {len(curves)}")):
        legend = words if named else None
        axes.fill_between(times, *levels[list(edges)], color=color, alpha=alpha, lw=0, label=legend)


def draw_vector(axes: Axes, phases: list[PhaseSolution], kind: str, name: str, color: str) -> bool:
    """A heat map if the order of its rows means something, and else a band. Returns which."""
    times, values = _evenly(phases, kind, name)
    rows = np.fmax.reduce(values)
    known = np.nan_to_num(rows)
    shuffled = np.random.default_rng(0).permutation(known)
    if np.abs(np.diff(known, axis=0)).sum() >= ORDERED * np.abs(np.diff(shuffled, axis=0)).sum():
        _band(axes, times, rows, color, "median", named=True)
        return False
    reach = np.abs(known).max()
    signed = min(-known.min(), known.max()) > 0.1 * reach
    image = axes.imshow(
        rows,
        "RdBu_r" if signed else "viridis",
        aspect="auto",
        interpolation="nearest",
        origin="lower",
        extent=(times[0], times[-1], -0.5, len(rows) - 0.5),
    )
    if signed:
        image.set_clim(-reach, reach)
    axes.figure.colorbar(image, label=axes.get_ylabel())
    axes.set_ylabel("component")
    return True


def draw_cases(axes: Axes, phases: list[PhaseSolution], kind: str, name: str, color: str) -> None:
    """A band over the cases of scenarios, for each component."""
    times, rows = joined(phases, kind, name)
    values = rows.reshape(len(getattr(phases[0], kind)[name]), -1, len(times))
    if not 1 < values.shape[1] <= 6:
        _band(axes, times, rows, color, "median", named=True)
    for i in range(values.shape[1]) if 1 < values.shape[1] <= 6 else ():
        _band(axes, times, values[:, i], f"C{i}", f"[{i}]", named=False)


def draw_experiments(
    axes: Axes, phases: list[PhaseSolution], kind: str, name: str, color: str
) -> None:
    """A band over the phases for each row. Data would be a cloud, so their residuals are drawn."""
    if kind == "data":
        residuals = [flat_rows(phase.residuals[name]) for phase in phases]
        times = [
            np.broadcast_to(p.data[name].times, r.shape)
            for p, r in zip(phases, residuals, strict=True)
        ]
        points = np.concatenate(times, axis=None), np.concatenate(residuals, axis=None)
        axes.plot(*points, ".", color="0.3", ms=2, alpha=0.3, rasterized=True)
        axes.set_ylabel(f"residuals of {axes.get_ylabel()}")
        return
    at, values = _evenly(phases, kind, name)
    if not 1 < values.shape[1] <= 6:
        _band(axes, at, values.reshape(-1, len(at)), color, "median", named=True)
        return
    for i in range(values.shape[1]):
        _band(axes, at, values[:, i], f"C{i}", f"[{i}]", named=False)
    axes.set_xlabel(f"time (median and range of {len(phases)} phases)")
