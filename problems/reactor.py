"""A batch reactor: the temperature that makes the most of B in the reactions A → B → C.

    maximise  b(1)
    a' = -k1 a²,   b' = k1 a² - k2 b,   from a = 1 and b = 0
    k1 = 4000 exp(-2500 / T),   k2 = 620000 exp(-5000 / T),   298 ≤ T ≤ 398

Heat speeds up the loss of B more than its making, so the batch starts hot and cools. The problem is
Ray's (*Advanced Process Control*, 1981). The tests find its optimum by the maximum principle.
"""

from typing import Any

import numpy as np

import lgr

OPTIMUM = 0.61080292


def dynamics(t: Any, y: Any, u: Any, s: Any) -> dict[str, Any]:
    made = 4000 * np.exp(-2500 / u.T) * y.a**2
    lost = 620_000 * np.exp(-5000 / u.T) * y.b
    return {"a": -made, "b": made - lost}


def build() -> lgr.Problem:
    phase = lgr.Phase(
        states={"a": lgr.State(initial=1), "b": lgr.State(initial=0)},
        controls={"T": lgr.Control(lower=298, upper=398, unit="K")},
        dynamics=dynamics,
        t0=0,
        tf=1,
    )
    return lgr.Problem(phase, objective=lambda e, s: e.final.b, maximize=True, name="Batch reactor")
