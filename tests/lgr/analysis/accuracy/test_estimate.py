import dataclasses

import numpy as np
import pytest

import lgr
from problems import bryson_denham, hypersensitive


def test_the_estimate_sees_integrands(one_state):
    """The dynamics x' = u are exact on any mesh."""
    problem = one_state(running=lambda t, y, u, s: u.u**2 + 1 / (1e-4 + (t - 0.3) ** 2))
    exact = 100 * (np.arctan(70) + np.arctan(30))
    assert lgr.solve(problem, tolerance=1e-8).objective == pytest.approx(exact, rel=1e-7)


@pytest.mark.parametrize("as_path", [False, True])
def test_the_estimate_sees_constraints_between_points(as_path):
    problem = bryson_denham.build()
    if as_path:
        (phase,) = problem.phases.values()
        states = {**phase.states, "x": lgr.State(initial=0, final=0)}
        path = {"wall": lgr.Constraint(lambda t, y, u, s: y.x, upper=1 / 9)}
        problem = dataclasses.replace(
            problem, phases=dataclasses.replace(phase, states=states, path=path)
        )
    solution = lgr.solve(problem, tolerance=1e-7)
    assert solution.phase.at(np.linspace(0, 1, 5001)).states["x"].max() < (1 + 3e-7) / 9


def test_a_state_constraint_holds_at_the_final_time(one_state):
    path = {"ceiling": lgr.Constraint(lambda t, y, u, s: y.x, upper=2)}
    problem = one_state(
        u=lgr.Control(lower=-9, upper=9), phase={"path": path}, objective=lambda e, s: -e.final.x
    )
    assert lgr.solve(problem, mesh=lgr.Mesh.uniform(2), refine=False).objective == pytest.approx(-2)


def test_without_refinement_the_error_is_still_reported():
    solution = lgr.solve(hypersensitive.build(), refine=False)
    assert solution.success and solution.error > 1 and len(solution.history) == 1
    assert not solution.verify().ok


def test_an_obstacle_that_ends_at_a_collocation_point(one_state):
    """x = t passes through (0.599, 0.601), and at the mesh's break it is a rounding error inside."""
    clear = lgr.Constraint(lambda t, y, u, s: ((y.x - 0.6) / 1e-3) ** 2, lower=1)
    problem = one_state(
        x=lgr.State(initial=0, guess=[0, 1]),
        u=lgr.Control(lower=1, upper=1),
        phase={"path": {"clear": clear}},
    )
    solution = lgr.solve(problem, mesh=lgr.Mesh([0, 0.601 - 1e-15, 1], 3), refine=False)
    assert solution.success and solution.error > 0.1
