"""Exact first and second derivatives of plain numpy code."""

from . import numpy_api as _numpy_api  # noqa: F401  (installs numpy's dispatch)
from .arrays.base import HyperArray
from .arrays.bicomplex import Bicomplex
from .arrays.hyperdual import HyperDual
from .custom import black_box, primitive
from .dense import derivatives
from .errors import DerivativeError, DifferencesWarning, ModelError, RecordingError
from .lifting import lift
from .methods import METHODS, as_method
from .methods.interface import Evaluator, Method
from .methods.model import Model
from .methods.sparsity import Sparsity
from .numpy_api.namespace import adapt
from .single import one_point
from .tables.table import Table

__all__ = [
    "METHODS",
    "Bicomplex",
    "DerivativeError",
    "DifferencesWarning",
    "Evaluator",
    "HyperArray",
    "HyperDual",
    "Method",
    "Model",
    "ModelError",
    "RecordingError",
    "Sparsity",
    "Table",
    "adapt",
    "as_method",
    "black_box",
    "derivatives",
    "lift",
    "one_point",
    "primitive",
]
