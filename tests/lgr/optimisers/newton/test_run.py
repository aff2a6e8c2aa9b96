"""Newton's method accepts only what IPOPT would, and only at a minimum."""

import numpy as np
import pytest

import lgr

ON_IPOPT = {"ipopt": {"mu_strategy": "adaptive"}}


def methods(solution):
    return [record.method for record in solution.history]


@pytest.mark.parametrize("seed", range(6))
def test_it_finds_what_ipopt_does(one_state, seed):
    a, b, c, d = np.random.default_rng(seed).uniform(0.5, 1.5, 4)
    problem = one_state(
        lambda t, y, u, s: u.u - a * y.x**3,
        lambda t, y, u, s: (y.x - 2 * np.sin(3 * b * t)) ** 2 + u.u**2,
        u=lgr.Control(upper=0.1 * c),
        phase={"path": {"sum": lgr.Constraint(lambda t, y, u, s: u.u + y.x, lower=0.3 * d)}},
    )
    ours, theirs = (lgr.solve(problem, refine=False, **options) for options in ({}, ON_IPOPT))
    assert (methods(ours), methods(theirs)) == (["newton"], ["ipopt"])
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-7)
    np.testing.assert_allclose(ours.phase.costates["x"], theirs.phase.costates["x"], atol=1e-4)


def test_a_minimum_that_turns_into_a_saddle_is_left(one_state):
    problem = one_state(
        running=lambda t, y, u, s: u.u**2 + (s.p**2 - s.k) ** 2 + 1e-6 * s.p,
        parameters={"p": lgr.Parameter(), "k": lgr.Parameter(value=-0.1)},
    )
    solver = lgr.Solver(problem)
    assert solver.solve().parameters["p"] == pytest.approx(0, abs=1e-4)
    solution = solver.solve(parameters={"k": 0.25})
    assert abs(solution.parameters["p"]) == pytest.approx(0.5, abs=1e-4)


def test_a_row_of_fixed_values_is_still_checked(one_state):
    events = {"start": lgr.Constraint(lambda e, s: e.initial.x, upper=2)}
    solver = lgr.Solver(one_state(events=events), max_passes=3)
    assert solver.solve().success
    with pytest.warns(lgr.ConvergenceWarning):
        assert not solver.solve(initial={"x": 2.001}).success


def test_a_large_mesh_gets_it_only_when_it_is_solved_again(one_state, monkeypatch):
    monkeypatch.setattr("lgr.strategy.newton.NEW_MESH_POINTS", 10)
    solver = lgr.Solver(one_state(running=lambda t, y, u, s: u.u**2 + y.x**2), refine=False)
    first, second = solver.solve(), solver.solve(initial={"x": 1.1})
    assert (methods(first), methods(second)) == (["ipopt"], ["newton"])
    assert second.objective == pytest.approx(1.21 * np.tanh(1))
