"""The derivative methods, behind one interface."""

from __future__ import annotations

from collections.abc import Callable

from .automatic import Automatic
from .differences import ExactDifferences, OverestimatedDifferences
from .fused import Fused
from .interface import Method
from .seeded import BicomplexStep, HyperDualStep

METHODS: dict[str, Callable[..., Method]] = {
    method.name: method
    for method in (
        Automatic,
        Fused,
        HyperDualStep,
        BicomplexStep,
        ExactDifferences,
        OverestimatedDifferences,
    )
}


def as_method(method: str | Method, step: float | None = None) -> Method:
    """A method object, from its name or as it is."""
    if isinstance(method, Method):
        if step is not None:
            raise ValueError("give the step to the method object itself, or name the method.")
        return method
    if not isinstance(method, str) or method not in METHODS:
        raise ValueError(
            f"the derivative method must be one of {', '.join(map(repr, METHODS))} or a "
            f"hyperarray.Method, not {method!r}."
        )
    return METHODS[method](step)
