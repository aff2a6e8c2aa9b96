"""Interpolated data with exact derivatives."""
