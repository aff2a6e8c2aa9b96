"""Delays, against published optima, closed forms and an integration by steps."""

import math
from dataclasses import replace

import numpy as np
import pytest

import lgr
from problems import retarded
from tests.lgr.kinds.verified import QUIET, solved


def lagging(
    delays, rate, tf, controls=None, cost=lambda t, y, u, s: 0, x=None, signals=None, **more
):
    phase = lgr.Phase(
        states={"x": x or lgr.State(initial=1)},
        controls=controls,
        delays=delays,
        dynamics=lambda *arguments: {"x": rate(*arguments)},
        integrals={"cost": lgr.Integral(cost)},
        t0=0,
        tf=tf,
        **more,
    )
    return lgr.Problem(phase, objective=lambda e, s: e.integrals.cost, signals=signals)


def decay(t, lag):
    """x' = -x(t - lag), with x = 1 before the start."""
    return sum((-np.maximum(t - (k - 1) * lag, 0)) ** k / math.factorial(k) for k in range(30))


def test_gollmann_kern_and_maurer(tmp_path):
    solved(retarded.build()).save(tmp_path / "delays.npz")
    solution = lgr.load(tmp_path / "delays.npz")
    assert solution.objective == pytest.approx(3.10812211, abs=1e-6)
    assert solution.verify(retarded.build()).ok and solution.plot(show=False).axes
    assert lgr.solve(retarded.build(), guess=solution, **QUIET).iterations < solution.iterations


def test_the_control_and_the_costate_of_their_free_problem():
    solution, t = solved(retarded.build(3, -9)), np.linspace(0.01, 0.99, 9)
    control = -np.sinh(1 - t) / np.cosh(1)
    assert solution.objective == pytest.approx(2 + np.tanh(1), abs=1e-8)
    np.testing.assert_allclose(solution.phase.at(t).controls["u"], control, atol=1e-6)
    np.testing.assert_allclose(solution.phase.at(t + 2).costates["x"], -2 * control, atol=1e-6)


def test_luus():
    phase = lgr.Phase(
        states={"x": lgr.State(size=2, initial=1)},
        controls={"u": lgr.Control()},
        delays={"old": lgr.Delay("x", 0.25)},
        dynamics=lambda t, y, u, s: {"x": [y.x[1], u.u - [10, 5] @ y.x - [2, 1] @ y.old]},
        integrals={
            "cost": lgr.Integral(lambda t, y, u, s: (10 * y.x[0] ** 2 + y.x[1] ** 2 + u.u**2) / 2)
        },
        t0=0,
        tf=5,
    )
    solution = solved(lgr.Problem(phase, objective=lambda e, s: e.integrals.cost))
    assert solution.objective == pytest.approx(2.52572, abs=1e-5)
    assert solution.phase.states["x"].shape == (2, len(solution.phase.time))


@pytest.mark.parametrize("run", [solved, lgr.simulate])
@pytest.mark.parametrize(("lag", "tf"), [(1, 4), (0.37, np.pi), (5, 2), (2, 2), (0.7, 1)])
def test_a_decay_has_its_closed_form(run, lag, tf):
    outputs = {"before": lambda t, y, u, s: y.old}
    solution = run(
        lagging({"old": lgr.Delay("x", lag)}, lambda t, y, u, s: -y.old, tf, outputs=outputs)
    )
    t = np.linspace(0, tf, 23)
    assert not solution.phase.controls and solution.verify().ok
    np.testing.assert_allclose(solution.phase.at(t).states["x"], decay(t, lag), atol=2e-6)
    np.testing.assert_allclose(
        solution.phase.at(t).outputs["before"], decay(t - lag, lag), atol=2e-6
    )


@pytest.mark.parametrize("run", [solved, lgr.simulate])
def test_several_lags_with_a_history_in_time(run):
    """exp(t) solves it."""
    delays = {
        n: lgr.Delay("x", lag, history=np.exp if lag < 0.5 else lambda t: math.exp(t))
        for n, lag in (("a", 0.3), ("b", 0.7), ("c", 0))
    }
    problem = lagging(delays, lambda t, y, u, s: y.a * np.exp(0.3) + y.b * np.exp(0.7) - y.c, 2.05)
    assert run(problem).phase.states["x"][-1] == pytest.approx(np.exp(2.05), rel=1e-6)


@pytest.mark.parametrize(
    "control",
    [
        {},
        {"hold": 7},
        {"hold": 2, "move": lgr.between(-0.2, 0.2), "initial": 0},
        {"rate": lgr.between(-1, 1), "initial": 0},
    ],
)
def test_the_solved_control_flies_in_a_simulation(control):
    problem = lagging(
        {
            "old": lgr.Delay("u", 0.5, history=lgr.Signal([-0.5, 0], [1, 0])),
            "was": lgr.Delay("x", 1),
        },
        lambda t, y, u, s: y.old - 0.5 * y.was + s.push,
        2.8,
        {"u": lgr.Control(lower=-1, upper=1, **control)},
        lambda t, y, u, s: y.x**2 + 0.3 * u.u**2,
        signals={"push": lgr.Signal([0, 1.3], [0.5, -0.2], method="previous")},
    )
    solution = solved(problem)
    flown = lgr.simulate(problem, controls={"u": lambda t: solution.phase.at(t).controls["u"]})
    assert flown.objective == pytest.approx(solution.objective, rel=1e-5)
    np.testing.assert_allclose(solution.phase.at([1, 2]).signals["push"], [0.5, -0.2])
    assert "move" not in control or np.abs(solution.phase.moves["u"]).max() == pytest.approx(0.2)


def test_ends_waypoints_limits_and_links_hold():
    path = {
        "gate": lgr.Constraint(lambda t, y, u, s: y.x, equal=[0.2, 0.6], at=[1, 1.7]),
        "wish": lgr.Constraint(lambda t, y, u, s: y.x, lower=5, at=[0.5], soft=1e-3),
        "cap": lgr.Constraint(lambda t, y, u, s: u.u, upper=0, soft=0.1),
    }
    one = lagging(
        {"old": lgr.Delay("x", 1)},
        lambda t, y, u, s: u.u - y.old,
        2.5,
        {"u": lgr.Control()},
        lambda t, y, u, s: u.u**2,
        path=path,
    )
    coast = lgr.Phase(
        states={"x": lgr.State(final=2)}, dynamics=lambda t, y, u, s: {"x": 1}, duration=1
    )
    problem = lgr.Problem(
        {"a": one.phases["phase"], "b": coast},
        links=[lgr.Link("a", "b", jump={"x": 0.25})],
        objective=lambda e, s: e.a.integrals.cost,
    )
    solution = solved(problem)
    phase = solution.phases["a"]
    np.testing.assert_allclose(
        phase.at([0, 1, 1.7, 2.5]).states["x"], [1, 0.2, 0.6, 0.75], atol=1e-6
    )
    assert phase.violations["wish"] == pytest.approx(5 - phase.at(0.5).states["x"])
    assert solution.phases["b"].tf == 3.5 and solution.penalty > 0


def test_a_solver_moves_the_window():
    problem = lagging({"old": lgr.Delay("x", 1)}, lambda t, y, u, s: -y.old, None, duration=2)
    solver = lgr.Solver(problem, **QUIET)
    for t0, x in ((0, 1), (0.3, 2)):
        assert solver.solve(t0=t0, initial={"x": x}).phase.states["x"][-1] == pytest.approx(
            x * decay(2, 1)
        )


@pytest.mark.parametrize(
    ("delays", "more", "words"),
    [
        (lambda: {"old": lgr.Delay("x", -1)}, {}, "lag of the delayed 'x'"),
        (lambda: {"old": lgr.Delay("z", 1)}, {}, "no variable 'z'"),
        (lambda: {"x": lgr.Delay("x", 1)}, {}, "name of a state"),
        (lambda: {"old": lgr.Delay("u", 1)}, {}, "history="),
        (lambda: {"old": lgr.Delay("x", 1, history=[1, 2])}, {}, "history of 'x'"),
        (
            lambda: {"old": lgr.Delay("x", 1)},
            {"tf": lgr.between(1, 3)},
            "'old' needs a phase with fixed",
        ),
        (
            lambda: {"old": lgr.Delay("x", 1), "b": lgr.Delay("x", 2**0.5)},
            {},
            "multiples of one step",
        ),
        (lambda: {"old": lgr.Delay("x", 1e-9)}, {}, "multiples of one step"),
        (
            lambda: {"old": lgr.Delay("x", 1)},
            {"controls": {"u": lgr.Control(values=[0, 1])}},
            "delay 'old'",
        ),
    ],
)
def test_wrong_input(delays, more, words):
    plain = lagging({}, lambda t, y, u, s: -y.old, 3, {"u": lgr.Control()})
    with pytest.raises(lgr.ProblemError, match=words):
        lgr.solve(replace(plain, phases=replace(plain.phases["phase"], delays=delays(), **more)))
