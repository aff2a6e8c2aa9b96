"""numpy's functions on hyper arrays, written once for every number type."""

from ..arrays.base import DISPATCH
from . import branches, linalg, products, reductions, shapes
from .registry import FUNCTIONS, call_function
from .ufuncs import call_ufunc

__all__ = ["FUNCTIONS", "branches", "linalg", "products", "reductions", "shapes"]

DISPATCH.update(matmul=products.matmul, ufunc=call_ufunc, function=call_function)
