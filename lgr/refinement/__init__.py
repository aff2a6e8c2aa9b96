"""Choosing the next mesh."""
