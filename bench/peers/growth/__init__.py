"""Families of large problems, each tool's way to solve them, and the table of their growth."""
