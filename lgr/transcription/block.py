"""A pointwise function's place in the NLP: gathering its inputs and scattering its results."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from hyperarray import Evaluator
from hyperarray.functions.operation import Floats, Indices
from hyperarray.jit import kernel

from .layout import NONE


class Entries(NamedTuple):
    """Matrix coordinates, each of shape (entries, P), of which those `kept` exist."""

    rows: Indices
    columns: Indices
    kept: Any


class Block:
    """Adds `factors * f(inputs)` to some rows. It owns both its indices and its values.

    Parameters
    ----------
    columns, constants
        Shape (n, P): each input's variable, or NONE and then its value.
    sizes
        Shape (n,): what a scaled variable is multiplied by.
    rows, factors
        Shape (m, P). The factors include the rows' scaling.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        columns: Indices,
        constants: Floats,
        sizes: Floats,
        rows: Indices,
        factors: Floats,
    ) -> None:
        self.evaluator, self.columns, self.sizes, self.rows = evaluator, columns, sizes, rows
        self.factors = np.ascontiguousarray(factors)
        evaluator.model.sizes[:] = sizes
        #: The inputs in the user's units, at the point last gathered.
        self.x = np.ascontiguousarray(constants)
        first, pairs = evaluator.sparsity.first, evaluator.sparsity.pairs
        self._outputs = np.arange(len(rows)), np.ones(len(rows)), self.factors
        self._first = np.ascontiguousarray(first[0]), sizes[first[1]], self.factors
        ones = np.ones((1, columns.shape[1]))
        self._pairs = np.zeros(pairs.shape[1], np.intp), sizes[pairs].prod(axis=0), ones
        self._row_places = rows.astype(np.uint32)
        #: Set by the NLP: where each entry goes in the Jacobian's and the Hessian's values.
        self.jacobian_places = self.hessian_places = self._row_places

    def jacobian_entries(self) -> Entries:
        outputs, inputs = self.evaluator.sparsity.first
        columns = self.columns[inputs]
        return Entries(self.rows[outputs], columns, columns != NONE)

    def hessian_entries(self) -> Entries:
        a, b = self.columns[self.evaluator.sparsity.pairs]
        return Entries(np.maximum(a, b), np.minimum(a, b), (a != NONE) & (b != NONE))

    def gather(self, variables: Floats) -> None:
        _gather(variables, self.columns, self.sizes, self.x)

    def weights(self, multipliers: Floats) -> Floats:
        """Each output's weight in the Lagrangian, (m, P)."""
        return np.asarray(multipliers.take(self.rows) * self.factors)

    def add_values(self, out: Floats) -> None:
        values = np.ascontiguousarray(self.evaluator.values(self.x))
        _scatter(values, *self._outputs, self._row_places, out)

    def add_jacobian(self, out: Floats) -> None:
        values = np.ascontiguousarray(self.evaluator.first(self.x))
        _scatter(values, *self._first, self.jacobian_places, out)

    def add_hessian(self, multipliers: Floats, out: Floats) -> None:
        if len(self.hessian_places):
            values = self.evaluator.hessian(self.x, self.weights(multipliers))
            _scatter(np.ascontiguousarray(values), *self._pairs, self.hessian_places, out)


def merge(parts: list[Entries], width: int) -> tuple[Indices, Indices, list[Any]]:
    """The distinct coordinates of several sets of entries, and each entry's place among them.

    They are sorted by row and then column. An entry not kept has the place one past the end.
    """
    keys = np.concatenate([(p.rows * np.int64(width) + p.columns)[p.kept] for p in parts])
    order = np.argsort(keys, kind="stable")  # Merges the sorted runs in near-linear time.
    keys = keys[order]
    new = np.append(True, keys[1:] != keys[:-1])[: len(keys)]
    found = np.empty(len(keys), np.uint32)
    found[order] = np.cumsum(new) - 1
    distinct, places, start = keys[new], [], 0
    for part in parts:
        places.append(np.full(part.kept.shape, len(distinct), np.uint32))
        places[-1][part.kept] = found[start : (start := start + int(part.kept.sum()))]
    rows, columns = np.divmod(distinct, width)
    return rows, columns, places


@kernel
def _gather(variables: Floats, columns: Indices, sizes: Floats, x: Floats) -> None:
    for i in range(len(x)):
        for p in range(x.shape[1]):
            if columns[i, p] >= 0:
                x[i, p] = variables[np.uint64(columns[i, p])] * sizes[i]


@kernel
def _scatter(
    values: Floats, outputs: Indices, sizes: Floats, factors: Floats, places: Any, out: Floats
) -> None:
    if values.shape != places.shape:
        raise ValueError("a function's result does not have the shape of its sparsity pattern")
    for e in range(len(values)):
        k, size = outputs[e], sizes[e]
        for p in range(values.shape[1]):
            out[places[e, p]] += values[e, p] * (size * factors[k, p])
