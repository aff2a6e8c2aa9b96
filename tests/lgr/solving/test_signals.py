"""What a signal handler raises leaves the solve, wherever it lands."""

import os
import signal
import sys
import time

import numpy as np
import pytest

import hyperarray as ha
import lgr
from problems import bryson_denham

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such signals")


def time_out(*_):
    raise TimeoutError("too long")


@pytest.fixture
def alarm():
    """Sends a signal whose handler raises TimeoutError."""
    before = signal.signal(signal.SIGUSR1, time_out)
    yield lambda: signal.raise_signal(signal.SIGUSR1)
    assert signal.signal(signal.SIGUSR1, before) is time_out


@pytest.fixture
def ctrl_c():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: os.kill(os.getpid(), signal.SIGINT) or time.sleep(0.01)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


@pytest.fixture
def calling(one_state):
    """Makes a problem that takes many iterations, and calls a function in each."""

    def make(function):
        def curvature(x):
            if len(x) == 50:
                function()
            return np.cosh(x)

        cosh = ha.primitive(np.cosh, np.sinh, curvature)
        return one_state(running=lambda t, y, u, s: cosh(u.u), u=lgr.Control(guess=30))

    return make


def test_at_random_moments(python):
    """In a process of its own, which a lost exception can crash."""
    result = python("""
        import random, signal, time, lgr
        from problems import brachistochrone, bryson_denham
        fired, problem = [], bryson_denham.build()
        solver, draw = lgr.Solver(brachistochrone.build()), random.Random(0)
        def handler(*_):
            fired.append(draw.choice([TimeoutError, ValueError, SystemExit, KeyboardInterrupt])())
            raise fired[0]
        signal.signal(signal.SIGALRM, handler)
        for solve in (lambda: lgr.solve(problem, refine=False).verify(),
                      lambda: lgr.solve(problem, refine=False, ipopt={"linear_solver": "mumps"}),
                      lambda: str(solver.solve(final={"x": draw.uniform(1, 3)}))):
            solve(); began = time.perf_counter(); solve(); whole, raised = time.perf_counter() - began, 0
            while raised < 40:
                fired.clear()
                try:
                    signal.setitimer(signal.ITIMER_REAL, 1e-5 + whole * draw.random())
                    solve()
                    signal.setitimer(signal.ITIMER_REAL, 0)
                except BaseException as error:
                    raised += 1
                    assert fired == [error]
                else:
                    assert not fired
        assert signal.getsignal(signal.SIGALRM) is handler
        print(solver.solve(final={"x": 2}).objective)
    """)
    assert result.returncode == 0 and "Exception ignored" not in result.stderr, result.stderr
    assert float(result.stdout) == pytest.approx(0.31248013 * 2**0.5)


@pytest.mark.parametrize("direct", [True, False])
@pytest.mark.parametrize("name", ["jacobianstructure", "jacobian", "hessian", "intermediate"])
def test_inside_each_callback(name, direct, alarm, monkeypatch):
    from lgr.optimisers.ipopt.callbacks import Callbacks

    original, calls = getattr(Callbacks, name), []

    def interrupted(*args):
        calls.append(name)
        if len(calls) == 2:
            alarm()
        return original(*args)

    monkeypatch.setattr(Callbacks, name, interrupted)
    if not direct:
        monkeypatch.setattr("lgr.optimisers.ipopt.binding.library", lambda: None)
    with pytest.raises(TimeoutError, match="too long"):
        lgr.solve(bryson_denham.build(), ipopt={"max_iter": 50})
    assert len(calls) <= 3


@pytest.mark.parametrize(
    "entry",
    [
        lambda problem: lgr.solve(problem, refine=False),
        lambda problem: lgr.transcribe(problem, mesh=lgr.Mesh.uniform(2)),
        lambda problem: lgr.sweep(lambda: problem, [{}], executor="serial", refine=False),
        lgr.Solver,
    ],
)
def test_it_is_not_taken_for_the_models_refusal(entry, alarm, one_state):
    """Each of the model's first calls in turn, many of which are probes that may fail."""
    calls = []

    def rate(t, y, u, s):
        calls.append(t)
        if len(calls) == fatal:
            alarm()
        return u.u - y.x**2

    fatal = 0
    entry(one_state(rate))
    for fatal in range(1, len(calls) + 1):  # noqa: B007
        calls.clear()
        with pytest.raises(TimeoutError):
            entry(one_state(rate))


def test_the_model_may_catch_its_own_time_out(alarm, calling):
    def patient():
        try:
            alarm()
        except TimeoutError:
            caught.append(1)

    caught = []
    assert lgr.solve(calling(patient)).success and caught


def test_a_second_ctrl_c_raises(ctrl_c, calling):
    with pytest.raises(KeyboardInterrupt):
        lgr.solve(calling(lambda: ctrl_c() or ctrl_c()), ipopt={"max_iter": 50})


def test_ctrl_c_ends_a_loop_of_solves(ctrl_c, calling):
    pending = []
    solver = lgr.Solver(calling(lambda: pending and pending.pop()()))
    solver.solve()
    pending.append(ctrl_c)
    with pytest.raises(KeyboardInterrupt):
        solver.solve(tf=3)
    assert solver.solve(tf=2).objective == pytest.approx(2)
