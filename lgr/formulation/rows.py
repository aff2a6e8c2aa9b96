"""The rows of constraints and integrals, and their bounds."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hyperarray import Model

from ..definition.constraints import Bounded
from ..support.arrays import Floats
from ..support.names import Names


class Rows(Names):
    """Constraints or integrals, with the row counts that their functions turned out to have."""

    def __init__(self, items: Mapping[str, Bounded], models: list[Model], kind: str) -> None:
        pairs = list(zip(items.items(), models, strict=True))
        super().__init__({n: m.outputs if m.outputs > 1 else None for (n, _), m in pairs}, kind)
        bounds = (item.bounds(model.outputs, model.name) for (_, item), model in pairs)
        #: Shape (2, count).
        self.bounds = np.hstack([np.empty((2, 0)), *bounds])


class Waypoints(NamedTuple):
    """Path rows that are bounded at some times only, by `bounds` (2, rows, times)."""

    rows: slice
    times: Floats
    bounds: Floats
