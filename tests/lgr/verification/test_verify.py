import numpy as np
import pytest

import lgr
from problems import moon_lander


def test_verify_finds_a_spoiled_control():
    solution = lgr.solve(moon_lander.build())
    report = solution.verify()
    assert report.ok and max(report.drift, report.violation, report.hamiltonian_variation) < 1e-7
    solution.phase.controls["u"][-10:] *= 0.99
    report = solution.verify()
    assert not report.ok and "state 'v'" in str(report)
    assert (
        report.drift > report.interval_drift == pytest.approx(report.interval_drifts["phase"].max())
    )
    assert not lgr.solve(moon_lander.build()).verify(moon_lander.build(g=1.6)).ok


def test_verify_finds_a_missed_end_condition(one_state):
    solution = lgr.solve(one_state(x=lgr.State(initial=1, final=2)))
    report = solution.verify(one_state(x=lgr.State(initial=1, final=2.1)))
    assert not report.ok and "final.x" in str(report)


def test_verify_accepts_an_unstable_problem_that_drifts(one_state):
    problem = one_state(
        lambda t, y, u, s: y.x + u.u,
        lambda t, y, u, s: y.x**2 + u.u**2,
        x=lgr.State(initial=1, final=0),
        phase={"tf": 300},
    )
    solution = lgr.solve(problem)
    assert solution.objective == pytest.approx(1 + np.sqrt(2), rel=1e-5)
    report = solution.verify()
    assert report.ok and report.drift > 1


def test_a_solution_of_another_problem_is_refused_by_name(one_state):
    solution = lgr.solve(one_state())
    other = {"integrals": {"fuel": lgr.Integral(lambda t, y, u, s: u.u)}}
    with pytest.raises(lgr.ProblemError, match="no integral 'fuel'"):
        solution.verify(one_state(phase=other, objective=lambda e, s: e.integrals.fuel))
    other = {"controls": {"u": lgr.Control(), "brake": lgr.Control()}}
    with pytest.raises(lgr.ProblemError, match="no control 'brake'"):
        solution.verify(one_state(phase=other))


def test_exact_arcs_with_few_points_pass(cart):
    """In Fuller's problem three points give the states exactly, but not the costates."""
    ends = {"x": (0, 0), "v": (1, 0), "u": lgr.Control(lower=-1, upper=1)}
    solution = lgr.solve(cart(lambda t, y, u, s: y.x**2, **ends, tf=3.5))
    assert solution.objective == pytest.approx(0.2683944, rel=1e-5) and solution.verify().ok
