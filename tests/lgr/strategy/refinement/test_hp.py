import pytest

import lgr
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
