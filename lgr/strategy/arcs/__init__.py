"""Exact switching times between bang-bang, singular and boundary arcs."""
