"""What a derivative method is. A new method is one subclass of each class here."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ..functions.operation import Floats
from .model import Model
from .sparsity import Sparsity


class Evaluator(ABC):
    """A model's values and sparse derivatives. Every x has shape (n, N)."""

    #: If set, it pays to ask for this many points at a time: the results then stay in the cache.
    best_width: ClassVar[int | None] = None

    def __init__(self, model: Model, sparsity: Sparsity, method: str) -> None:
        self.model, self.sparsity, self.method = model, sparsity, method

    @property
    def methods(self) -> dict[str, str]:
        """The name of the method in use, by function."""
        return {part.name: self.method for part in self.model.parts}

    @property
    def numbers_per_point(self) -> int:
        """About how many floats an evaluation holds: a copy of a point for each pair of inputs."""
        copies = self.sparsity.pairs.shape[1] + len(self.model.varied)
        return copies * (len(self.model.sample) + self.model.outputs)

    def prepare(self, second_order: bool) -> None:  # noqa: B027
        """Do any set-up that `first` and, with `second_order`, `hessian` have put off."""

    def values(self, x: Floats) -> Floats:
        """Shape (m, N)."""
        return np.asarray(self.model(x))

    @abstractmethod
    def first(self, x: Floats) -> Floats:
        """One row for each entry of `sparsity.first`."""

    @cached_property
    def steady(self) -> NDArray[np.bool_]:
        """The entries of `sparsity.first` that are known not to change with the varied inputs."""
        return np.zeros(self.sparsity.first.shape[1], dtype=bool)

    def steady_first(self, x: Floats) -> Floats:
        """The `steady` rows of `first`."""
        return np.empty((0, x.shape[1]))

    def changing_first(self, x: Floats) -> Floats:
        """The other rows of `first`."""
        return self.first(x)

    @abstractmethod
    def second(self, x: Floats) -> Floats:
        """One row for each entry of `sparsity.second`."""

    def hessian(self, x: Floats, weights: Floats) -> Floats:
        """The Hessian of the outputs summed with `weights` (m, N), by `sparsity.pairs`."""
        return np.asarray(self._summing @ (weights[self.sparsity.second[0]] * self.second(x)))

    @cached_property
    def _summing(self) -> Any:
        from scipy.sparse import csr_array

        rows = self.sparsity.pair_of
        shape = self.sparsity.pairs.shape[1], len(rows)
        return csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), shape=shape)


class Method(ABC):
    """A way to differentiate pointwise functions. `step` is used by those that take one."""

    name: ClassVar[str]

    def __init__(self, step: float | None = None) -> None:
        if step is not None and not 0 < step < np.inf:
            raise ValueError(f"step must be positive and finite, not {step!r}.")
        self.step = step

    @abstractmethod
    def prepare(self, model: Model) -> Evaluator:
        """Do the work that is needed once, and find the sparsity."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}({'' if self.step is None else f'step={self.step}'})"
