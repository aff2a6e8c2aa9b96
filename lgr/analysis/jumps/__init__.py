"""Where a trajectory meets the jumps and corners of its model."""
