"""What a predictive controller needs of a `Solver`: signals, moves, bounds, data and a deadline."""

import pickle

import numpy as np
import pytest

import lgr
from bench.peers.small import loops
from bench.peers.small.loops_on_hyperlgr import Controller

QUIET = {"verbose": False}


def follow(signal, tf=None, calls=None, **control):
    """x' = u, and u would like to be the signal."""

    def cost(t, y, u, s):
        if calls is not None:
            calls.append(t)
        return np.atleast_2d((u.u - s.r) ** 2).sum(axis=0)

    phase = lgr.Phase(
        states={"x": lgr.State(initial=0, final=tf and 2.5, size=signal.size)},
        controls={"u": lgr.Control(size=signal.size, **control)},
        dynamics=lambda t, y, u, s: {"x": u.u},
        integrals={"cost": lgr.Integral(cost)},
        t0=0,
        **{"tf": tf} if tf else {"duration": 2},
    )
    return lgr.Problem(phase, objective=lambda e, s: e.integrals.cost, signals={"r": signal})


def test_the_fed_batch_reactor_gives_the_moves_of_do_mpc():
    _, objectives, moves, _ = zip(
        *loops.closed_loop("fed-batch", Controller("fed-batch"), 5), strict=True
    )
    assert objectives[0] == pytest.approx(-0.94223404, abs=1e-5)
    published = [0.0081000, 0.0145017, 0.0192925, 0.0226668, 0.0248766]
    np.testing.assert_allclose(np.ravel(moves), published, atol=5e-6)


def test_the_tank_tracks_its_changing_reference():
    _, objectives, _, states = zip(*loops.closed_loop("tank", Controller("tank"), 100), strict=True)
    assert np.isfinite(objectives).all()
    for k in (22, 55, 99):  # Before the next change comes into view.
        np.testing.assert_allclose(states[k], loops.reference(k)[:3], rtol=0.05)


@pytest.mark.parametrize("method", ["linear", "previous"])
def test_new_signals_with_any_knots_are_followed_exactly(method):
    random, calls = np.random.default_rng(0), []
    solver = lgr.Solver(follow(lgr.Signal([0], [1]), calls=calls), **QUIET)
    solver.solve()
    for k in range(1, 6):
        t0, times, values = 0.3 * k, np.sort(random.uniform(0, 4, 2 * k)), random.normal(size=2 * k)
        plan = solver.solve(t0=t0, signals={"r": lgr.Signal(times, values, method=method)})
        knots = np.unique(np.clip([t0, *times, t0 + 2], t0, t0 + 2))
        middles = (knots[1:] + knots[:-1]) / 2
        steps = values[np.maximum(np.searchsorted(times, middles) - 1, 0)]
        wanted = np.interp(middles, times, values) if method == "linear" else steps
        assert plan.success and plan.verify().ok
        np.testing.assert_allclose(plan.phase.at(middles).controls["u"], wanted, atol=1e-6)
        assert plan.phase.states["x"][-1] == pytest.approx(np.diff(knots) @ wanted, abs=1e-6)


def test_a_new_signal_calls_no_function_again():
    calls = []
    solver = lgr.Solver(follow(lgr.Signal([0], [1]), calls=calls), **QUIET)
    solver.solve(signals={"r": lgr.Signal([0, 1], [1, 2])})
    calls.clear()
    assert solver.solve(signals={"r": lgr.Signal([0, 0.3, 0.9, 1.7], [1, 2, 0, 5])}).success
    assert all(type(t) is np.ndarray for t in calls)


def test_a_free_final_time_passes_the_knots():
    signal = lgr.Signal([0, 1], [1, 3], method="previous")
    solution = lgr.solve(follow(signal, tf=lgr.between(0.5, 4)), **QUIET)
    assert solution.success and solution.phase.tf == pytest.approx(1.5, abs=1e-4)


def test_a_vector_signal_is_saved_and_drawn(tmp_path):
    signal = lgr.Signal([0, 1], [[0, 1], [2, 2]])
    lgr.solve(follow(pickle.loads(pickle.dumps(signal))), **QUIET).save(tmp_path / "s.npz")
    solution = lgr.load(tmp_path / "s.npz")
    np.testing.assert_allclose(solution.phase.states["x"][:, -1], [1.5, 4], atol=1e-7)
    np.testing.assert_allclose(solution.phase.signals["r"], solution.phase.controls["u"], atol=1e-6)
    assert len(solution.plot(show=False).axes) >= 3


def test_a_series_gives_times_and_values():
    pandas = pytest.importorskip("pandas")
    signal = lgr.Signal(pandas.Series([1.0, 3.0], index=[0, 2]))
    assert lgr.solve(follow(signal), **QUIET).phase.states["x"][-1] == pytest.approx(4)
    with pytest.raises(lgr.ProblemError, match="date"):
        follow(lgr.Signal(pandas.Series([1.0, 3.0], index=pandas.date_range("2020", periods=2))))


def test_moves_are_limited_from_the_value_last_applied():
    problem = follow(lgr.Signal([0], [1]), hold=4, move=lgr.between(-0.3, 0.3))
    np.testing.assert_allclose(lgr.solve(problem, **QUIET).phase.controls["u"], 1, atol=1e-6)
    solver = lgr.Solver(
        follow(lgr.Signal([0], [1]), hold=4, move=lgr.between(-0.3, 0.3), initial=0), **QUIET
    )
    for last, expected in [(0, [0.3, 0.6, 0.9, 1]), (1.5, [1.2, 1, 1, 1])]:
        plan = solver.solve(initial={"u": last})
        at = plan.phase.at([0.25, 0.75, 1.25, 1.75])
        assert plan.verify().ok
        np.testing.assert_allclose(at.controls["u"], expected, atol=1e-6)
        np.testing.assert_allclose(at.moves["u"], np.diff(expected, prepend=last), atol=1e-6)


def test_bounds_change_and_stay_changed():
    solver = lgr.Solver(follow(lgr.Signal([0], [1]), upper=2), **QUIET)
    assert solver.solve().objective == pytest.approx(0, abs=1e-8)
    assert solver.solve(bounds={"u": lgr.between(0, 0.5)}).objective == pytest.approx(0.5)
    assert solver.solve(bounds={"x": lgr.between(-1, 0.5)}).objective == pytest.approx(
        2 * 0.75**2, rel=1e-5
    )
    assert lgr.solve(solver.problem, **QUIET).objective == pytest.approx(2 * 0.75**2, rel=1e-5)
    solver.reset()
    assert solver.solve().objective == pytest.approx(0, abs=1e-8)


def test_new_data_are_fitted():
    def samples(rate, count):
        times = np.linspace(0, 2, count)
        return lgr.Data(lambda t, y, u, s: y.x, times, np.exp(-rate * times), sigma=0.01)

    phase = lgr.Phase(
        states={"x": lgr.State(initial=1)},
        dynamics=lambda t, y, u, s: {"x": -s.k * y.x},
        data={"x": samples(1, 5)},
        t0=0,
        tf=2,
    )
    problem = lgr.Problem(
        phase, objective=lambda e, s: e.misfits.x, parameters={"k": lgr.Parameter(guess=0.5)}
    )
    solver = lgr.Solver(problem, **QUIET)
    assert solver.solve().parameters["k"] == pytest.approx(1, rel=1e-5)
    assert solver.solve(data={"x": samples(2, 12)}).parameters["k"] == pytest.approx(2, rel=1e-5)


@pytest.mark.parametrize("trouble", ["deadline", "failure"])
def test_the_loop_is_left_a_control(trouble):
    signal = lgr.Signal([0, 1], [0.2, 0.8], method="previous")
    solver = lgr.Solver(follow(signal, hold=4, lower=0, upper=1), **QUIET)
    solver.solve()
    given = (
        {"time_limit": 1e-9}
        if trouble == "deadline"
        else {"bounds": {"u": lgr.between(0.5, 1), "x": lgr.between(-1, 0.1)}}
    )
    with pytest.warns(lgr.ConvergenceWarning, match="last successful plan"):
        plan = solver.solve(
            t0=0.5, initial={"x": 0.05}, signals={"r": lgr.Signal([0], [0.6])}, **given
        )
    assert not plan.success
    assert plan.phase.at(1.25).controls["u"] == pytest.approx(0.8, abs=1e-6)
    assert solver.solve(bounds={"x": lgr.between()}).phase.at(1.25).controls["u"] == pytest.approx(
        0.6
    )


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (lambda: {"signals": {"r": lgr.Signal([1, 0], [0, 1])}}, "times"),
        (lambda: {"signals": {"r": lgr.Signal([1, 1], [0, 1])}}, "times"),
        (lambda: {"signals": {"r": lgr.Signal([0, 1], [0, np.nan])}}, "values"),
        (lambda: {"signals": {"r": lgr.Signal([0, 1], [0, 1, 2])}}, "values"),
        (lambda: {"signals": {"r": lgr.Signal([0], [[0], [1]])}}, "'r'"),
        (lambda: {"signals": {"q": lgr.Signal([0], [0])}}, "'q'"),
        (lambda: {"signals": {"r": 3}}, "'r'"),
        (lambda: {"bounds": {"w": lgr.between(0, 1)}}, "'w'"),
        (lambda: {"bounds": {"u": (0, 1, 2)}}, "'u'"),
        (lambda: {"bounds": {"u": lgr.between([0, 0], [1, 1])}}, "'u'"),
        (lambda: {"data": {"d": None}}, "'d'"),
        (lambda: {"initial": {"u": 1}}, "'u'"),
    ],
)
def test_wrong_input_leaves_the_solver_usable(given, words):
    solver = lgr.Solver(follow(lgr.Signal([0], [1])), **QUIET)
    solver.solve()
    with pytest.raises(lgr.ProblemError, match=words):
        solver.solve(t0=1, **given())
    assert solver.solve().phase.t0 == 0
