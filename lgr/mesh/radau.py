"""Legendre-Gauss-Radau points, with their quadrature and differentiation.

The paper's points lie on [-1, 1). Their mirror image on (-1, 1], the flipped points, makes
collocation the Radau IIA method, which damps any stable mode however long the interval is.
"""

from __future__ import annotations

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from hyperarray.jit import kernel, unsigned

from ..support.arrays import Floats, Indices

# No gap to a node counts as less than this, so that on a node its own term outweighs all others.
ON_NODE = 1e-100


class Radau(NamedTuple):
    """The rule with N collocation points.

    Attributes
    ----------
    support
        The collocation points and the other end, rising from -1 to +1.
    weights
        The quadrature weights w, (N,).
    D
        The differentiation matrix, (N, N + 1).
    """

    support: Floats
    weights: Floats
    D: Floats


def _barycentric_weights(nodes: Floats) -> Floats:
    gaps = 2 * (nodes[:, None] - nodes)  # The factor keeps long products near one.
    np.fill_diagonal(gaps, 1.0)
    return np.asarray(1 / gaps.prod(axis=1))


@cache
def radau(n: int, flipped: bool = False) -> Radau:
    """The rule with n points."""
    if flipped:
        support, weights, D = radau(n)
        return Radau(-support[::-1], weights[::-1].copy(), -D[::-1, ::-1])
    series = np.r_[np.zeros(n - 1), 1.0, 1.0]
    points = np.sort(legendre.legroots(series).real)
    points -= legendre.legval(points, series) / legendre.legval(points, legendre.legder(series))
    points[0] = -1.0
    weights = (1 - points) / (n * legendre.legval(points, series[:-1])) ** 2
    support = np.append(points, 1.0)
    gaps, barycentric = support[:, None] - support, _barycentric_weights(support)
    np.fill_diagonal(gaps, np.inf)
    D = barycentric / barycentric[:, None] / gaps
    np.fill_diagonal(D, -D.sum(axis=1))
    return Radau(support, weights, D[:-1])


def collocation_points(n: int, flipped: bool) -> Floats:
    """The N roots of P[N-1] + P[N], or their mirror image."""
    return radau(n, flipped).support[flipped : n + flipped]


@lru_cache(maxsize=256)
def _kept_weights(nodes: bytes) -> Floats:
    return _barycentric_weights(np.frombuffer(nodes))


@lru_cache(maxsize=64)
def padded_rules(most: int, more: int, flipped: bool) -> tuple[Floats, Floats, Indices]:
    """In row n, for a rule's n points or its n + 1 nodes: sites, barycentric weights, numbers."""
    sites, weights = np.full((most + 1, most + more), 2.0), np.zeros((most + 1, most + more))
    for n in range(1, most + 1):
        own = radau(n, flipped).support if more else collocation_points(n, flipped)
        sites[n, : n + more], weights[n, : n + more] = own, _kept_weights(own.tobytes())
    return (
        sites,
        weights,
        np.minimum(np.arange(most + more), np.arange(most + 1)[:, None] + more - 1),
    )


@kernel
def barycentric(
    values: Floats,
    shares: Floats,
    intervals: Indices,
    sites: Floats,
    weights: Floats,
    columns: Indices,
    terms: Floats,
    out: Floats,
) -> None:
    """The polynomials through some `columns` of `values`, at `shares` of the way through intervals.

    It is the second barycentric formula (Berrut and Trefethen, 2004). `terms` is room to work in.
    """
    for p in range(len(shares)):
        k, total = intervals[p], 0.0
        for j in range(len(terms)):
            gap = 2 * shares[p] - 1 - sites[k, j]
            terms[j] = weights[k, j] / (ON_NODE if abs(gap) < ON_NODE else gap)
            total += terms[j]
        for j in range(len(terms)):
            terms[j] /= total
        for r in range(len(values)):
            value = 0.0
            for j in range(len(terms)):
                value += terms[j] * values[r, unsigned(columns[k, j])]
            out[r, p] = value


def lagrange_basis(nodes: Floats, at: Floats) -> Floats:
    """The Lagrange polynomials of `nodes`, with shape (len(at), len(nodes))."""
    gaps = at[:, None] - nodes
    gaps[np.abs(gaps) < ON_NODE] = ON_NODE
    terms = _kept_weights(nodes.tobytes()) / gaps
    return np.asarray(terms / np.add.reduce(terms, axis=1, keepdims=True))
