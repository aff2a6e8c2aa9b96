import numpy as np
import pytest
from numpy.polynomial import legendre

import lgr
from bench.peers.growth import families
from bench.peers.growth.on_hyperlgr import problem
from lgr.strategy.refinement import hp
from problems import hypersensitive


def test_an_oversolved_mesh_is_thinned():
    solution = lgr.solve(hypersensitive.build(), mesh=lgr.Mesh.uniform(100, 6), tolerance=1e-7)
    assert solution.success and solution.phase.mesh.size < 400


@pytest.mark.parametrize(
    ("cap", "status"),
    [("max_passes", lgr.Status.PASS_LIMIT), ("max_points", lgr.Status.POINT_LIMIT)],
)
def test_caps(cap, status):
    with pytest.warns(lgr.ConvergenceWarning, match=f"`{cap}`(.|\n)*largest from t ="):
        solution = lgr.solve(hypersensitive.build(), **{cap: 1 if cap == "max_passes" else 60})
    assert (solution.success, solution.status) == (False, status)
    assert solution.error > 1e-6 and not solution.verify().ok


def test_the_model_is_recorded_once_for_all_meshes(one_state):
    kinds = []

    def rate(t, y, u, s):
        kinds.append(type(t).__name__)
        return u.u - 30 * y.x**3

    assert len(lgr.solve(one_state(rate), tolerance=1e-9).history) > 1
    assert kinds.count("Recorded") == 1


@pytest.mark.parametrize("seed", range(5))
def test_the_misfit_is_that_of_least_squares(seed):
    random = np.random.default_rng(seed)
    degree, values = int(random.integers(0, 12)), random.normal(size=(3, 40))
    sites = -np.cos(np.linspace(0, np.pi, 2 * degree + 3))
    own = values[:, 5 : 5 + len(sites)]
    fitted = legendre.legval(sites, legendre.legfit(sites, own.T, degree))
    found = hp._misfit(values, 5, sites, degree, np.empty((degree + 2, len(sites))))
    assert found == pytest.approx(np.abs(fitted - own).max(), rel=1e-9)


def test_points_that_hold_a_state_on_its_bound_are_not_taken_away():
    solution = lgr.solve(problem(families.cold_store(100)), tolerance=1e-6)
    assert solution.success and len(solution.history) > 3
    errors = [record.error for record in solution.history]
    assert errors == sorted(errors, reverse=True)
