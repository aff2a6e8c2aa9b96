"""Feedback gains against Riccati's equations."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import lgr

A, B = np.array([[0, 1.0], [-2, -0.3]]), np.array([[0.2, 0], [1, 0.5]])
Q, R, F = np.diag([3.0, 0.5]), np.diag([0.1, 0.4]), np.diag([2.0, 1])


def square(matrix, x):
    return (x * (matrix @ x)).sum(axis=0)


def regulator(start, tf, hold=None, wave=0.0):
    phase = lgr.Phase(
        states={"x": lgr.State(size=2, initial=start)},
        controls={"u": lgr.Control(size=2, hold=hold)},
        dynamics=lambda t, y, u, s: {"x": A @ y.x + (1 + wave * np.sin(t)) * (B @ u.u)},
        integrals={"cost": lgr.Integral(lambda t, y, u, s: square(Q, y.x) + square(R, u.u))},
        t0=0,
        tf=tf,
    )
    return lgr.Problem(phase, objective=lambda e, s: e.integrals.cost + square(F, e.final.x))


@pytest.mark.parametrize(("start", "tf", "options"), [
    ([1, 0], 3, {}),
    ([1, 0], 3, {"collocation": "flipped"}),
    ([0, 0], 60, {}),
    ([1, 0], 3, {"refine": False}),
])  # fmt: skip
def test_riccati(start, tf, options):
    def gain(t, P):
        return -np.linalg.solve(R, (1 + 0.5 * np.sin(t)) * B.T @ P)

    def riccati(t, p):
        P = p.reshape(2, 2)
        return -(A.T @ P + P @ A + Q - gain(t, P).T @ R @ gain(t, P)).ravel()

    cost = solve_ivp(riccati, (tf, 0), F.ravel(), rtol=1e-11, atol=1e-12, dense_output=True).sol
    solver, times = (
        lgr.Solver(regulator(start, tf, wave=0.5), **options),
        tf * np.array([0, 0.3, 0.537, 0.99, 1]),
    )
    solver.solve()
    np.testing.assert_allclose(
        solver.gains(times), [gain(t, cost(t).reshape(2, 2)) for t in times], atol=1e-4
    )
    assert solver.gains(1).shape == (2, 2)


def test_held_controls_have_the_discrete_gains():
    """Van Loan's exponential gives each hold's transition and cost."""
    joint = np.block([[A, B], [np.zeros((2, 4))]])
    weights = np.block([[Q, np.zeros((2, 2))], [np.zeros((2, 2)), R]])
    both = expm(0.5 * np.block([[-joint.T, weights], [np.zeros((4, 4)), joint]]))
    step, cost, P = both[4:6, 4:], both[4:, 4:].T @ both[:4, 4:], F
    solver = lgr.Solver(regulator([1, 0], 2, hold=4))
    solver.solve()
    for t in (1.5, 1.0, 0.5, 0.0):
        H = cost + step.T @ P @ step
        gain = -np.linalg.solve(H[2:, 2:], H[2:, :2])
        P = H[:2, :2] + H[:2, 2:] @ gain
        np.testing.assert_allclose(solver.gains(t), gain, atol=1e-6)
    assert not solver.gains(0.7).any()


def test_fixed_final_states(cart):
    solver = lgr.Solver(cart(lambda t, y, u, s: u.u**2, tf=4))
    solver.solve()
    for t in (0, 1.3, 3.9):
        np.testing.assert_allclose(solver.gains(t), [[-6 / (4 - t) ** 2, -4 / (4 - t)]], rtol=1e-5)
    with pytest.raises(lgr.SensitivityError):
        solver.gains(4)
    with pytest.raises(lgr.ProblemError, match="lies in no phase"):
        solver.gains(4.1)


def test_a_free_time_and_a_saturated_control(one_state):
    """With the cost of 1 + x² + u², H = 0 makes u = -sqrt(1 + x²), as far as it may."""
    problem = one_state(
        running=lambda t, y, u, s: 1 + y.x**2 + u.u**2,
        x=lgr.State(initial=2, final=0),
        u=lgr.Control(lower=-2),
        phase={"tf": lgr.between(0.1, 9)},
    )
    solver = lgr.Solver(problem)
    x = solver.solve().phase.at(0.6).states["x"]
    assert solver.gains([0.05, 0.6]).ravel() == pytest.approx([0, -x / np.hypot(1, x)], abs=1e-5)


def test_linked_phases():
    first = regulator([1, 0], 1).phases["phase"]
    second = lgr.Phase(
        states={"x": lgr.State(size=2)},
        controls=first.controls,
        dynamics=first.dynamics,
        integrals=first.integrals,
        tf=3,
    )
    linked = lgr.Problem(
        {"a": first, "b": second},
        links=[lgr.Link("a", "b")],
        objective=lambda e, s: e.a.integrals.cost + e.b.integrals.cost + square(F, e.b.final.x),
    )
    solvers = lgr.Solver(linked), lgr.Solver(regulator([1, 0], 3))
    assert all(solver.solve().success for solver in solvers)
    np.testing.assert_allclose(*(solver.gains([0.5, 1, 2]) for solver in solvers), atol=1e-5)


@pytest.mark.parametrize(("price", "horizon"), [(1e-4, 200), (1e-12, 20), (1, 1e4)])
@pytest.mark.parametrize("x", [1, 0, 1e-9])
def test_cheap_controls_and_long_horizons(cart, price, horizon, x):
    ends = {"x": lgr.State(initial=x), "v": lgr.State(initial=0)}
    solver = lgr.Solver(
        cart(lambda t, y, u, s: y.x**2 + price * u.u**2, **ends, u=lgr.Control(), tf=horizon)
    )
    assert solver.solve().success
    riccati = [[-(price**-0.5), -(2**0.5) * price**-0.25]]
    np.testing.assert_allclose(solver.gains([0, horizon / 4]), [riccati] * 2, rtol=1e-4)


@pytest.mark.parametrize("stated_as", ["bound", "constraint"])
@pytest.mark.parametrize("limited", ["x", "v"])
def test_no_gains_exist_on_a_limit_of_a_state(cart, stated_as, limited):
    ends, limit = (
        ({"x": (0, 0), "v": (1, -1)}, 1 / 9)
        if limited == "x"
        else ({"x": (0, 1), "v": (0, 0)}, 1.3)
    )
    if stated_as == "bound":
        ends[limited] = lgr.State(initial=ends[limited][0], final=ends[limited][1], upper=limit)
    else:
        ends["path"] = {"limit": lgr.Constraint(lambda t, y, u, s: y[limited], upper=limit)}
    solver = lgr.Solver(cart(lambda t, y, u, s: u.u**2, **ends, u=lgr.Control(), tf=1))
    assert solver.solve().success
    with pytest.raises(lgr.SensitivityError):
        solver.gains(0.5)
    np.testing.assert_allclose(solver.gains(0.9), [[-600, -40]], rtol=1e-4)  # -6 / τ², -4 / τ.
