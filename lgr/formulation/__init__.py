"""What no mesh changes: the checked functions, the guess and the scaling."""
