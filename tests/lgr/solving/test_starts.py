import numpy as np
import pytest

import lgr
from bench import gallery
from lgr.solving import starts
from problems import robot


@pytest.fixture
def wells(one_state):
    """Of the wells at about ±1, the guess lies in the shallower."""
    return one_state(
        objective=lambda e, s: e.integrals.cost + (s.p**2 - 1) ** 2 + 0.3 * s.p + 1,
        parameters={"p": lgr.Parameter(guess=0.2, lower=-2, upper=2, scale=2)},
    )


def depths():
    p = np.sort(np.roots([4, 0, -4, 0.3]))[[0, 2]]
    return (p**2 - 1) ** 2 + 0.3 * p + 1


def test_the_distinct_optima_are_reported_the_best_first(wells, tmp_path):
    assert lgr.solve(wells).objective == pytest.approx(depths()[1])
    solution = lgr.solve(wells, starts=8)
    assert solution.objective == pytest.approx(depths()[0]) and solution.verify().ok
    assert [optimum.objective for optimum in solution.optima] == pytest.approx(depths())
    assert sum(optimum.starts for optimum in solution.optima) == 8
    assert f"{depths()[1]:.6f}"[:-1] in str(solution)
    solution.save(tmp_path / "best.npz")
    assert lgr.load(tmp_path / "best.npz").optima == solution.optima


def test_workers_find_the_same(wells, monkeypatch):
    alone = lgr.solve(wells, starts=6)
    monkeypatch.setattr(starts, "WORTH_WORKERS", 0.0)
    shared = lgr.solve(wells, starts=6)
    assert shared.optima == alone.optima and shared.verify().ok


def test_the_robot_leaves_its_other_optimum():
    problem = robot.build()
    best = lgr.solve(problem)
    guesses = (gallery.perturbed(problem, best, seed) for seed in range(20))
    poor = next(guess for guess in guesses if lgr.solve(guess, refine=False).objective > 8)
    assert lgr.solve(poor, starts=8, refine=False).objective == pytest.approx(
        robot.OPTIMUM, rel=5e-3
    )


@pytest.mark.parametrize(
    "options",
    [{"starts": 0}, {"starts": 2.5}, {"starts": 10**6}, {"time_limit": 0}, {"time_limit": "soon"}],
    ids=str,
)
def test_wrong_options(wells, options):
    with pytest.raises(lgr.ProblemError, match=next(iter(options))):
        lgr.solve(wells, **options)


def test_starts_spread_over_a_free_final_value(one_state):
    problem = one_state(
        x=lgr.State(initial=0, lower=-3, upper=3, guess=[0, 1]),
        objective=lambda e, s: 0.1 * e.integrals.cost + (e.final.x**2 - 1) ** 2 + 0.3 * e.final.x,
    )
    assert lgr.solve(problem).phase.states["x"][-1] > 0
    best = np.roots([4, 0, -3.8, 0.3]).min()
    assert lgr.solve(problem, starts=6).phase.states["x"][-1] == pytest.approx(best)


def test_a_frequency_is_fitted_from_a_far_guess():
    times = np.linspace(0, 10, 101)
    phase = lgr.Phase(
        states={"x": lgr.State(initial=1, guess=0), "v": lgr.State(initial=0)},
        dynamics=lambda t, y, u, s: {"x": y.v, "v": -(s.w**2) * y.x},
        data={"x": lgr.Data(lambda t, y, u, s: y.x, times, np.cos(5.3 * times), sigma=0.01)},
        t0=0,
        tf=10,
    )
    parameters = {"w": lgr.Parameter(lower=0.2, upper=8, guess=0.5)}
    problem = lgr.Problem(phase, objective=lambda e, s: e.misfits.x, parameters=parameters)
    assert lgr.solve(problem).parameters["w"] < 4
    assert lgr.solve(problem, starts=16).parameters["w"] == pytest.approx(5.3, rel=1e-5)
