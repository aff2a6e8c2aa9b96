"""The default method: for each function, the best one that can run it."""

from __future__ import annotations

import traceback
import warnings

import numpy as np

from ..arrays.base import TO_INTERPOLATOR
from ..errors import DerivativeError, DifferencesWarning, ModelError, raising_site
from ..functions.operation import Floats
from .differences import DifferenceEvaluator, ExactDifferences
from .fused import Fused
from .interface import Evaluator, Method
from .model import Model
from .seeded import HyperDualStep
from .sparsity import dense_sparsity, stack_sparsity

TO_SPARSE = (
    "scipy.sparse can take numbers that carry derivatives only in a product with a matrix, written "
    "with @. For anything else convert the matrix once, with toarray()."
)
TO_LIBRARY = (
    "{module} cannot take numbers that carry derivatives. Write the call in numpy, or wrap it in "
    "hyperarray.black_box, which keeps the rest of the function exact."
)


def _reason(error: Exception) -> str:
    """Why hyper arrays failed. Inside another library, the error's own advice is of no use."""
    modules = [str(f.f_globals.get("__name__")) for f, _ in traceback.walk_tb(error.__traceback__)]
    scipy = [".".join(name.split(".")[:2]) for name in modules if name.startswith("scipy.")]
    if scipy:
        known = {"scipy.interpolate": TO_INTERPOLATOR, "scipy.sparse": TO_SPARSE}
        return known.get(scipy[0], TO_LIBRARY.format(module=scipy[0]))
    if isinstance(error, DerivativeError):
        return str(error)
    return f"{type(error).__name__}: {error}. " + TO_LIBRARY.format(module="That call")


class Stack(Evaluator):
    """Evaluators of consecutive rows, as one."""

    def __init__(self, model: Model, blocks: list[Evaluator]) -> None:
        sparsity = stack_sparsity([(b.sparsity, b.model.outputs) for b in blocks])
        super().__init__(model, sparsity, Automatic.name)
        self.blocks = blocks

    @property
    def methods(self) -> dict[str, str]:
        return {name: method for block in self.blocks for name, method in block.methods.items()}

    def values(self, x: Floats) -> Floats:
        return np.concatenate([block.values(x) for block in self.blocks])

    def first(self, x: Floats) -> Floats:
        return np.concatenate([block.first(x) for block in self.blocks])

    def second(self, x: Floats) -> Floats:
        return np.concatenate([block.second(x) for block in self.blocks])


class Unrecorded(Evaluator):
    """Hyper-dual arrays, until the function takes a branch that they cannot follow."""

    def __init__(self, model: Model, step: float | None) -> None:
        super().__init__(model, dense_sparsity(model), HyperDualStep.name)
        self.step = step
        try:
            self.current = HyperDualStep().prepare(model)
        except Exception as error:
            self._fall_back(error)

    def _fall_back(self, error: Exception) -> None:
        self.method = ExactDifferences.name
        self.current = DifferenceEvaluator(self.model, self.sparsity, ExactDifferences(self.step))
        reason = _reason(error)
        text = f"{self.model.name} is differentiated by finite differences, which are less exact."
        if text in self.model.warned:
            return
        self.model.warned.add(text)
        if site := raising_site(error):
            warnings.warn_explicit(f"{text} At {site}: {reason}", DifferencesWarning, *site)
        else:
            warnings.warn(f"{text} The reason: {reason}", DifferencesWarning, stacklevel=2)

    def _evaluate(self, order: str, x: Floats) -> Floats:
        try:
            return np.asarray(getattr(self.current, order)(x))
        except Exception as error:
            if self.method == ExactDifferences.name:
                raise
            self.model(x)  # An error on floats too is the user's own.
            self._fall_back(error)
        return self._evaluate(order, x)

    def first(self, x: Floats) -> Floats:
        return self._evaluate("first", x)

    def second(self, x: Floats) -> Floats:
        return self._evaluate("second", x)


class Automatic(Method):
    """`fused`; else `hd`; else differences, with a warning that names the line at fault."""

    name = "auto"

    def prepare(self, model: Model) -> Evaluator:
        try:
            return Fused().prepare(model)
        except ModelError:
            if len(model.parts) == 1:
                raise
        except Exception:  # The model has run on floats, so the fault is the method's.
            pass
        if len(model.parts) == 1:
            return Unrecorded(model, self.step)
        return Stack(model, [self.prepare(part) for part in model.parts])
