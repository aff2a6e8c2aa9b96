"""Scalar functions with their derivatives, independent of any number type."""
