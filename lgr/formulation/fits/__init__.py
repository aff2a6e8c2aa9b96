"""Data to fit, and what they change in the start."""
