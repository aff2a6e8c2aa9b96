"""What to run next: the start, refinement, recovery, warm starts and progress."""
