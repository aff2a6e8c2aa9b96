"""Bryson and Denham's problem: reverse a unit mass's velocity without passing x = limit.

    minimise  ∫ u² / 2 dt   over [0, 1]
    x' = v,   v' = u,   x ≤ limit
    from (x, v) = (0, 1) to (0, -1)

The state constraint is of second order. For a limit up to 1/6 the cost is 4 / (9 limit).
"""

import lgr

OPTIMUM = 4.0


def build(limit: float = 1 / 9) -> lgr.Problem:
    phase = lgr.Phase(
        states={
            "x": lgr.State(initial=0, final=0, lower=0, upper=limit),
            "v": lgr.State(initial=1, final=-1, lower=-10, upper=10),
        },
        controls={"u": lgr.Control(lower=-10, upper=5, guess=[-10, 0])},
        dynamics=lambda t, y, u, s: {"x": y.v, "v": u.u},
        integrals={"effort": lgr.Integral(lambda t, y, u, s: 0.5 * u.u**2)},
        t0=0,
        tf=1,
    )
    return lgr.Problem(phase, objective=lambda e, s: e.integrals.effort, name="Bryson-Denham")
