"""What the dynamics show of themselves: stiffness, invariants, angles, algebraic equations."""
