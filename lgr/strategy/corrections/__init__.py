"""Steps that solve again because a converged run has not yet solved the user's own problem."""
