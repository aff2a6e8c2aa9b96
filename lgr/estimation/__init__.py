"""Moving-horizon estimation, as a `Solver` of an ordinary problem."""

from .estimator import Estimate, Estimator

__all__ = ["Estimate", "Estimator"]
