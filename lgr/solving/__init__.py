"""What a user calls: `solve`, `transcribe`, `Solver` and `simulate`."""
