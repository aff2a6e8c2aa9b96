"""Space station attitude control (Pietz, 2003): reach torque equilibrium with the least effort.

    minimise  1e-6 ∫ u·u dt   over [0, 1800]
    J w' = 3 n² C3 × J C3 - w × (J w + h) - u,   h' = u,   |h| ≤ 10000
    r' = (r rᵀ + I + [r]×) (w + n C2) / 2,   where C2 and C3 are columns of r's rotation
    at the end h = 0, and w' = r' = 0 without control

w is the angular velocity, r the Euler-Rodrigues vector and h the gyroscopes' momentum.
This is Betts's statement. The paper omits h(tf) = 0, prints r for the cross-product matrix
of r, and scales the cost by 1/2 in place of 1e-6.
"""

from typing import Any

import numpy as np

import lgr

OPTIMUM = 3.586883

J = np.array(
    [
        [2.80701911616e7, 4.822509936e5, -1.71675094448e7],
        [4.822509936e5, 9.5144639344e7, 6.02604448e4],
        [-1.71675094448e7, 6.02604448e4, 7.6594401336e7],
    ]
)
J_INVERSE = np.linalg.inv(J)
ORBITAL_RATE = np.radians(0.06511)
H_MAX = 10000.0
W0 = [-9.5380685844896e-6, -1.1363312657036e-3, 5.3472801108427e-6]
R0 = [2.9963689649816e-3, 1.5334477761054e-1, 3.8359805613992e-3]


def dot(a: Any, b: Any) -> Any:
    return np.sum(a * b, axis=0)


def cross(a: Any, b: Any) -> Any:
    return np.cross(a, b, axis=0)


def rates(w: Any, r: Any, h: Any, u: Any = 0.0) -> list[Any]:
    """The derivatives of w and r."""

    def column(k: int) -> Any:
        """Of the rotation matrix C = I + 2 ([r]x [r]x - [r]x) / (1 + r.r)."""
        unit = np.eye(3)[:, [k]]
        turn = cross(r, unit)
        return unit + 2 / (1 + dot(r, r)) * (cross(r, turn) - turn)

    C2, C3 = column(1), column(2)
    gravity_gradient = 3 * ORBITAL_RATE**2 * cross(C3, J @ C3)
    relative = w + ORBITAL_RATE * C2
    return [
        J_INVERSE @ (gravity_gradient - cross(w, J @ w + h) - u),
        0.5 * (r * dot(r, relative) + relative + cross(r, relative)),
    ]


def dynamics(t: Any, y: Any, u: Any, s: Any) -> dict[str, Any]:
    w_rate, r_rate = rates(y.w, y.r, y.h, u.u)
    return {"w": w_rate, "r": r_rate, "h": u.u}


def build() -> lgr.Problem:
    phase = lgr.Phase(
        states={
            "w": lgr.State(size=3, initial=W0, lower=-2e-3, upper=2e-3, unit="rad/s"),
            "r": lgr.State(size=3, initial=R0, lower=-1, upper=1),
            "h": lgr.State(size=3, initial=5000, final=0, lower=-15000, upper=15000, guess=5000),
        },
        controls={"u": lgr.Control(size=3, lower=-150, upper=150)},
        dynamics=dynamics,
        path={"momentum": lgr.Constraint(lambda t, y, u, s: dot(y.h, y.h), upper=H_MAX**2)},
        integrals={"effort": lgr.Integral(lambda t, y, u, s: dot(u.u, u.u))},
        t0=0,
        tf=1800,
    )
    return lgr.Problem(
        phase,
        objective=lambda e, s: 1e-6 * e.integrals.effort,
        events={"equilibrium": lgr.Constraint(lambda e, s: rates(*e.final), equal=0)},
        name="Space station attitude control",
    )
