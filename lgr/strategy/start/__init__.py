"""Where a run starts from: guesses and multipliers."""
