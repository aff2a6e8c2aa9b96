"""How far a result is from the solution of the continuous problem."""
