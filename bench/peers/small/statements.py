"""The problems, in terms of a module `m` that has sin and cos, so that every tool can run them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np

GRAVITY = 9.81


class Statement(NamedTuple):
    """With a control's value at `rest`, the cost is the integral of |u - rest|².

    Without one, it is the largest first state at which the fourth is that of a circular orbit.
    A final value of NaN is free. `guess` has each state's last value, and each control's two.
    """

    rates: Callable[[Any, Any, Sequence[Any], Sequence[Any]], list[Any]]
    duration: float
    initial: Sequence[float]
    final: Sequence[float]
    bounds: dict[int, tuple[float, float]]
    controls: int
    limits: tuple[float, float]
    rest: float | None
    guess: tuple[Sequence[float], tuple[float, float]] | None = None

    def guesses(self) -> tuple[Sequence[float], tuple[float, float]]:
        return self.guess or (self.final, (self.rest or 0.0, self.rest or 0.0))

    def effort(self, u: Sequence[Any]) -> Any:
        first, *others = ((own - self.rest) ** 2 for own in u)
        return sum(others, first)

    def drifting(self) -> Iterator[Any]:
        """Initial states, each a little further from the first."""
        drift = np.zeros(len(self.initial))
        drift[:2] = 0.002, -0.001
        return (self.initial + k * drift for k in count())


def _cartpole(m: Any, t: Any, x: Sequence[Any], u: Sequence[Any]) -> list[Any]:
    """Kelly's (2017) cart of 1 kg, with 0.3 kg on a pole of 0.5 m."""
    (_, angle, speed, spin), bob, pole = x, 0.3, 0.5
    sin, cos = m.sin(angle), m.cos(angle)
    force, inertia = u[0] + bob * pole * sin * spin**2, 1 + bob * sin**2
    return [
        speed,
        spin,
        (force + bob * GRAVITY * cos * sin) / inertia,
        (force * cos + (1 + bob) * GRAVITY * sin) / (-pole * inertia),
    ]


def _quadrotor(m: Any, t: Any, x: Sequence[Any], u: Sequence[Any]) -> list[Any]:
    """Position, velocity, Euler's angles and the body's rates, under four thrusts."""
    velocity, (p, q, r), (front, left, back, right) = x[3:6], x[9:], u
    sin, cos = [m.sin(angle) for angle in x[6:9]], [m.cos(angle) for angle in x[6:9]]
    lift, yawing = front + left + back + right, (q * sin[0] + r * cos[0]) / cos[1]
    up = [
        cos[0] * sin[1] * cos[2] + sin[0] * sin[2],
        cos[0] * sin[1] * sin[2] - sin[0] * cos[2],
        cos[0] * cos[1],
    ]
    north, east, climb = (lift * axis - 0.1 * v for axis, v in zip(up, velocity, strict=True))
    angles = [p + yawing * sin[1], q * cos[0] - r * sin[0], yawing]
    spins = [20 * (left - right) - q * r, 20 * (back - front) + p * r, front - left + back - right]
    return [*velocity, north, east, climb - GRAVITY, *angles, *spins]


def _orbit(m: Any, t: Any, x: Sequence[Any], u: Sequence[Any]) -> list[Any]:
    """Bryson and Ho's orbit raising, steered by an angle."""
    (radius, _, radial, tangential), thrust = x, 0.1405 / (1 - 0.0749 * t)
    return [
        radial,
        tangential / radius,
        tangential * tangential / radius - 1 / (radius * radius) + thrust * m.sin(u[0]),
        thrust * m.cos(u[0]) - radial * tangential / radius,
    ]


STATEMENTS = {
    "cartpole": Statement(
        _cartpole, 2.0, [0] * 4, [1, np.pi, 0, 0], {0: (-2, 2)}, 1, (-20, 20), 0.0
    ),
    "quadrotor": Statement(
        _quadrotor,
        2.5,
        [0] * 12,
        [3, 2, 1, 0, 0, 0, 0, 0, 0.5, 0, 0, 0],
        {6: (-1.3, 1.3), 7: (-1.3, 1.3)},
        4,
        (0, 6),
        GRAVITY / 4,
    ),
    "orbit": Statement(
        _orbit,
        3.32,
        [1, 0, 0, 1],
        [np.nan, np.nan, 0, np.nan],
        {0: (0.5, 10)},
        1,
        (-7, 7),
        None,
        ([1.5, np.pi, 0, 0.8], (0, 6)),
    ),
}

# For solving again: our intervals and points, and a shooting method's stages. The accurate ones
# give the objective to about 1e-6, and the coarse ones have 40 values of the control.
MESHES = {
    ("cartpole", "accurate"): ((12, 8), 180),
    ("cartpole", "coarse"): ((8, 5), 40),
    ("quadrotor", "accurate"): ((4, 8), 60),
}
#: The intervals and points of the matrix models.
MATRIX_MESH = 10, 5


class MatrixModel(NamedTuple):
    """The cost is the integral of |u|². `arrays` are the model's constants."""

    controls: int
    initial: Any
    final: Any
    duration: float
    arrays: tuple[Any, ...]


def matrix_model(kind: str, size: int) -> MatrixModel:
    """A double integrator pushed by two tanh layers of a width, or a pendulum of so many links."""
    if kind == "network":
        draw = np.random.default_rng(0).normal
        layers = draw(size=(size, 6)) / 3, draw(size=(size, size)), 0.3 * draw(size=(4, size))
        weights = layers[0], layers[1] / size**0.5, layers[2] / size**0.5
        return MatrixModel(2, np.array([1.0, 1, 0, 0]), np.zeros(4), 3.0, weights)
    below = np.arange(size, 0.0, -1)  # The unit masses that each link carries.
    arrays = np.minimum.outer(below, below), GRAVITY * below
    return MatrixModel(size, np.zeros(2 * size), np.repeat([0.05, 0.0], size), 1.0, arrays)
