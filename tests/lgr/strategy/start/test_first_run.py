import numpy as np
import pytest

import lgr
from problems import brachistochrone, bryson_denham, goddard, hypersensitive, moon_lander


@pytest.mark.parametrize("points", [1, 2])
def test_a_mesh_with_no_feasible_point_is_recovered_from(points):
    """So few points cannot meet four end conditions with a wall between."""
    solution = lgr.solve(bryson_denham.build(), mesh=lgr.Mesh([0, 1], points))
    assert solution.objective == pytest.approx(4, rel=1e-5)
    assert solution.history[0].status != lgr.Status.SOLVED
    assert "retry" in solution.history[1].action
    assert solution.iterations == sum(record["iterations"] for record in solution.history)


def test_a_solution_is_a_guess_for_any_mesh():
    cold = lgr.solve(goddard.build(), mesh=lgr.Mesh.uniform(3), refine=False)
    warm = lgr.solve(
        goddard.build(), mesh={"coast": lgr.Mesh.uniform(7, 3)}, refine=False, guess=cold
    )
    assert [phase.mesh.size for phase in warm.phases.values()] == [15, 15, 21]
    assert warm.objective == pytest.approx(cold.objective) and warm.iterations < cold.iterations
    with pytest.raises(lgr.ProblemError, match="the guess has the phases 'boost'"):
        lgr.solve(moon_lander.build(), guess=cold)
    with pytest.raises(lgr.ProblemError, match="the guess has the states 'h', 'v'"):
        lgr.solve(hypersensitive.build(), guess=lgr.solve(moon_lander.build()))


def test_a_very_fine_mesh_is_reached_by_way_of_a_coarse_one():
    problem, mesh = brachistochrone.build(), lgr.Mesh(np.linspace(0, 1, 451) ** 1.2, 5)
    solution = lgr.solve(problem, mesh=mesh, refine=False)
    assert [record.points for record in solution.history] == [100, 2250]
    assert solution.success and [p.mesh for p in solution.phases.values()] == [mesh]
    assert solution.objective == pytest.approx(np.sqrt(np.pi / 32.174), rel=1e-6)
    for options in ({"guess": solution}, {"max_passes": 1}):
        direct = lgr.solve(problem, mesh=mesh, refine=False, **options)
        assert [record.points for record in direct.history] == [2250]
