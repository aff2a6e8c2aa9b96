"""Finding the jumps, corners and short events of a model."""
