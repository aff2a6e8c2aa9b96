"""What the user writes: immutable definitions that are checked when they are made."""
