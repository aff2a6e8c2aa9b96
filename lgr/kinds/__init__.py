"""Kinds of problem that are solved as ordinary ones: each is restated, and its answer read back."""
