"""A set of data with the function that it measures."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from hyperarray import Evaluator, Method, Model

from ...definition.data import Data
from ...errors import ProblemError
from ...support.arrays import Floats, Numbers, finite

# Exact data leave no misfit, so its size is at least this share of that of a model of zero.
LEAST_MISFIT = 1e-4
# A size needs no more samples than this.
ENOUGH = 500


class Fit:
    """The samples that have a value, sorted by time. `values` and `weights` are (rows, samples)."""

    def __init__(self, data: Data, model: Model, method: Method) -> None:
        self.data, self.model, self.method = data, model, method
        values, weights, times = np.atleast_2d(data.values), data.weights(), np.asarray(data.times)
        if len(values) != model.outputs:
            raise ProblemError(
                f"{model.name} returns {model.outputs} row(s), but its values have {len(values)}. "
                "Give a row of values for each, or return only what was measured."
            )
        order = np.argsort(times, kind="stable")
        order = order[weights[:, order].any(axis=0)]
        self.times, self.weights = times[order], weights[:, order]
        self.values = np.nan_to_num(values[:, order])

    @cached_property
    def term(self) -> Model:
        """A sample's term of the misfit, from the phase's inputs, the values and the weights."""
        model, rows = self.model, self.model.outputs
        width, count = model.sample.shape

        def term(x: Numbers) -> Numbers:
            residuals = (model(x[:width]) - x[width : width + rows]) * x[width + rows :]
            return (residuals * residuals).sum(axis=0, keepdims=True)

        sample = np.vstack([model.sample, np.full((2 * rows, count), 0.5)])
        return Model(term, sample, model.varied, model.name)

    @cached_property
    def squares(self) -> Evaluator:
        return self.method.prepare(self.term)

    @cached_property
    def evaluator(self) -> Evaluator:
        return self.method.prepare(self.model)

    @property
    def some(self) -> slice:
        return slice(None, None, len(self.times) // ENOUGH + 1)

    def size(self, x: Floats) -> float:
        """The misfit's typical size, from the inputs at `some` of the samples."""
        values, weights = self.values[:, self.some], self.weights[:, self.some]
        residuals = finite((self.model(x) - values) * weights)
        size = max((residuals**2).sum(), LEAST_MISFIT * ((values * weights) ** 2).sum())
        return float(size * len(self.times) / x.shape[1])
