"""ADOL-C as a derivative method, for the paper's AD column."""

from .library import Unavailable, load
from .method import AdolC

__all__ = ["AdolC", "Unavailable", "load"]
