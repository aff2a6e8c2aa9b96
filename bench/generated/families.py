"""Families of problems with one optimum, which is found here without collocation."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import least_squares, minimize_scalar

from .statement import Function, Quantity, Samples, Statement

Random = np.random.Generator
EXACT = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-13, "dense_output": True}


def _near_zero(random: Random) -> float:
    """Zero as it often arrives: exactly, or left over from a measurement or another solve."""
    return float(random.choice([0, 1, -1]) * 10 ** random.uniform(-15, -3))


def _system(random: Random) -> tuple[Any, Function, Any]:
    """A chain of lags with the control at its end: its matrix, its rates, and a start."""
    n = int(random.integers(1, 4))
    A = np.eye(n, k=1) - np.diag(random.random(n) * random.integers(2))
    start = np.array([random.normal() if random.random() < 0.3 else _near_zero(random) for _ in A])

    def rates(x: Any, u: Any, p: Any) -> list[Any]:
        return [A[i, i] * x[i] + following for i, following in enumerate([*x[1:], u[0]])]

    return A, rates, start


def _sizes(rows: Any) -> list[float]:
    return list(np.maximum(np.abs(np.atleast_2d(rows)).max(axis=1), 1e-3))


def riccati(random: Random) -> tuple[Callable[[Any], Statement], Any]:
    """A linear-quadratic regulator as a function of its initial state, and one such state."""
    (A, rates, first), horizon = _system(random), 10 ** random.uniform(0.2, 1.1)
    n, first[0] = len(A), random.uniform(0.5, 2)
    q, r = 10 ** random.uniform(-1, 1, n), 10 ** random.uniform(-2, 1)

    def backwards(t: float, flat: Any) -> Any:
        P = flat.reshape(n, n)
        return (np.outer(P[-1], P[-1]) / r - A.T @ P - P @ A - np.diag(q)).ravel()

    def running(x: Any, u: Any, p: Any) -> Any:
        return r * u[0] ** 2 + sum(weight * own**2 for weight, own in zip(q, x, strict=True))

    P = solve_ivp(backwards, (horizon, 0), np.zeros(n * n), **EXACT).y[:, -1].reshape(n, n)

    def from_state(start: Any) -> Statement:
        size = np.abs(start).max() * max(np.abs(P[-1]).sum() / r, 2)
        states = [Quantity(size, value) for value in start]
        return Statement(states, [Quantity(size)], rates, running, horizon, start @ P @ start)

    return from_state, first


def regulator(random: Random) -> Statement:
    from_state, start = riccati(random)
    return from_state(start)


def saturated(random: Random) -> Statement:
    """The least effort to reach a state, with the control on its limits for a part of the time.

    The costate is chosen first. It gives the control, and the target is where that leads.
    """
    (A, rates, start), horizon = _system(random), random.uniform(1, 5)
    final_costate, times = random.normal(size=len(A)), np.linspace(0, horizon, 40)
    wanted = np.array([(expm(A.T * (horizon - t)) @ final_costate)[-1] for t in times])
    limit = np.quantile(np.abs(wanted), random.uniform(0.4, 0.9))
    if np.ptp(wanted) < 0.2 * limit:  # It would be on its limit throughout, with no choice left.
        limit *= 2

    def forwards(t: float, z: Any) -> list[float]:
        u = np.clip(z[-1], -limit, limit)
        return [*rates(z[: len(A)], [u], []), u**2, *(-A.T @ z[-len(A) :])]

    first = [*start, 0.0, *expm(A.T * horizon) @ final_costate]
    path = solve_ivp(forwards, (0, horizon), first, **EXACT).sol(times)
    states = [
        Quantity(size, a, b)
        for size, a, b in zip(_sizes(path[: len(A)]), start, path[:, -1], strict=False)
    ]
    control = Quantity(limit, lower=-limit, upper=limit)
    return Statement(states, [control], rates, _effort, horizon, path[len(A), -1])


def _effort(x: Any, u: Any, p: Any) -> Any:
    return u[0] ** 2


def _cart(x: Any, u: Any, p: Any) -> list[Any]:
    return [x[1], u[0]]


def wall(random: Random) -> Statement:
    """Bryson and Denham's problem: turn back before a wall, which is touched or followed."""
    gap = random.uniform(0.05, 0.24)
    optimum = 8 / (9 * gap) if gap < 1 / 6 else 4 + 12 * (1 - 4 * gap) ** 2
    position = Quantity(gap, _near_zero(random) * 1e-4, 0.0, upper=gap)
    return Statement(
        [position, Quantity(1, 1, -1)], [Quantity(1 / gap)], _cart, _effort, 1.0, optimum
    )


def speed_limit(random: Random) -> Statement:
    """Cover a unit distance in a unit of time from rest to rest, cruising at the limit."""
    limit = random.uniform(1.1, 1.45)
    ramp = 1.5 * (1 - 1 / limit)
    speed = Quantity(limit, _near_zero(random) * 1e-4, 0.0, upper=limit)
    control, optimum = Quantity(2 * limit / ramp), 8 * limit**2 / (3 * ramp)
    return Statement([Quantity(1, 0, 1), speed], [control], _cart, _effort, 1.0, optimum)


def _stopping(random: Random) -> tuple[float, float, list[Quantity]]:
    x, v = random.uniform(0.5, 3), random.normal() if random.random() < 0.4 else _near_zero(random)
    return x, v, [Quantity(x + v**2, x, 0.0), Quantity(np.sqrt(x) + abs(v), v, 0.0)]


def least_time(random: Random) -> Statement:
    """Bring a cart to rest at the origin, with one switch of its force."""
    x, v, states = _stopping(random)
    side = np.sign(x + v * abs(v) / 2)
    optimum = side * v + 2 * np.sqrt(side * x + v**2 / 2)
    control = Quantity(1, lower=-1, upper=1)
    return Statement(states, [control], _cart, lambda x, u, p: 1.0, (0.1, 30.0), optimum)


def time_and_effort(random: Random) -> Statement:
    """The same with no limit on the force, and a price on time."""
    (x, v, states), price = _stopping(random), 10 ** random.uniform(-1, 1)
    v = abs(v)  # Towards the origin there might be two optima.
    states[1] = states[1]._replace(initial=v)

    def cost(T: float) -> float:
        return float(price * T + 12 * x**2 / T**3 + 12 * x * v / T**2 + 4 * v**2 / T)

    optimum = minimize_scalar(cost, bounds=(0.1, 60), options={"xatol": 1e-9}).fun
    control = Quantity(np.sqrt(price))
    return Statement(
        states, [control], _cart, lambda x, u, p: price + u[0] ** 2, (0.1, 60), optimum
    )


def _fit(
    random: Random, curve: Callable[..., Any], truth: Any, times: Any, noise: float
) -> dict[str, Any]:
    """Noisy samples of a closed form, with their least-squares fit."""
    values, known = (
        curve(times, *truth) + random.normal(0, noise, len(times)),
        random.random() < 0.5,
    )
    unit = noise if known else 1.0
    best = least_squares(
        lambda p: (curve(times, *p) - values) / unit,
        truth,
        "3-point",
        x_scale="jac",
        **dict.fromkeys(("xtol", "ftol", "gtol"), 1e-15),
    )
    variance = 1.0 if known else 2 * best.cost / (len(times) - len(truth))
    return {
        "controls": [],
        "running": None,
        "horizon": times[-1],
        "optimum": 2 * best.cost,
        "parameters": [Quantity(p, lower=0, guess=p * random.uniform(0.6, 1.5)) for p in truth],
        "samples": Samples(-1 % len(truth), times, values, noise if known else None),
        "estimates": best.x,
        "errors": np.sqrt(variance * np.diag(np.linalg.inv(best.jac.T @ best.jac))),
    }


def decay_fit(random: Random) -> Statement:
    """A dose is absorbed and cleared. The amounts may be kept from going below zero."""
    truth, lower = [random.uniform(1.5, 5), random.uniform(0.2, 0.6)], random.choice([0, -np.inf])
    times = np.linspace(0, 1, random.integers(12, 60))[1:] ** 2 * random.uniform(8, 30)

    def curve(t: Any, a: float, e: float) -> Any:
        return a / (a - e) * (np.exp(-e * t) - np.exp(-a * t))

    return Statement(
        states=[Quantity(1, 1.0, lower=lower), Quantity(1, 0.0, lower=lower)],
        rates=lambda x, u, p: [-p[0] * x[0], p[0] * x[0] - p[1] * x[1]],
        **_fit(random, curve, truth, times, 10 ** random.uniform(-4, -1.7)),
    )


def growth_fit(random: Random) -> Statement:
    """A culture grows by up to exp(14), and is measured with the same noise throughout."""
    rate, times = random.uniform(0.3, 1.4), np.linspace(0, 10, random.integers(12, 100))[1:]
    growth = np.exp(10 * rate)
    return Statement(
        states=[Quantity(growth, 1.0, lower=random.choice([0, -np.inf]), growth=growth)],
        rates=lambda x, u, p: [p[0] * x[0]],
        **_fit(random, lambda t, k: np.exp(k * t), [rate], times, 10 ** random.uniform(-1, 0)),
    )
