"""The hypersensitive problem: all the motion is in two thin layers at the ends of a long time.

    minimise  ∫ (x² + u²) / 2 dt   over [0, 10000]
    x' = u - x³,   from x = 1 to x = 1.5

The layers decouple, which gives the optimum in closed form.
"""

import lgr

OPTIMUM = 3.362056904943


def build(tf: float = 10000.0) -> lgr.Problem:
    phase = lgr.Phase(
        states={"x": lgr.State(initial=1, final=1.5, lower=-50, upper=50)},
        controls={"u": lgr.Control(lower=-50, upper=50)},
        dynamics=lambda t, y, u, s: {"x": -(y.x**3) + u.u},
        integrals={"cost": lgr.Integral(lambda t, y, u, s: 0.5 * (y.x**2 + u.u**2))},
        t0=0,
        tf=tf,
    )
    return lgr.Problem(phase, objective=lambda e, s: e.integrals.cost, name="Hypersensitive")
