"""Lotka-Volterra fishing: bring prey and predators to rest, with a fleet that is out or in port.

    minimise  ∫ (x - 1)² + (y - 1)² dt   over 12 time units
    x' = x - x y - 0.4 x w,   y' = -y + x y - 0.2 y w,   w is 0 or 1

The problem is from Sager's library mintOC, which gives 1.38276 for two switches, and 1.34408 for
the relaxation. That follows a singular arc, which only ever faster switching could approach.
"""

import lgr

OPTIMUM = 1.3827554


def build(switches: int | None = 2) -> lgr.Problem:
    phase = lgr.Phase(
        states={"prey": lgr.State(initial=0.5), "predators": lgr.State(initial=0.7)},
        controls={"fishing": lgr.Control(values=[0, 1], switches=switches)},
        dynamics=lambda t, y, u, s: {
            "prey": y.prey * (1 - y.predators - 0.4 * u.fishing),
            "predators": y.predators * (y.prey - 1 - 0.2 * u.fishing),
        },
        integrals={
            "gap": lgr.Integral(lambda t, y, u, s: (y.prey - 1) ** 2 + (y.predators - 1) ** 2)
        },
        t0=0,
        tf=12,
    )
    return lgr.Problem(phase, objective=lambda e, s: e.integrals.gap, name="Fishing")
