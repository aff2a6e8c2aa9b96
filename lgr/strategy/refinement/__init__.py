"""Choosing the next mesh, and the knots of the controls."""
