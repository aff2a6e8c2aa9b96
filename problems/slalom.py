"""The quickest way past three round obstacles, at a constant speed.

    minimise  tf
    x' = cos ψ,   y' = sin ψ,   from (0, 0) to (10, 0)
    (x - a)² + (y - b)² ≥ r²   for each obstacle

Each way round the obstacles is a local optimum, and the guess chooses one: above the first, below
the second and above the third. That path is a taut string, whose length has a closed form.
"""

from itertools import pairwise
from typing import Any

import numpy as np

import lgr

#: Each has its centre, and a radius that is negative if it is passed below.
OBSTACLES = np.array([[2.5, -0.5, 1.0], [5.0, 0.6, -1.2], [7.5, -0.4, 0.8]])


def taut_length() -> float:
    """Straight tangents from each circle to the next, and the arcs between them."""
    length, headings = 0.0, []
    for before, after in pairwise(np.vstack([[0, 0, 0], OBSTACLES, [10, 0, 0]])):
        dx, dy, dr = after - before
        length += (straight := np.sqrt(dx**2 + dy**2 - dr**2))
        headings.append(np.arctan2(dy, dx) + np.arctan2(dr, straight))
    return float(length - np.diff(headings) @ OBSTACLES[:, 2])


OPTIMUM = taut_length()


def clearances(t: Any, y: Any, u: Any, s: Any) -> list[Any]:
    return [((y.x - a) ** 2 + (y.y - b) ** 2) / r**2 for a, b, r in OBSTACLES]


def build() -> lgr.Problem:
    phase = lgr.Phase(
        states={
            "x": lgr.State(initial=0, final=10),
            "y": lgr.State(initial=0, final=0, guess=[0, 0.7, -0.8, 0.6, 0]),
        },
        controls={"heading": lgr.Control(lower=-2, upper=2, unit="rad")},
        dynamics=lambda t, y, u, s: {"x": np.cos(u.heading), "y": np.sin(u.heading)},
        path={"clear": lgr.Constraint(clearances, lower=1)},
        t0=0,
        tf=lgr.between(10, 20),
    )
    return lgr.Problem(phase, objective=lambda e, s: e.tf, name="Slalom past three obstacles")
