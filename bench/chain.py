"""A chain of coupled nonlinear oscillators: a problem of any size, for measurements."""

from typing import Any

import numpy as np

import lgr


def dynamics(t: Any, y: Any, u: Any, s: Any) -> dict[str, Any]:
    """The first mass is tied to a wall, and the last one is pushed."""
    stretch = np.concatenate([y.x[:1], np.diff(y.x, axis=0)])
    tension = stretch + 0.5 * stretch**3
    return {"x": y.v, "v": np.diff(np.concatenate([tension, u.force[None]]), axis=0) - 0.1 * y.v}


def build(masses: int = 50) -> lgr.Problem:
    def energy(t: Any, y: Any, u: Any, s: Any) -> Any:
        return np.sum(y.x**2 + y.v**2, axis=0) + u.force**2

    phase = lgr.Phase(
        states={
            "x": lgr.State(size=masses, initial=0.5 * np.sin(np.arange(1, masses + 1))),
            "v": lgr.State(size=masses, initial=0),
        },
        controls={"force": lgr.Control(lower=-1, upper=1)},
        dynamics=dynamics,
        integrals={"energy": lgr.Integral(energy)},
        t0=0,
        tf=5,
    )
    return lgr.Problem(phase, objective=lambda e, s: e.integrals.energy, name="Oscillator chain")
