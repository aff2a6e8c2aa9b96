"""When each control and constraint is at a bound."""
