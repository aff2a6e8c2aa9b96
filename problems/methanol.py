"""Methanol to hydrocarbons: five rate constants, fitted to samples of three concentrations.

    minimise  the sum of squares of c(t) less its samples,   over k1, ..., k5 ≥ 0
    c1' = q c2 - (2 k2 + k3 + k4) c1,   c2' = q (k2 c1 - c2) + k3 c1
    c3' = q (c2 + k5 c1) + k4 c1,   q = k1 c1 / ((k2 + k5) c1 + c2),   from c = (1, 0, 0)

The model, the data and the optimum are those of problem 13 in the COPS 3 collection.
"""

from typing import Any

import numpy as np

import lgr

OPTIMUM = 9.02229e-3

SAMPLES = np.array(
    [
        [0.050, 0.7085, 0.1621, 0.0811],
        [0.065, 0.5971, 0.1855, 0.0965],
        [0.080, 0.5537, 0.1989, 0.1198],
        [0.123, 0.3684, 0.2845, 0.1535],
        [0.233, 0.1712, 0.3491, 0.2097],
        [0.273, 0.1198, 0.3098, 0.2628],
        [0.354, 0.0747, 0.3576, 0.2467],
        [0.397, 0.0529, 0.3347, 0.2884],
        [0.418, 0.0415, 0.3388, 0.2757],
        [0.502, 0.0261, 0.3557, 0.3167],
        [0.553, 0.0208, 0.3483, 0.2954],
        [0.681, 0.0085, 0.3836, 0.2950],
        [0.750, 0.0053, 0.3611, 0.2937],
        [0.916, 0.0019, 0.3609, 0.2831],
        [0.937, 0.0018, 0.3485, 0.2846],
        [1.122, 0.0006, 0.3698, 0.2899],
    ]
)


def dynamics(t: Any, y: Any, u: Any, s: Any) -> dict[str, Any]:
    oxygenates, olefins, _ = y.c
    carbene = s.k1 * oxygenates / ((s.k2 + s.k5) * oxygenates + olefins)
    return {
        "c": [
            carbene * olefins - (2 * s.k2 + s.k3 + s.k4) * oxygenates,
            carbene * (s.k2 * oxygenates - olefins) + s.k3 * oxygenates,
            carbene * (olefins + s.k5 * oxygenates) + s.k4 * oxygenates,
        ]
    }


def build() -> lgr.Problem:
    phase = lgr.Phase(
        states={"c": lgr.State(size=3, initial=[1, 0, 0])},
        dynamics=dynamics,
        data={"samples": lgr.Data(lambda t, y, u, s: y.c, SAMPLES[:, 0], SAMPLES[:, 1:])},
        t0=0,
        tf=1.122,
    )
    return lgr.Problem(
        phase,
        objective=lambda e, s: e.misfits.samples,
        parameters={f"k{i}": lgr.Parameter(lower=0, guess=1) for i in range(1, 6)},
        name="Methanol to hydrocarbons",
    )
