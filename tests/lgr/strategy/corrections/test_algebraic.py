"""Algebraic variables with steep equations, and with several roots."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import lgr

#: The equation, the rate, the initial value, the guess, and a bracket of the right root.
CASES = {
    "diode": (lambda x, z: 1e-12 * np.expm1(z / 0.025) - (x - z) / 1e3, lambda x, z: z - x, 5, None, (-1, 2)),
    "diode from its steep side": (lambda x, z: 1e-12 * np.expm1(z / 0.025) - (x - z) / 1e3, lambda x, z: z - x, 5, 5, (-1, 2)),
    "exponential": (lambda x, z: np.exp(z) + z - x, lambda x, z: -10 * z, 100, None, (-20, 20)),
    "saturating": (lambda x, z: np.arctan(30 * z) - x, lambda x, z: -x - z, 1.5, 3, (-99, 99)),
    "linkage": (lambda x, z: np.sin(z) - np.sin(x) / 2, lambda x, z: 3 + z, 1, 0.4, (-1.5, 1.5)),
    "linkage, elbow up": (lambda x, z: np.sin(z) - np.sin(x) / 2, lambda x, z: z, 1, 2.7, (1.6, 4.7)),
    "lower root": (lambda x, z: z**2 - 1 - x**2, lambda x, z: -z, 0, -0.2, (-99, 0)),
}  # fmt: skip


def stated(equation, rate, initial, guess, _):
    phase = lgr.Phase(
        states={"x": lgr.State(initial=initial)},
        algebraic={"z": lgr.Algebraic(lambda t, y, u, s: equation(y.x, y.z), guess=guess)},
        dynamics=lambda t, y, u, s: {"x": rate(y.x, y.z)},
        t0=0,
        tf=2,
    )
    return lgr.Problem(phase, objective=lambda e, s: e.final.x)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("run", [lgr.solve, lgr.simulate])
def test_against_a_bracketed_root(name, run):
    equation, rate, initial, _, bracket = CASES[name]

    def slope(t, x):
        return rate(x, brentq(lambda z: equation(x[0], z), *bracket, xtol=1e-14))

    exact = solve_ivp(slope, (0, 2), [initial], rtol=1e-10, atol=1e-12).y[0, -1]
    solution = run(stated(*CASES[name]))
    assert solution.success and solution.objective == pytest.approx(exact, rel=1e-5)
    assert run is lgr.simulate or solution.verify().ok


def test_verify_checks_the_equations():
    problem = stated(*CASES["linkage"])
    solution = lgr.solve(problem)
    wrong = replace(solution.phase, algebraic={"z": solution.phase.algebraic["z"] + 0.01})
    report = replace(solution, phases={"phase": wrong}).verify(problem)
    assert not report.ok and "the equation of z" in report.findings["violation"].what


def test_a_control_that_acts_through_a_steep_equation(one_state, solved):
    actuator = lgr.Algebraic(lambda t, y, u, s: np.sinh(8 * y.z) - np.sinh(8e-6 * u.u))
    problem = one_state(
        lambda t, y, u, s: y.z,
        lambda t, y, u, s: y.x**2 + (1e-6 * u.u) ** 2,
        u=lgr.Control(lower=-1e15, upper=1e15),
        phase={"algebraic": {"z": actuator}},
    )
    solved(problem, np.tanh(1))
