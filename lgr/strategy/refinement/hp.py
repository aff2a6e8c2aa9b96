"""hp-adaptive refinement: more points where the solution is smooth, cuts where it is not.

Smoothness is judged by the decay of Legendre coefficients (after Liu, Hager and Rao, 2018).
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from hyperarray.jit import kernel
from hyperarray.simd import maximum, minimum

from ...analysis.accuracy.estimate import Estimate, magnitudes
from ...analysis.arcs.limits import NEAR, ON_BOUND, Limits
from ...analysis.iterate import PhaseIterate
from ...mesh.radau import collocation_points, radau
from ...support.arrays import Flags, Floats
from ...transcription.grid import FEWEST_POINTS, Grid

USUAL_POINTS, AMPLE_POINTS, MOST_POINTS = 4, 8, 12
# An interval is smooth if each further point gains at least this many digits.
SMOOTH = 0.6
# A slow decay is read from few coefficients, and only this share of it is counted on.
TRUSTED = 0.5
# Aim this far below the tolerance: the estimate is no bound, and a further pass is costly.
MARGIN = 3.0
# A large error spoils the solution everywhere. Errors this far below it wait their turn.
POLLUTION = 1e-4
# An interval is thinned only if that costs this small a share of the tolerance, so that it
# is not refined again in the next pass.
THINNING = 0.03
# Controls act through an integral, so may be this much less exact than states.
CONTROL_SLACK = 30.0
# An error this many times larger between the knots than on the finer rule comes from something
# that the points do not see. The interval is cut at some of the knots, into up to so many parts.
UNSEEN, MOST_PARTS = 10.0, 8
# An interval this many times longer than the fastest mode may hide a boundary layer. It is cut in
# steps of this ratio, down to that mode's length.
LAYER, GRADING, LAYER_POINTS = 30.0, 3.0, 6
# No cut leaves an interval narrower than this share of the phase.
NARROWEST = 1e-11


class Piece(NamedTuple):
    """An interval of the next mesh. `mergeable` marks one that may merge with a neighbour."""

    left: float
    right: float
    points: int
    arc: int
    mergeable: bool = False


@cache
def to_legendre(n: int, count: int, flipped: bool) -> Floats:
    """From values at a rule's n points, or its n + 1 nodes, to Legendre coefficients."""
    sites = collocation_points(n, flipped) if count == n else radau(n, flipped).support
    return np.asarray(np.linalg.inv(legendre.legvander(sites, count - 1)), float)


class _Curves:
    """A phase's states and controls, relative to their sizes."""

    def __init__(self, phase: PhaseIterate) -> None:
        functions, self.mesh = phase.functions, phase.mesh
        self.states = phase.states / magnitudes(phase.states, phase.sizes[functions.y])
        self.controls = phase.controls / magnitudes(phase.controls, phase.sizes[functions.u])

    @cached_property
    def _spectra(self) -> Floats:
        mesh = self.mesh
        sizes = np.zeros((mesh.intervals, mesh.points.max()))
        for n, k, nodes in mesh.groups():
            states = self.states[:, nodes] @ to_legendre(n, n + 1, mesh.flipped)[1:].T
            controls = self.controls[:, nodes[:, :-1]] @ to_legendre(n, n, mesh.flipped).T
            controls *= np.minimum(mesh.widths[k, None], 1 / CONTROL_SLACK)
            sizes[k, :n] = np.abs(np.concatenate([states, controls])).max(axis=0)
        return np.maximum(np.maximum.accumulate(sizes[:, ::-1], axis=1)[:, ::-1], 1e-16)

    def spectrum(self, k: int) -> Floats:
        """By degree from 1 to n: the largest coefficient from that degree on.

        A control's degree counts one higher, as that of its integral over the interval.
        """
        return self._spectra[k, : self.mesh.points[k]]

    def misfit(self, piece: Piece) -> float:
        """How badly one polynomial over the piece would stand for the present ones."""
        fractions, flipped = self.mesh.fractions, self.mesh.flipped
        first, last = fractions.searchsorted((piece.left, piece.right)).tolist()
        local = (fractions[first : last + 1] - piece.left) * (2 / (piece.right - piece.left)) - 1
        work = np.empty((piece.points + 2, len(local)))
        of_states = _misfit(self.states, first, local, piece.points, work)
        points = local[1:] if flipped else local[:-1]
        of_controls = _misfit(self.controls, first, points, piece.points - 1, work)
        return float(max(of_states, of_controls / CONTROL_SLACK))


@kernel
def _misfit(values: Floats, first: int, sites: Floats, degree: int, work: Floats) -> float:
    """The largest residual of a least-squares polynomial through each row, from column `first` on.

    `work` gets the orthonormal polynomials on the sites, by Arnoldi's method, and then each row.
    """
    worst, count = 0.0, len(sites)
    for row in range(degree + 1 + len(values)):
        k, length = minimum(row, degree + 1), 0.0
        for p in range(count):
            if row > degree:
                work[k, p] = values[row - k, first + p]
            else:
                work[k, p] = sites[p] * work[k - 1, p] if k else 1.0
        for j in range(k):
            part = 0.0
            for p in range(count):
                part += work[j, p] * work[k, p]
            for p in range(count):
                work[k, p] -= part * work[j, p]
        for p in range(count):
            length += work[k, p] * work[k, p]
            worst = maximum(worst, abs(work[k, p]) * (row > degree))
        for p in range(count):
            work[k, p] /= math.sqrt(length)
    return worst


def _cut(piece: Piece, parts: int, points: int) -> list[Piece]:
    if piece.right - piece.left < parts * NARROWEST:
        return [piece]
    breaks = np.linspace(piece.left, piece.right, parts + 1).tolist()
    return [Piece(breaks[i], breaks[i + 1], points, piece.arc) for i in range(parts)]


def _cut_at_knots(piece: Piece, knots: Floats) -> list[Piece]:
    """The knots crowd where the detail is, so each part gets as many of them."""
    own = knots[(knots > piece.left + NARROWEST) & (knots < piece.right - NARROWEST)]
    if len(own) >= MOST_PARTS:
        own = own[np.linspace(0, len(own), MOST_PARTS + 1).astype(int)[1:-1]]
    breaks = [piece.left, *own[np.diff(own, prepend=0.0) > NARROWEST].tolist(), piece.right]
    points = max(piece.points if len(own) < 2 else USUAL_POINTS + 1, USUAL_POINTS)
    return [Piece(left, right, points, piece.arc) for left, right in pairwise(breaks)]


def _layer(piece: Piece, k: int, phase: PhaseIterate, errors: Floats) -> list[Piece]:
    """An arc's first or last interval in geometric steps, if it hides a boundary layer.

    A mode that is fast beside the interval leaves one, in the state or in its costate.
    """
    first, last = k in phase.grid.corners, k + 1 in phase.grid.corners
    inner = errors[k + 1 if first else k - 1] if first != last else 0.0
    width = piece.right - piece.left
    if not (first or last) or errors[k] < inner or width * max(phase.modes) < LAYER:
        return []
    count = math.ceil(math.log(width * max(phase.modes), GRADING))
    steps = np.maximum(width * GRADING ** -np.arange(1.0, count + 1), NARROWEST)
    breaks = np.unique(
        [
            piece.left,
            *(piece.left + steps)[: count * first],
            *(piece.right - steps)[: count * last],
            piece.right,
        ]
    )
    return [
        Piece(left, right, LAYER_POINTS, piece.arc) for left, right in pairwise(breaks.tolist())
    ]


def _analytic(phase: PhaseIterate) -> Flags:
    """By interval, whether nothing is there that could give the solution a corner."""
    functions, mesh = phase.functions, phase.mesh
    pieces = functions.branching.piecewise
    smooth = not (pieces.switches or pieces.cones or pieces.opaque or pieces.structure.tables)
    if not smooth or not (functions.curved | functions.held | functions.algebraic).all():
        return np.zeros(mesh.intervals, dtype=bool)
    limits = Limits.of(phase)
    near = np.asarray((limits.slack[:, ~limits.equalities] < NEAR).any(axis=(0, 1)))
    near[1:-1] |= near[2:] | near[:-2]
    return np.asarray(~np.logical_or.reduceat(near, mesh.starts[:-1]))


def _grazing(phase: PhaseIterate) -> Flags:
    """By interval, whether a state or a path row is on its bound at only some of the points.

    Those points are what keeps it from crossing, however few the polynomials would need.
    """
    limits, mesh = Limits.of(phase), phase.mesh
    rows = slice(limits.kinds["path"].start, limits.kinds["states"].stop)
    on = limits.slack[:, rows].min(axis=0)[~limits.equalities[rows]] < ON_BOUND
    counts = np.add.reduceat(on, mesh.starts[:-1], axis=1, dtype=np.intp)
    return np.asarray(((counts > 0) & (counts < mesh.points)).any(axis=0))


def _cut_finely(piece: Piece, decay: float, digits: float) -> list[Piece]:
    """Where the solution is analytic and yet its coefficients decay slowly, it has a pole nearby.

    The rate of decay is that of the Bernstein ellipse through the pole, which a cut widens.
    """
    rate = math.log(10) * TRUSTED * max(decay, SMOOTH / 3)
    for parts in (2, 3, 4):
        faster = math.asinh(parts * math.sinh(rate))
        needed = math.ceil((piece.points * rate + digits * math.log(10)) / faster)
        if needed <= AMPLE_POINTS:
            break
    return _cut(piece, parts, min(max(needed, USUAL_POINTS), AMPLE_POINTS))


def _refined(
    piece: Piece, spectrum: Floats, digits: float, at_corner: bool, analytic: bool
) -> list[Piece]:
    """What should gain an interval some digits of accuracy."""
    n = piece.points
    if n < FEWEST_POINTS:
        return [piece._replace(points=USUAL_POINTS)]
    tail = np.log10(spectrum[-max(3, (2 * n) // 3) :])
    decay = (tail[0] - tail[-1]) / (len(tail) - 1)
    if decay >= SMOOTH and not at_corner:
        needed = n + math.ceil(digits / decay)
        if needed <= MOST_POINTS:
            return [piece._replace(points=needed)]
        # Halving an interval speeds the decay by log10(2).
        needed = math.ceil((n * decay + digits) / (decay + math.log10(2)))
        return _cut(piece, 2, min(max(needed, USUAL_POINTS), MOST_POINTS))
    if analytic and not at_corner and decay > 0:
        return _cut_finely(piece, decay, digits)
    # At a corner the error falls with about the cube of the width.
    parts = min(max(math.ceil(10 ** (digits / 3)), 2), 4)
    return _cut(piece, parts, max(USUAL_POINTS, min(n, math.ceil(1.3 * n / parts) + 2)))


def _merged(pieces: list[Piece], curves: _Curves, allowed: float) -> list[Piece]:
    result = pieces[:1]
    for piece in pieces[1:]:
        last = result[-1]
        if last.mergeable and piece.mergeable and last.arc == piece.arc:
            union = last._replace(right=piece.right, points=max(last.points, piece.points))
            if curves.misfit(union) <= allowed:
                result[-1] = union
                continue
        result.append(piece)
    return result


def as_grid(pieces: list[Piece], grid: Grid) -> Grid:
    """The grid of some pieces, with the arcs of an earlier one."""
    mesh = grid.mesh.like([*(p.left for p in pieces), 1.0], [p.points for p in pieces])
    joints = np.flatnonzero(np.diff([p.arc for p in pieces])) + 1
    return Grid(mesh, grid.arcs and replace(grid.arcs, joints=joints))


def _pieces(grid: Grid) -> list[Piece]:
    mesh = grid.mesh
    columns = mesh.breaks[:-1], mesh.breaks[1:], mesh.points, grid.arc_of_interval
    return [Piece(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]


def halved(grid: Grid) -> Grid:
    """Every interval cut in two."""
    halves = (_cut(piece, 2, max(piece.points, FEWEST_POINTS)) for piece in _pieces(grid))
    return as_grid([half for pair in halves for half in pair], grid)


def split(grid: Grid, cuts: Mapping[int, Sequence[float]]) -> Grid:
    """Some intervals cut at fractions of themselves, into parts of at least a usual degree."""
    pieces = []
    for k, piece in enumerate(_pieces(grid)):
        inner = (piece.left + cut * (piece.right - piece.left) for cut in cuts.get(k, ()))
        points = max(piece.points, LAYER_POINTS) if k in cuts else piece.points
        pieces += [
            Piece(a, b, points, piece.arc) for a, b in pairwise([piece.left, *inner, piece.right])
        ]
    return as_grid(pieces, grid)


def refine(
    estimate: Estimate, tolerance: float, worst: float, thin: bool, ahead: float = 1.0
) -> Grid:
    """The next grid. `worst` is the largest error of any phase. `thin` allows fewer points.

    Violations of inequalities count `ahead` times: the optimiser moves them to the widest gaps.
    """
    phase, errors = estimate.phase, estimate.errors
    errors = errors._replace(inequalities=ahead * errors.inequalities)
    curves, pieces, allowed = _Curves(phase), [], THINNING * tolerance
    analytic, spare = _analytic(phase), thin & (errors.total < allowed)
    spare = spare & ~_grazing(phase) if spare.any() else spare
    threshold = max(tolerance, POLLUTION * min(worst, 1e3))
    for k, (piece, error) in enumerate(
        zip(_pieces(phase.grid), errors.total.tolist(), strict=True)
    ):
        if error > threshold and errors.between_knots[k] > max(
            UNSEEN * errors.dynamics[k], threshold
        ):
            pieces += _cut_at_knots(piece, estimate.knots)
        elif error > threshold and (graded := _layer(piece, k, phase, errors.total)):
            pieces += graded
        elif error > threshold:
            digits = math.log10(MARGIN * min(error, 1e3) / tolerance)
            at_corner = errors.inequalities[k] > 10 * errors.dynamics[k] + errors.equalities[k]
            spectrum = curves.spectrum(k) if error < 1 else np.ones(piece.points)
            pieces += _refined(piece, spectrum, digits, at_corner, analytic[k])
        elif spare[k]:
            needed = max(int((curves.spectrum(k) > allowed).sum()) + 1, FEWEST_POINTS)
            pieces.append(piece._replace(points=min(needed, piece.points), mergeable=True))
        else:
            pieces.append(piece)
    return as_grid(_merged(pieces, curves, allowed), phase.grid)
