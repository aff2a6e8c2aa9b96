"""A pointwise function's place in the NLP: gathering its inputs and scattering its results."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from hyperarray import Evaluator
from hyperarray.jit import kernel, unsigned

from ..support.arrays import Flags, Floats, Indices, Places
from .grid import NONE
from .layout import Layout


class Entries(NamedTuple):
    """Matrix coordinates, each of shape (entries, P), of which those `kept` exist."""

    rows: Indices
    columns: Indices
    kept: Flags


class Block(ABC):
    """Adds `factors * f(inputs)` to some rows. It owns both its indices and its values.

    Parameters
    ----------
    columns, constants
        Shape (n, P): each input's variable, or NONE and then its value.
    sizes
        Shape (n,): what a scaled variable is multiplied by.
    rows, factors
        Shape (m, P). The factors include the rows' scaling, and are 0 for an unused output.
    settings
        Further constant inputs, (k, P), if the function is a stand-in that takes them.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        columns: Indices,
        constants: Floats,
        sizes: Floats,
        rows: Indices,
        factors: Floats,
        settings: Floats | None = None,
    ) -> None:
        #: How many of the inputs are the function's own.
        self.width = len(sizes)
        if settings is not None:
            columns = np.vstack([columns, np.full(settings.shape, NONE)])
            constants = np.vstack([constants, settings])
            sizes = np.append(sizes, np.ones(len(settings)))
        self.evaluator, self.sizes = evaluator, sizes
        self.columns, self.rows = np.ascontiguousarray(columns), np.ascontiguousarray(rows)
        self.factors = np.ascontiguousarray(factors)
        evaluator.model.sizes[:] = sizes
        #: The inputs in the user's units, at the point last gathered.
        self.x = np.ascontiguousarray(constants)
        self._values = (
            np.arange(len(rows)),
            np.ones(len(rows)),
            self.factors,
            self.rows.astype(np.uint32),
        )
        #: For each matrix, once the NLP has placed its entries: spans of points, and their
        #: arguments of `_scatter`.
        self._jacobian: list[tuple[slice, tuple[Any, ...]]] = []
        self._hessian: list[tuple[slice, tuple[Any, ...]]] = []

    def _spans(
        self, outputs: Indices, sizes: Floats, *by_point: Floats | Places
    ) -> list[tuple[slice, tuple[Any, ...]]]:
        count = self.x.shape[1]
        width = self.evaluator.best_width or count
        spans = [slice(start, start + width) for start in range(0, count * bool(len(sizes)), width)]
        return [
            (s, (outputs, sizes, *(np.ascontiguousarray(a[:, s]) for a in by_point))) for s in spans
        ]

    @abstractmethod
    def moved(self, layout: Layout) -> Block:
        """A copy for a layout that differs in its fixed parameters and times alone."""

    def place_jacobian(self, places: Places) -> None:
        """Take each entry's place among the values."""
        (outputs, inputs), steady = self.evaluator.sparsity.first, self.evaluator.steady
        self._steady, changing = (
            (outputs[own], self.sizes[inputs[own]], self.factors, places[own])
            for own in (steady, ~steady)
        )
        self._jacobian = self._spans(*changing)

    def add_steady(self, constant: Floats) -> None:
        """Add the Jacobian's entries that no variable changes."""
        _scatter(self.evaluator.steady_first(self.x), *self._steady, constant)

    def place_hessian(self, places: Places) -> None:
        sizes, ones = (
            self.sizes[self.evaluator.sparsity.pairs].prod(axis=0),
            np.ones((1, self.x.shape[1])),
        )
        self._hessian = self._spans(np.zeros(len(sizes), np.intp), sizes, ones, places)

    def jacobian_entries(self) -> Entries:
        outputs, inputs = self.evaluator.sparsity.first
        columns = self.columns[inputs]
        return Entries(
            self.rows[outputs], columns, (columns != NONE) & (self.factors[outputs] != 0)
        )

    def hessian_entries(self) -> Entries:
        a, b = self.columns[self.evaluator.sparsity.pairs]
        return Entries(np.maximum(a, b), np.minimum(a, b), (a != NONE) & (b != NONE))

    def gather(self, variables: Floats) -> None:
        _gather(variables, self.columns, self.sizes, self.x)

    def weights(self, multipliers: Floats, objective_factor: float) -> Floats:
        """Each output's weight in the Lagrangian, (m, P)."""
        weights = np.empty(self.rows.shape)
        _weigh(multipliers, objective_factor, self.rows, self.factors, weights)
        return weights

    def add_values(self, out: Floats) -> None:
        _scatter(np.ascontiguousarray(self.evaluator.values(self.x)), *self._values, out)

    def add_jacobian(self, out: Floats) -> None:
        for span, arguments in self._jacobian:
            _scatter(
                np.ascontiguousarray(self.evaluator.changing_first(self.x[:, span])),
                *arguments,
                out,
            )

    def add_hessian(self, multipliers: Floats, objective_factor: float, out: Floats) -> None:
        if self._hessian:
            weights = self.weights(multipliers, objective_factor)
            for span, arguments in self._hessian:
                values = self.evaluator.hessian(self.x[:, span], weights[:, span])
                _scatter(np.ascontiguousarray(values), *arguments, out)


def merge(parts: list[Entries], width: int) -> tuple[Indices, Indices, list[Places]]:
    """The distinct coordinates of several sets of entries, and each entry's place among them.

    They are sorted by row and then column. An entry not kept has the place one past the end.
    """
    keys = np.concatenate([(p.rows * np.int64(width) + p.columns)[p.kept] for p in parts])
    order = keys.argsort(kind="stable")  # Merges the sorted runs in near-linear time.
    keys = keys[order]
    new = np.concatenate([[True], keys[1:] != keys[:-1]])[: len(keys)]
    found = np.empty(len(keys), np.uint32)
    found[order] = new.cumsum() - 1
    distinct, places, start = keys[new], [], 0
    for part in parts:
        places.append(np.full(part.kept.shape, len(distinct), np.uint32))
        places[-1][part.kept] = found[start : (start := start + int(np.count_nonzero(part.kept)))]
    rows = distinct // width
    return rows, distinct - rows * width, places


@kernel
def _gather(variables: Floats, columns: Indices, sizes: Floats, x: Floats) -> None:
    for i in range(len(x)):
        for p in range(x.shape[1]):
            if columns[i, p] >= 0:
                x[i, p] = variables[unsigned(columns[i, p])] * sizes[i]


@kernel
def add_product(rows: Indices, columns: Indices, values: Floats, x: Floats, out: Floats) -> None:
    """Add a matrix in COO form times x."""
    for e in range(len(values)):
        out[unsigned(rows[e])] += values[e] * x[unsigned(columns[e])]


@kernel
def _weigh(multipliers: Floats, last: float, rows: Indices, factors: Floats, out: Floats) -> None:
    for k in range(len(rows)):
        for p in range(rows.shape[1]):
            row = rows[k, p]
            out[k, p] = (multipliers[unsigned(row)] if row < len(multipliers) else last) * factors[
                k, p
            ]


@kernel
def _scatter(
    values: Floats, outputs: Indices, sizes: Floats, factors: Floats, places: Places, out: Floats
) -> None:
    if values.shape != places.shape:
        raise ValueError("a function's result does not have the shape of its sparsity pattern")
    for e in range(len(values)):
        k, size = outputs[e], sizes[e]
        for p in range(values.shape[1]):
            out[places[e, p]] += values[e, p] * (size * factors[k, p])
