import numpy as np
import pytest

import lgr
from lgr.results.status import ADVICE


@pytest.mark.parametrize("method", ["fused", "hd"])
def test_a_nan_is_traced_to_its_line(failed, one_state, method):
    def rate(t, y, u, s):
        harmless = np.where(t > 9, np.sqrt(-t - 1), 0)
        root = np.log(0.45 - t)
        return u.u + harmless + 2 * root

    solution = failed(one_state(rate), derivatives=method)
    assert solution.status == lgr.Status.INVALID_NUMBER and len(solution.history) == 1
    assert (
        "The rate of 'x' from dynamics is NaN at t = 0.472316, with x = 1, u = 0"
        in solution.message
    )
    assert "log(-0.0223157) at " in solution.message
    assert f"line {rate.__code__.co_firstlineno + 2}: root = np.log(0.45 - t)" in solution.message


def test_a_nan_in_an_event_names_its_inputs(failed, one_state):
    events = {"root": lgr.Constraint(lambda e, s: np.sqrt(-e.final.x), upper=1)}
    assert "Event 'root' is NaN, with e.final.x = 1." in failed(one_state(events=events)).message


def test_infeasibility_names_the_worst_constraints(failed, one_state):
    path = {"corridor": lgr.Constraint(lambda t, y, u, s: u.u - np.sin(np.pi * t), lower=0.5)}
    solution = failed(one_state(u=lgr.Control(upper=1), phase={"path": path}))
    assert solution.status == lgr.Status.INFEASIBLE and len(solution.history) <= 3
    assert "path constraint 'corridor' at t = 0.5, by 0.5" in solution.message
    assert not solution.verify().ok


def test_unbounded(failed, one_state):
    solution = failed(
        one_state(
            objective=lambda e, s: s.slack + e.integrals.cost, parameters={"slack": lgr.Parameter()}
        )
    )
    assert "unbounded" in solution.message and "parameter 'slack'" in solution.message


@pytest.mark.parametrize("free_end", [True, False])
def test_an_unbounded_control(failed, one_state, free_end):
    problem = one_state(
        running=lambda t, y, u, s: u.u * t, x=lgr.State(initial=1, final=None if free_end else 2)
    )
    assert failed(problem, mesh=lgr.Mesh.uniform(2)).status == lgr.Status.UNBOUNDED


def test_too_few_degrees_of_freedom(failed, one_state):
    problem = one_state(
        lambda t, y, u, s: y.x,
        x=lgr.State(initial=1, final=5),
        phase={"controls": {}, "integrals": {}},
        objective=lambda e, s: 0,
    )
    solution = failed(problem)
    assert (
        "degrees of freedom" in solution.message and "50 equalities and 49 free" in solution.message
    )


def test_every_status_has_a_next_step():
    assert set(ADVICE) == set(lgr.Status)
    assert all(status.advice.count(".") >= 2 for status in lgr.Status if status)
