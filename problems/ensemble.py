"""One pair of controls for oscillators whose frequency is not known.

    minimise  E[(x² + y²) / 2 at t = 1] + 0.0005 ∫ |u|² dt
    x' = -k y + u[0],   y' = k x + u[1],   |u[i]| ≤ 3,   k uniform on [0, 2π]

It is after Phelps, Royset and Gong (2016). The cases are the nodes of a Gauss rule. No optimum is
published: this one was found with the members written out by hand.
"""

import numpy as np

import lgr

OPTIMUM = 0.00855023


def build(members: int = 16) -> lgr.Problem:
    phase = lgr.Phase(
        states={"x": lgr.State(initial=1), "y": lgr.State(initial=0)},
        controls={"u": lgr.Control(size=2, lower=-3, upper=3)},
        dynamics=lambda t, y, u, s: {"x": u.u[0] - s.k * y.y, "y": u.u[1] + s.k * y.x},
        integrals={"effort": lgr.Integral(lambda t, y, u, s: (u.u**2).sum(axis=0))},
        t0=0,
        tf=1,
    )
    one = lgr.Problem(
        phase,
        objective=lambda e, s: (e.final.x**2 + e.final.y**2) / 2 + 5e-4 * e.integrals.effort,
        parameters={"k": lgr.Parameter(value=np.pi)},
        name="Oscillators of unknown frequency",
    )
    nodes, weights = np.polynomial.legendre.leggauss(members)
    return lgr.scenarios(one, [{"k": np.pi * (1 + node)} for node in nodes], weights=weights)
