"""Checking a solution by integration, independently of the collocation."""
