"""A delayed state and a delayed control, under a mixed constraint.

    minimise  ∫ x² + u² dt   over 6 time units
    x'(t) = x(t - 1) u(t - 2),   x + u ≥ 0.3,   x = 1 and u = 0 before the start

The problem is Göllmann, Kern and Maurer's (2009), and the optimum is that in Betts's book.
"""

import lgr

OPTIMUM = 3.10812211


def build(tf: float = 6.0, floor: float = 0.3) -> lgr.Problem:
    phase = lgr.Phase(
        states={"x": lgr.State(initial=1)},
        controls={"u": lgr.Control()},
        delays={"old_x": lgr.Delay("x", 1), "old_u": lgr.Delay("u", 2, history=0)},
        dynamics=lambda t, y, u, s: {"x": y.old_x * y.old_u},
        path={"floor": lgr.Constraint(lambda t, y, u, s: y.x + u.u, lower=floor)},
        integrals={"cost": lgr.Integral(lambda t, y, u, s: y.x**2 + u.u**2)},
        t0=0,
        tf=tf,
    )
    return lgr.Problem(phase, objective=lambda e, s: e.integrals.cost, name="Two delays")
