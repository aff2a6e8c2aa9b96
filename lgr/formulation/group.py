"""A group of variables, flattened to one row for each component."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..definition.checks import spread
from ..definition.variables import Variable
from ..support.arrays import Floats
from ..support.names import Names


class Group(Names):
    """The states or controls of a phase, or the parameters."""

    def __init__(self, variables: Mapping[str, Variable], kind: str) -> None:
        super().__init__({name: v.size for name, v in variables.items()}, kind)
        self.definitions = variables
        #: How many of them the user has stated. They come first.
        self.stated = sum(not variable.auxiliary for variable in variables.values())
        #: Shape (2, count).
        self.bounds = np.hstack([np.empty((2, 0)), *(v.bounds() for v in variables.values())])
        #: The user's own scales, and NaN where there is none.
        self.scales = np.full(self.count, np.nan)
        for name, variable in variables.items():
            if variable.scale is not None:
                self.scales[self.rows[name]] = spread(variable.scale, variable.size, name)

    def bounds_by_name(self) -> dict[str, Floats]:
        return {name: self.bounds[:, rows].copy() for name, rows in self.rows.items()}

    def components(self) -> list[tuple[str, int]]:
        """The variable and the component of each row."""
        return [(name, i) for name, size in self.sizes.items() for i in range(size or 1)]
