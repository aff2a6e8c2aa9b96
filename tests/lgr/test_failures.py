"""Failures explain themselves, and none kills the process."""

import signal
import time

import numpy as np
import pytest

import hyperarray as ha
import lgr
from lgr.ipopt.status import ADVICE
from problems import brachistochrone, bryson_denham


def failed(problem, **options):
    with pytest.warns(lgr.ConvergenceWarning) as caught:
        solution = lgr.solve(problem, **options)
    assert not solution.success and [w.filename for w in caught] == [__file__]
    assert solution.message in str(solution)
    return solution


@pytest.mark.parametrize("method", ["fused", "hd"])
def test_a_nan_is_traced_to_its_line(one_state, method):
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


def test_a_nan_in_an_event_names_its_inputs(one_state):
    events = {"root": lgr.Constraint(lambda e, s: np.sqrt(-e.final.x), upper=1)}
    assert "Event 'root' is NaN, with e.final.x = 1." in failed(one_state(events=events)).message


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        (
            "np.sqrt(u.u)",
            "The derivative of the rate of 'x' from dynamics in phase 'b' by 'u' is infinite at t = 0",
        ),
        (
            "u.u + abs(u.u) ** 1.5",
            "The second derivative of the rate of 'x' from dynamics in phase 'b' by 'u' and 'u'",
        ),
    ],
)
@pytest.mark.parametrize(
    "options", [{}, {"linear_solver": "mumps", "check_derivatives_for_naninf": "no"}]
)
def test_an_infinite_derivative_does_not_crash(python, rate, expected, options):
    result = python(f"""
        import numpy as np, lgr
        def phase(rate):
            return lgr.Phase(states={{"x": lgr.State(initial=0, final=1)}}, controls={{"u": lgr.Control()}},
                             dynamics=lambda t, y, u, s: {{"x": rate(u)}}, t0=0, tf=1)
        phases = {{"a": phase(lambda u: u.u), "b": phase(lambda u: {rate})}}
        print(lgr.solve(lgr.Problem(phases, objective=lambda e, s: 0), ipopt={options}).message)
    """)
    assert (
        result.returncode == 0
        and expected in result.stdout
        and "script.py, line 6" in result.stdout
    )


def test_a_nan_during_restoration_does_not_crash(python):
    result = python("""
        import numpy as np, lgr
        phase = lgr.Phase(states={"x": lgr.State(initial=1, final=-1, guess=1)}, controls={"u": lgr.Control(lower=-1, upper=1)},
                          dynamics=lambda t, y, u, s: {"x": 9 * u.u + np.log(y.x)}, t0=0, tf=1)
        solution = lgr.solve(lgr.Problem(phase, objective=lambda e, s: 0), ipopt={"start_with_resto": "yes"})
        print(solution.success, solution.message)
    """)
    assert (
        result.returncode == 0 and result.stdout.startswith("False") and "is NaN" in result.stdout
    )


def test_infeasibility_names_the_worst_constraints(one_state):
    path = {"corridor": lgr.Constraint(lambda t, y, u, s: u.u - np.sin(np.pi * t), lower=0.5)}
    solution = failed(one_state(u=lgr.Control(upper=1), phase={"path": path}))
    assert solution.status == lgr.Status.INFEASIBLE and len(solution.history) <= 3
    assert "path constraint 'corridor' at t = 0.5, by 0.5" in solution.message
    assert not solution.verify().ok


def test_unbounded(one_state):
    solution = failed(
        one_state(
            objective=lambda e, s: s.slack + e.integrals.cost, parameters={"slack": lgr.Parameter()}
        )
    )
    assert "unbounded" in solution.message and "parameter 'slack'" in solution.message


@pytest.mark.parametrize("free_end", [True, False])
def test_an_unbounded_control(one_state, free_end):
    problem = one_state(
        running=lambda t, y, u, s: u.u * t, x=lgr.State(initial=1, final=None if free_end else 2)
    )
    assert failed(problem, mesh=lgr.Mesh.uniform(2)).status == lgr.Status.UNBOUNDED


def test_too_few_degrees_of_freedom(one_state):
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


def test_the_users_iteration_limit_is_not_retried():
    solution = failed(brachistochrone.build(), ipopt={"max_iter": np.int64(2)})
    assert (solution.status, solution.iterations) == (lgr.Status.ITERATION_LIMIT, 2)
    assert np.isnan(solution.sensitivities["g"])


def test_a_merely_acceptable_point_is_no_success():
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


def test_every_status_has_a_next_step():
    assert set(ADVICE) == set(lgr.Status)
    assert all(status.advice.count(".") >= 2 for status in lgr.Status if status)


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


def test_a_linear_solver_that_is_absent():
    assert "linear solver" in failed(bryson_denham.build(), ipopt={"linear_solver": "ma57"}).message


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("direct", [True, False])
def test_an_exception_in_any_callback_arrives(one_state, order, direct, monkeypatch):
    if not direct:
        monkeypatch.setattr("lgr.ipopt.binding.library", lambda: None)

    def part(function, k):
        def users_own(x):
            if k == order and len(x) == 50 and x.max() > 0.5:
                raise ZeroDivisionError("mine")
            return function(x)

        return users_own

    cosh = ha.primitive(*map(part, (np.cosh, np.sinh, np.cosh), range(3)))
    with pytest.raises(ZeroDivisionError, match="mine") as caught:
        lgr.solve(one_state(running=lambda t, y, u, s: cosh(u.u), x=lgr.State(initial=1, final=2)))
    assert caught.traceback[-1].name == "users_own"


def test_ctrl_c_keeps_the_best_iterate(python):
    code = """
        import signal, time, numpy as np, lgr, hyperarray
        def slow(x):
            if len(x) == 50:
                print("running", flush=True)
                time.sleep(0.2)
            return np.cosh(x)
        cosh = hyperarray.primitive(np.cosh, np.sinh, slow)
        phase = lgr.Phase(states={"x": lgr.State(initial=0)}, controls={"u": lgr.Control(guess=30)}, t0=0, tf=1,
                          dynamics=lambda t, y, u, s: {"x": u.u}, integrals={"q": lgr.Integral(lambda t, y, u, s: cosh(u.u))})
        solution = lgr.solve(lgr.Problem(phase, objective=lambda e, s: e.integrals.q))
        print(solution.status.name, len(solution.history), 0 < solution.objective < 1.01 * np.cosh(30),
              signal.getsignal(signal.SIGINT) is signal.default_int_handler)
    """
    with python(code, wait=False) as process:
        process.stdout.readline()
        time.sleep(0.3)
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60)[0].splitlines()[-1] == "INTERRUPTED 1 True True"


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
