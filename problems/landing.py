"""A rocket lands in the least time, in six degrees of freedom, steered by its gimballed engine.

    minimise  tf
    m' = -α |T|,   r' = v,   v' = R(q) T / m - g e₃
    q' = q ⊗ (0, ω) / 2,   J ω' = -l e₃ × T
    T_min ≤ |T| ≤ T_max, with limits on the gimbal's angle, the glide slope, the tilt and |ω|

The model is that of Szmuk and Açıkmeşe (2018), with their nondimensional vehicle. The third axis
points up, and T and ω are in the body's axes. The initial state is our own. The optimum is
extrapolated from multiple shooting in CasADi on 200 and 400 stages, and is good to six digits.
"""

from typing import Any

import numpy as np

import lgr

OPTIMUM = 4.77434

ALPHA, INERTIA, ARM = 0.01, 0.01, 0.01
GIMBAL, GLIDE, TILT, TURN = np.radians([20, 20, 90, 60])
UP, UPRIGHT = np.array([[0.0], [0.0], [1.0]]), [1, 0, 0, 0]


def cross(a: Any, b: Any) -> Any:
    return np.cross(a, b, axis=0)


def square(vector: Any) -> Any:
    return (vector**2).sum(axis=0)


def dynamics(t: Any, y: Any, u: Any, s: Any) -> dict[str, Any]:
    scalar, axis = y.q[0], y.q[1:]
    force = u.thrust + 2 * cross(axis, scalar * u.thrust + cross(axis, u.thrust))
    spin = [-(axis * y.w).sum(axis=0), *(scalar * y.w + cross(axis, y.w))]
    return {
        "m": -ALPHA * np.sqrt(square(u.thrust)),
        "r": y.v,
        "v": force / y.m - UP,
        "q": np.stack(spin) / 2,
        "w": -ARM * cross(UP, u.thrust) / INERTIA,
    }


def build() -> lgr.Problem:
    limits = {
        "throttle": lgr.Constraint(lambda t, y, u, s: square(u.thrust), lower=0.3**2, upper=5**2),
        "gimbal": lgr.Constraint(
            lambda t, y, u, s: u.thrust[2] / np.sqrt(square(u.thrust)), lower=np.cos(GIMBAL)
        ),
        # The cone's apex is rounded, and lies just under the pad.
        "glide": lgr.Constraint(
            lambda t, y, u, s: y.r[2] - np.tan(GLIDE) * np.sqrt(square(y.r[:2]) + 1e-4), lower=-0.01
        ),
        "tilt": lgr.Constraint(lambda t, y, u, s: 1 - 2 * square(y.q[1:3]), lower=np.cos(TILT)),
        "turn": lgr.Constraint(lambda t, y, u, s: square(y.w), upper=TURN**2),
    }
    phase = lgr.Phase(
        states={
            "m": lgr.State(initial=2, lower=1),
            "r": lgr.State(size=3, initial=[4, 0, 4], final=0),
            "v": lgr.State(size=3, initial=[-2, 1, -0.5], final=[0, 0, -0.1]),
            "q": lgr.State(size=4, initial=UPRIGHT, guess=UPRIGHT),
            "w": lgr.State(size=3, initial=0),
        },
        controls={"thrust": lgr.Control(size=3, guess=[0, 0, 2])},
        dynamics=dynamics,
        path=limits,
        t0=0,
        tf=lgr.between(1, 10),
        time_guess=(0, 5),
    )
    # The engine cannot roll the rocket, so its last heading and rate of roll are left free.
    upright = lgr.Constraint(lambda e, s: [*e.final.q[1:3], *e.final.w[:2]], equal=0)
    return lgr.Problem(
        phase, objective=lambda e, s: e.tf, events={"upright": upright}, name="Landing in 6 DoF"
    )
