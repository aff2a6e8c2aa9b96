from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import lgr
import problems
from problems import airliner, reactor


@pytest.mark.parametrize("name", problems.EXAMPLES)
def test_optimum(name):
    module = import_module(f"problems.{name}")
    solution = lgr.solve(module.build())
    allowed = 1e-5 if name == "landing" else 2e-6  # Its controls end on a grid of their own.
    assert solution.success and solution.objective == pytest.approx(module.OPTIMUM, rel=allowed)
    assert set(solution.methods.values()) == {"fused"}


def vectorised(t, y, u, s):
    low, g, gas = y.h < 11_000, airliner.G, airliner.GAS
    temperature = np.where(low, 288.15 - 0.0065 * y.h, 216.65)
    pressure = np.where(
        low,
        101_325 * (temperature / 288.15) ** 5.25588,
        22_632.04 * np.exp(-g * (y.h - 11_000) / (gas * 216.65)),
    )
    density = pressure / (gas * temperature)
    force, lift = density * y.v**2 * 62.5, y.m * (g * np.cos(u.slope) + y.v * u.slope_rate)
    wave = 20 * np.maximum(y.v / np.sqrt(1.4 * gas * temperature) - 0.7, 0) ** 4
    thrust = 200e3 * (density / 1.225) ** 0.8
    surplus = thrust - force * (0.02 + wave) - 0.04 * lift**2 / force
    return {
        "h": y.v * np.sin(u.slope),
        "v": surplus / y.m - g * np.sin(u.slope),
        "m": -1.6e-5 * thrust,
    }


def test_the_airliner_for_one_point_is_the_vectorised_one():
    problem = airliner.build()
    other = replace(problem, phases=replace(problem.phases["phase"], dynamics=vectorised))
    ours, theirs = (lgr.solve(p, refine=False) for p in (problem, other))
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-9)
    assert ours.phase.outputs["mach"][-1] == pytest.approx(230 / 295.0695, rel=1e-5)


def test_unwrapped_it_is_told_to_wrap():
    problem = airliner.build()
    bare = replace(problem.phases["phase"], dynamics=airliner.dynamics.__wrapped__)
    with pytest.raises(ValueError) as caught:
        lgr.solve(replace(problem, phases=bare))
    assert "lgr.one_point" in str(caught.value) + str(getattr(caught.value, "__notes__", ""))


def test_the_reactors_optimum_by_the_maximum_principle():
    """H = (q - p) k1 a² - q k2 b is a parabola in exp(-2500 / T), whose top is the control."""

    def flow(t, z):
        a, b, p, q = z
        top = (q - p) * 4000 * a**2 / (2 * q * 620_000 * max(b, 1e-30))
        e = np.clip(top, np.exp(-2500 / 298), np.exp(-2500 / 398))
        k1, k2 = 4000 * e, 620_000 * e**2
        return -k1 * a**2, k1 * a**2 - k2 * b, 2 * (p - q) * k1 * a, q * k2

    def end(p):
        return solve_ivp(flow, (0, 1), [1, 0, p, 1], rtol=1e-11, atol=1e-13).y[:, -1]

    assert end(brentq(lambda p: end(p)[2], 0.8, 0.99))[1] == pytest.approx(
        reactor.OPTIMUM, rel=1e-7
    )
