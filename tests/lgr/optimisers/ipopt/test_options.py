import numpy as np
import pytest

import lgr
from problems import brachistochrone, bryson_denham


def test_the_users_iteration_limit_is_not_retried(failed):
    solution = failed(brachistochrone.build(), ipopt={"max_iter": np.int64(2)})
    assert (solution.status, solution.iterations) == (lgr.Status.ITERATION_LIMIT, 2)
    assert np.isnan(solution.sensitivities["g"])


def test_a_merely_acceptable_point_is_no_success(failed):
    loose = dict.fromkeys(
        ["acceptable_tol", "acceptable_constr_viol_tol", "acceptable_compl_inf_tol"], 1e3
    )
    solution = failed(brachistochrone.build(), refine=False, ipopt={"acceptable_iter": 1, **loose})
    assert solution.status == lgr.Status.ALMOST_SOLVED


def test_slow_progress_towards_the_users_tolerance_is_not_cut_off():
    # At so flat a minimum, Newton's method gains a digit only every second or third step.
    phase = lgr.Phase(
        states={"x": lgr.State(initial=0)},
        controls={"u": lgr.Control(guess=1)},
        dynamics=lambda t, y, u, s: {"x": 0},
        t0=0,
        tf=1,
        integrals={"cost": lgr.Integral(lambda t, y, u, s: u.u**20)},
    )
    problem = lgr.Problem(phase, objective=lambda e, s: e.integrals.cost)
    solution = lgr.solve(problem, refine=False, max_passes=1, ipopt={"tol": 1e-15})
    assert solution.success and abs(solution.objective) < 1e-13


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ipopt": {"max_itr": 5}}, "'max_itr'"),
        ({"ipopt": {"tol": -1}}, "'tol' with the value -1"),
        ({"ipopt": {"mu_strategy": "fast"}}, "'mu_strategy'(.|\n)*monotone"),
        ({"ipopt": {"tol": None}}, "'tol'"),
        ({"ipopt": ["tol"]}, "must be a dict"),
        ({"tolerance": 0}, "tolerance"),
        ({"tolerance": np.nan}, "tolerance"),
        ({"derivatives": "exact"}, "'fused'"),
        ({"mesh": 10}, r"lgr.Mesh.uniform\(10\)"),
        ({"mesh": {"climb": lgr.Mesh.uniform(2)}}, "no phase 'climb'"),
        ({"guess": {"x": 1}}, "must be a Solution"),
        ({"max_passes": 0}, "max_passes"),
    ],
)
def test_bad_options(options, message, capfd):
    with pytest.raises(lgr.ProblemError, match=message):
        lgr.solve(bryson_denham.build(), **options)
    assert capfd.readouterr().out == ""


def test_options_of_a_near_type_and_a_stray_options_file(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_iter 1\n")
    options = {
        "max_cpu_time": 60,
        "max_iter": 1e3,
        "tol": np.float64(1e-9),
        "honor_original_bounds": True,
    }
    assert lgr.solve(bryson_denham.build(), ipopt=options).success
    assert capfd.readouterr().out == ""


def test_a_linear_solver_that_is_absent(failed):
    assert "linear solver" in failed(bryson_denham.build(), ipopt={"linear_solver": "ma57"}).message
