"""Newton's method on the optimality conditions, for a start that is near their solution."""
