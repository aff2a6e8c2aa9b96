"""Controls on a grid of their own: flown first, then improved, with an honest estimate."""

from dataclasses import replace

import numpy as np
import pytest

import lgr
from lgr.strategy.refinement import control_grid
from lgr.strategy.search import Search
from problems import bryson_denham, moon_lander, slalom


@pytest.fixture
def at_once(monkeypatch):
    """The grid is taken up after the first mesh, with no arcs."""
    monkeypatch.setattr("lgr.strategy.loop.has_stalled", lambda *_: True)
    monkeypatch.setattr("lgr.strategy.arcs.trials.Trials.on_arcs", lambda *_: None)


def actions(solution):
    return [record.action for record in solution.history]


@pytest.mark.parametrize("tolerance", [1e-4, 1e-6])
@pytest.mark.parametrize("collocation", ["lgr", "flipped"])
@pytest.mark.parametrize("module", [bryson_denham, moon_lander, slalom], ids=lambda m: m.__name__)
def test_the_estimate_covers_what_is_left(at_once, module, collocation, tolerance):
    solution = lgr.solve(module.build(), tolerance=tolerance, collocation=collocation)
    assert (
        solution.success
        and control_grid.ACTION in actions(solution)
        and "knots" in solution.message
    )
    left, slack = solution.objective - module.OPTIMUM, 10 * tolerance * module.OPTIMUM
    assert -slack < left < slack and left < -solution.objective_error + slack / 10
    assert solution.verify().ok


def test_a_limit_on_the_controls_that_is_curved(at_once):
    """Least time to rest from a sideways drift, with the force in a disc. By symmetry it is 1-D."""
    phase = lgr.Phase(
        states={
            "r": lgr.State(size=2, initial=[3, 4], final=0),
            "v": lgr.State(size=2, initial=0, final=0),
        },
        controls={"a": lgr.Control(size=2, guess=0.1)},
        dynamics=lambda t, y, u, s: {"r": y.v, "v": u.a},
        path={"disc": lgr.Constraint(lambda t, y, u, s: (u.a**2).sum(axis=0), upper=1)},
        t0=0,
        tf=lgr.between(1, 20),
    )
    solution = lgr.solve(lgr.Problem(phase, objective=lambda e, s: e.tf))
    assert solution.success and solution.objective == pytest.approx(2 * 5**0.5, rel=1e-5)
    forces = solution.phase.at(np.linspace(0, solution.objective, 20_001)).controls["a"]
    assert np.linalg.norm(forces, axis=0).max() < 1 + 1e-5


def test_a_solve_that_is_cut_short_returns_the_best_that_can_be_flown(at_once):
    whole = lgr.solve(moon_lander.build())
    first = actions(whole).index("refine the controls")
    before = np.inf
    for passes in range(first, len(whole.history)):
        with pytest.warns(
            lgr.ConvergenceWarning, match="can be flown, though it may not be optimal"
        ):
            solution = lgr.solve(moon_lander.build(), max_passes=passes)
        report = solution.verify()
        assert max(report.interval_drift, report.violation) < 1e-4
        assert moon_lander.OPTIMUM * (1 - 1e-4) < solution.objective <= before
        before = solution.objective
    assert before < whole.history[first - 1].objective


def test_an_optimum_that_is_only_approached_by_chattering():
    """Bolza's example: no control attains the least cost, which is 1."""
    phase = lgr.Phase(
        states={"x": lgr.State(initial=0)},
        controls={"u": lgr.Control(lower=-1, upper=1, guess=0.3)},
        dynamics=lambda t, y, u, s: {"x": u.u},
        integrals={"J": lgr.Integral(lambda t, y, u, s: 1 + y.x**2 + 1e-3 * (1 - u.u**2))},
        t0=0,
        tf=1,
    )
    solution = lgr.solve(lgr.Problem(phase, objective=lambda e, s: e.integrals.J), tolerance=1e-5)
    assert solution.success and 1 - 1e-4 < solution.objective < 1 + 5e-4 and solution.verify().ok


def test_solving_again_and_gains(at_once):
    solver = lgr.Solver(bryson_denham.build())
    assert "knots" in solver.solve().message
    name = list(solver.problem.phases["phase"].states)[1]
    solution = solver.solve(initial={name: 1.05})
    assert solution.success and solution.objective == pytest.approx(2 * (1 + 1.05**3), rel=2e-5)
    np.testing.assert_allclose(solver.gains(0.9), [[-600, -40]], rtol=1e-3)


def test_a_guess_of_zero_at_which_no_control_acts():
    """Population transfer between three levels (Boscain, Sigalotti and Sugny, 2021)."""
    phase = lgr.Phase(
        states={"c": lgr.State(size=3, initial=[1, 0, 0], final=[0, 0, 1])},
        controls={"u": lgr.Control(size=2)},
        dynamics=lambda t, y, u, s: {
            "c": [-u.u[0] * y.c[1], u.u[0] * y.c[0] - u.u[1] * y.c[2], u.u[1] * y.c[1]]
        },
        integrals={"J": lgr.Integral(lambda t, y, u, s: (u.u**2).sum(axis=0))},
        t0=0,
        tf=1,
    )
    solution = lgr.solve(lgr.Problem(phase, objective=lambda e, s: e.integrals.J))
    assert solution.success and solution.objective == pytest.approx(3 * np.pi**2 / 4)


def test_a_slide_into_a_worse_optimum_is_not_called_solved(monkeypatch):
    """The parameter has two valleys, at -1 and 1, and each finer mesh is started in the worse."""
    phase = lgr.Phase(
        states={"x": lgr.State(initial=1)},
        controls={"u": lgr.Control()},
        dynamics=lambda t, y, u, s: {"x": u.u},
        integrals={"J": lgr.Integral(lambda t, y, u, s: y.x**2 + u.u**2)},
        t0=0,
        tf=10,
    )
    problem = lgr.Problem(
        phase,
        parameters={"p": lgr.Parameter(guess=-1)},
        objective=lambda e, s: e.integrals.J + (s.p**2 - 1) ** 2 * 9 + 3 * s.p - s.p**3 + 2,
    )
    run = Search.run

    def misled(search, plan):
        guess = replace(plan.guess, parameters=np.ones(1)) if search.history else plan.guess
        return run(search, replace(plan, guess=guess))

    monkeypatch.setattr(Search, "run", misled)
    with pytest.warns(lgr.ConvergenceWarning, match="worse optimum, of (5|4.9999)"):
        solution = lgr.solve(problem, tolerance=5e-10)
    assert solution.objective == pytest.approx(np.tanh(10), rel=1e-5)
    assert "can be flown" in solution.message
