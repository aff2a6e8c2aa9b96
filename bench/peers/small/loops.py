"""Two predictive control loops, in terms of a module `m` that has exp.

The fed-batch reactor is that of do-mpc's examples, and the stirred tank that of acados's.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

INF = np.inf
#: The Radau points on each step.
POINTS = 3


class Loop(NamedTuple):
    """The controls are held on `holds` steps. The bounds are (lower, upper) by variable."""

    rates: Callable[[Any, Sequence[Any], Sequence[Any]], list[Any]]
    initial: Sequence[float]
    state_bounds: Sequence[tuple[float, float]]
    control_bounds: Sequence[tuple[float, float]]
    step: float
    holds: int

    def plant(self, x: Any, u: Any) -> Any:
        """The state after one step."""
        flight = solve_ivp(
            lambda t, y: self.rates(np, y, u), (0, self.step), x, "DOP853", rtol=1e-9, atol=1e-11
        )
        return flight.y[:, -1]


def _fed_batch(m: Any, x: Sequence[Any], u: Sequence[Any]) -> list[Any]:
    (cells, food, product, volume), (feed,) = x, u
    growth, dilution = 0.02 * food / (0.05 + food + food**2 / 5), feed / volume
    return [
        (growth - dilution) * cells,
        dilution * (200 - food) - (growth / 0.5 + 0.004 / 1.2) * cells,
        0.004 * cells - dilution * product,
        feed,
    ]


def _tank(m: Any, x: Sequence[Any], u: Sequence[Any]) -> list[Any]:
    (concentration, temperature, level), (coolant, outflow), area = x, u, np.pi * 0.219**2
    reaction = 7.2e10 * m.exp(-8750 / temperature) * concentration
    dilution, cooling = 0.1 / (area * (level + 1e-5)), 2 * 54.94 / (0.219 * 239)
    return [
        dilution * (1 - concentration) - reaction,
        dilution * (350 - temperature) + 5e4 / 239 * reaction + cooling * (coolant - temperature),
        (0.1 - outflow) / area,
    ]


#: The tank's steady states and controls, of which the second are wanted on steps 33 to 65.
STEADY = np.array([[0.878, 324.5, 0.659, 300, 0.1], [0.7, 337, 0.75, 305, 0.1]])
CHANGES, CYCLE = (33, 66), 100
TERMINAL = np.array(
    [
        [0.592981953, -8.40033347e-4, -1.54536980e-2],
        [-8.40033347e-4, 7.75225208e-6, 2.30677411e-5],
        [-1.54536980e-2, 2.30677411e-5, 2.59450075],
    ]
)
LOOPS = {
    # The cost is the sum of the squared moves, less that of the product at the ends of the steps.
    "fed-batch": Loop(
        _fed_batch, [1, 0.5, 0, 120], [(0, 3.7), (-0.01, INF), (0, 3), (0, INF)], [(0, 0.2)], 1, 20
    ),
    "tank": Loop(
        _tank,
        STEADY[0, :3] * [0.05, 0.75, 0.5],
        [(-INF, INF)] * 3,
        [(285, 315), (0.085, 0.115)],
        0.25,
        10,
    ),
}


def reference(steps: Any) -> Any:
    """The tank's on some steps, (5, steps)."""
    return STEADY[np.searchsorted(CHANGES, steps % CYCLE, "right") % 2].T


def tracking(values: Sequence[Any], wanted: Any) -> Any:
    """The tank's integrand, of its states and controls."""
    return sum(((own - wanted[i]) / STEADY[0, i]) ** 2 for i, own in enumerate(values))


def terminal(x: Sequence[Any], wanted: Any) -> Any:
    gaps = [own - wanted[i] for i, own in enumerate(x)]
    return sum(a * b * TERMINAL[i, j] for i, a in enumerate(gaps) for j, b in enumerate(gaps))


def closed_loop(name: str, controller: Callable[..., Any], steps: int) -> list[tuple[Any, ...]]:
    """For each step the controller's processor time, its objective and controls, and the state."""
    own, log = LOOPS[name], []
    x, u = np.array(own.initial), np.zeros(len(own.control_bounds))
    for k in range(steps):
        start = time.process_time()
        objective, u = controller(k, x, u)
        log.append((time.process_time() - start, objective, u, x))
        x = own.plant(x, u)
    return log
