"""A symmetric indefinite factorisation with true inertia, for matrices that come in stages.

    analysis = analyse(size, rows, columns, stages)
    factors = Factors(analysis)
    inertia = factors.factor(values)      # None if the matrix is singular
    x = factors.solve(b)

It is multifrontal: each stage is one small dense front, in which 1x1 and 2x2 pivots are
chosen by a threshold test. A pivot that fails it is delayed to a later front.
"""

from .factors import Factors, FrontTooLarge, Inertia, OutOfMemory
from .ordering import minimum_fill, predicted_cost
from .symbolic import ANYWHERE, Analysis, analyse, joined

__all__ = [
    "ANYWHERE",
    "Analysis",
    "Factors",
    "FrontTooLarge",
    "Inertia",
    "OutOfMemory",
    "analyse",
    "joined",
    "minimum_fill",
    "predicted_cost",
]
