"""Telling the user what a solve is doing, what it found, and why it failed."""
