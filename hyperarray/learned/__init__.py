"""Fitted models as functions of our arrays."""
