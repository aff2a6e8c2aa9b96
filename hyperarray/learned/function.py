"""What `lift` makes of a fitted model."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays.base import find_hyper, operand, stacked
from ..functions.operation import Floats

EXTRA = '"hyperlgr[learned]"'
#: From (features, points) to (outputs, points).
Layer = Callable[[Any], Any]


def required(module: str, package: str = EXTRA) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"lifting this model needs {module} ({error}): pip install {package}"
        ) from None


def samples(features: int, count: int = 5) -> Floats:
    """Points at which a reading of a model is compared with the model."""
    return np.random.default_rng(0).uniform(-1, 1, (features, count))


def agree(found: Floats, wanted: Floats, precision: float) -> bool:
    size = np.abs(np.nan_to_num(wanted, posinf=0, neginf=0)).max(initial=0.0)
    return found.shape == wanted.shape and np.allclose(
        found, wanted, precision, precision * size, True
    )


@dataclass(frozen=True, eq=False, repr=False)
class Learned:
    """Maps (features, points), or a list of rows, to (outputs, points)."""

    function: Layer
    features: int

    def __call__(self, rows: Any) -> Any:
        x = (
            operand(rows)
            if find_hyper(rows) is not None or not isinstance(rows, (list, tuple))
            else operand(stacked(rows))
        )
        if x.shape[:1] != (self.features,):
            raise ValueError(
                f"the model takes {self.features} feature(s), but got the shape {x.shape}. Give it "
                "(features, points), or a list with a row for each feature."
            )
        if x.ndim == 2:
            return self.function(x)
        if x.ndim == 1:
            return self.function(x[:, None])[:, 0]
        return np.stack([self(x[:, i]) for i in range(x.shape[1])], axis=1)

    def __repr__(self) -> str:
        return f"<lifted model of {self.features} feature(s)>"
