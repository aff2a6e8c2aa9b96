"""Large products, solves and elementwise layers, kept whole in a recording.

`tape` records them, and decides what stays whole. What the scalar graph needs of them is a `Block`:
one node with many results, which runs its `steps` on all planes and points at once.
"""
