"""`lift`."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

from .tables import scipy_adapters


def lift(interpolator: Any, *, features: int | None = None) -> Callable[..., Any]:
    """A SciPy interpolator or a fitted model, as a function that is also exact on hyper arrays.

    An interpolator's takes one argument per axis and has SciPy's values, outside the range too. A
    two-variable spline is evaluated point by point, like `ev`, and not on a grid.

    A model is an ONNX model or its path, a scikit-learn estimator or pipeline, or a PyTorch module.
    Its function maps (features, points), or a list of rows, to (outputs, points). Give `features`
    if the model does not tell their number. Either holds a copy of the data.
    """
    source = interpolator
    packages = {kind.__module__.partition(".")[0] for kind in type(source).__mro__}
    if isinstance(source, (str, os.PathLike)) or type(source).__name__ == "ModelProto":
        from .learned.onnx_files import from_onnx as read
    elif "torch" in packages:
        from .learned.pytorch import from_torch as read
    elif "sklearn" in packages:
        from .learned.estimators import from_estimator as read
    else:
        from .learned.function import Learned

        return source if isinstance(source, Learned) else scipy_adapters.lift_interpolator(source)
    if features is not None and (type(features) is not int or features < 1):
        raise ValueError(f"features must be a positive whole number, not {features!r:.60}.")
    found = read(source, features)
    if features not in (None, found.features):
        raise ValueError(f"features is {features}, but the model takes {found.features}.")
    return found


vars(scipy_adapters)["lift"] = lift  # The pickles of earlier releases look for it there.
