"""Going on from the last solution of a `Solver`."""
