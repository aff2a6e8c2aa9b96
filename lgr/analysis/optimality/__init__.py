"""The tests that a converged run must pass."""
