"""Meshes, and the collocation rule on each of their intervals."""

from .intervals import Mesh

__all__ = ["Mesh"]
