import signal
import time

import numpy as np
import pytest

import hyperarray as ha
import lgr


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
        solution = lgr.solve(lgr.Problem(phase, objective=lambda e, s: 0), ipopt={"start_with_resto": "yes"}, max_passes=2)
        print(solution.success, solution.message)
    """)
    assert (
        result.returncode == 0 and result.stdout.startswith("False") and "is NaN" in result.stdout
    )


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("direct", [True, False])
def test_an_exception_in_any_callback_arrives(one_state, order, direct, monkeypatch):
    if not direct:
        monkeypatch.setattr("lgr.optimisers.ipopt.binding.library", lambda: None)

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
        signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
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
