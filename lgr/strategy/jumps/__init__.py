"""Solving a model that has jumps, corners or short events."""
