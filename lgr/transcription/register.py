"""The numbering of an NLP's variables, or of its rows."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..support.arrays import Flags, Floats, Indices
from .grid import NONE


class Register:
    """Hands out consecutive numbers, for variables or for rows."""

    def __init__(self) -> None:
        self.count = 0
        self._fields: list[Floats] = []
        self._labels: list[tuple[Indices, Callable[..., str]]] = []

    def add(
        self,
        label: Callable[..., str],
        bounds: Floats | tuple[float, float],
        size: Floats | float,
        start: Floats | float = 0.0,
        where: Flags | bool = True,
    ) -> Indices:
        """Numbers in the broadcast shape of the arguments; `label` describes one by its index."""
        given = bounds[0], bounds[1], size, start, where
        fields = np.empty((len(given), *np.broadcast(*given).shape))
        fields[0], fields[1], fields[2], fields[3], fields[4] = given
        if where is True or fields[4].all():
            self._fields.append(fields[:4].reshape(4, -1))
            numbers = np.arange(self.count, self.count + fields[0].size).reshape(fields.shape[1:])
        else:
            wanted, numbers = fields[4] != 0, np.full(fields.shape[1:], NONE)
            self._fields.append(fields[:4, wanted])
            numbers[wanted] = np.arange(self.count, self.count + self._fields[-1].shape[1])
        self.count += self._fields[-1].shape[1]
        self._labels.append((numbers, label))
        return numbers

    def arrays(self) -> Floats:
        """The rows lower, upper, size and start, in the user's units."""
        self._fields = [np.concatenate(self._fields, axis=1)]
        return self._fields[0]

    def quantities(self) -> Indices:
        """The first number of each row that was added: a state's or a control's, or a lone one."""
        rows = (numbers.reshape(len(numbers), -1) for numbers, _ in self._labels if numbers.size)
        firsts = np.concatenate([numbers[:, 0] for numbers in rows])
        return firsts[firsts != NONE]

    def label(self, number: int) -> str:
        """What a number stands for, in the user's names."""
        for numbers, label in self._labels:
            for index in np.argwhere(numbers == number):
                return label(*index)
        raise IndexError(number)
