"""The sizes by which variables and rows are divided."""
