import numpy as np
import pytest

import lgr


def test_limits(one_state):
    with pytest.raises(lgr.ProblemError, match="limit of 5,000"):
        lgr.State(size=10**9)
    with pytest.raises(lgr.ProblemError, match="limit of 5,000"):
        one_state(x=lgr.State(size=4000), u=lgr.Control(size=4000))
    with pytest.raises(lgr.ProblemError, match="limit of 200,000,000"):
        lgr.solve(
            one_state(lambda t, y, u, s: -y.x, x=lgr.State(size=100)),
            mesh=lgr.Mesh.uniform(200_000),
        )


def test_a_mesh_beyond_the_memory_is_refused_and_refinement_stops_short_of_it(
    one_state, monkeypatch
):
    problem = one_state(running=lambda t, y, u, s: u.u**2 + (y.x - np.cos(200 * t)) ** 2)
    monkeypatch.setattr("lgr.support.caps.memory", lambda: 1.3e5)
    with pytest.raises(
        lgr.ProblemError, match=r"5,000 points would take over .* GB .* there is 0.00013 GB"
    ):
        lgr.solve(problem, mesh=lgr.Mesh.uniform(1000))
    with pytest.warns(lgr.ConvergenceWarning, match="GB"):
        solution = lgr.solve(problem, tolerance=1e-10)
    assert solution.status == lgr.Status.OUT_OF_MEMORY
    assert solution.history[-1].status == lgr.Status.SOLVED


def test_factors_beyond_the_memory_are_not_tried(one_state, monkeypatch):
    monkeypatch.setattr("lgr.optimisers.ldl.factors.entries_of", lambda _: 1e15)
    with pytest.warns(lgr.ConvergenceWarning, match=r"factors .* over 8e\+06 GB"):
        solution = lgr.solve(one_state(running=lambda t, y, u, s: u.u**2 + y.x**2))
    assert solution.status == lgr.Status.OUT_OF_MEMORY and len(solution.history) == 1
