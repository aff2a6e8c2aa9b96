"""How a solution changes with what its problem fixes, and with a disturbance on the way."""

from .derivatives import Derivatives

__all__ = ["Derivatives"]
