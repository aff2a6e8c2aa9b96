"""A home battery's day, which must repeat: an hourly schedule under a tariff of three steps.

    minimise  ∫ price(t) (P + 0.08 P²) dt   over 24 h
    E' = P,   0 ≤ E ≤ 10,   |P| ≤ 3,   E(24) = E(0),   E(22) ≥ 2

It must still hold 2 kWh at 22:00. Losses are a share of the squared power. The problem is made up.
With hourly steps it is a quadratic program, whose optimum is from SciPy's SLSQP.
"""

from typing import Any

import lgr
from hyperarray import Table

OPTIMUM = -1.23997311

#: Per kWh, from each of these hours on.
price = Table([0, 7, 17, 21], [0.10, 0.18, 0.30, 0.18], method="previous")
LOSS = 0.08


def spending(t: Any, y: Any, u: Any, s: Any) -> Any:
    return price(t) * (u.power + LOSS * u.power**2)


def build() -> lgr.Problem:
    phase = lgr.Phase(
        states={"charge": lgr.State(lower=0, upper=10, periodic=True, unit="kWh")},
        controls={"power": lgr.Control(lower=-3, upper=3, hold=24, unit="kW")},
        dynamics=lambda t, y, u, s: {"charge": u.power},
        path={"reserve": lgr.Constraint(lambda t, y, u, s: y.charge, lower=2, at=22)},
        integrals={"cost": lgr.Integral(spending)},
        t0=0,
        tf=24,
    )
    return lgr.Problem(phase, objective=lambda e, s: e.integrals.cost, name="Battery")
