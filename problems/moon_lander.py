"""The moon lander: touch down softly on the least fuel.

    minimise  ∫ u dt,   tf free
    h' = v,   v' = u - g,   0 ≤ u ≤ 3,   from (h, v) = (10, -2) to (0, 0)

It falls freely and then brakes at full thrust. With V = sqrt((4 + 20 g)(3 - g) / 3), the
switch comes at (V - 2) / g and the cost is 3 V / (3 - g).
"""

import lgr

OPTIMUM = 68**0.5


def build(g: float = 1.5) -> lgr.Problem:
    phase = lgr.Phase(
        states={
            "h": lgr.State(initial=10, final=0, lower=0, upper=20),
            "v": lgr.State(initial=-2, final=0, lower=-10, upper=10),
        },
        controls={"u": lgr.Control(lower=0, upper=3)},
        dynamics=lambda t, y, u, s: {"h": y.v, "v": u.u - s.g},
        integrals={"fuel": lgr.Integral(lambda t, y, u, s: u.u)},
        t0=0,
        tf=None,
        time_guess=(0, 5),
    )
    return lgr.Problem(
        phase,
        objective=lambda e, s: e.integrals.fuel,
        parameters={"g": lgr.Parameter(value=g)},
        name="Moon lander",
    )
