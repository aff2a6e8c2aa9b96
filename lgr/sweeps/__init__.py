"""Many cases of one problem, for trade studies and Monte Carlo runs."""

from .driver import sweep

__all__ = ["sweep"]
