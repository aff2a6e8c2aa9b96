"""Problems as people write them, each with one thing that can keep IPOPT from converging."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import lgr


@pytest.mark.parametrize(("x", "v"), [(1, 2), (300, 0), (40, -5), (1e-4, 0)])
def test_a_duration_without_a_guess_or_a_bound(solved, cart, x, v):
    solved(cart(x=(x, 0), v=(v, 0)), v + 2 * np.sqrt(x + v**2 / 2))


def test_a_duration_of_many_swings(solved, cart):
    """A full push against the motion takes 2 off the amplitude in each half period."""
    solved(cart(x=(10, 0), rate=lambda t, y, u, s: u.u - y.x), 5 * np.pi, 1e-4)


def test_a_duration_that_is_guessed_far_too_long(solved, cart):
    solved(cart(x=(1e-6, 0), time_guess=(0, 1e4)), 2e-3)


def test_the_first_mesh_follows_a_guess(solved):
    """Half an orbit of eccentricity 0.97, from its nearest point, takes π."""
    e = 0.97

    def rates(t, z):
        return np.concatenate([z[2:], -z[:2] / (z[0] ** 2 + z[1] ** 2) ** 1.5])

    start = [1 - e, 0, 0, np.sqrt((1 + e) / (1 - e))]
    orbit = solve_ivp(rates, (0, np.pi), start, rtol=1e-6, atol=1e-9, dense_output=True).sol
    phase = lgr.Phase(
        states={"z": lgr.State(size=4, initial=start, guess=lambda f: orbit(np.pi * f))},
        dynamics=lambda t, y, u, s: {"z": rates(t, y.z)},
        t0=0,
        tf=lgr.between(2, 4),
        time_guess=(0, 3.1),
    )
    events = {"apex": lgr.Constraint(lambda e, s: e.final.z[1], equal=0)}
    solution = solved(lgr.Problem(phase, objective=lambda e, s: e.tf, events=events), np.pi, 1e-5)
    assert solution.history[0].error < 1e-2


def test_a_rate_that_is_tiny_at_the_guess_alone(solved):
    """The yield exp(-25 a²) is 1e-11 at the start. a falls at full rate, and then rests at 0."""
    phase = lgr.Phase(
        states={"a": lgr.State(initial=1, lower=0), "made": lgr.State(initial=0, upper=3)},
        controls={"u": lgr.Control(lower=0, upper=1)},
        dynamics=lambda t, y, u, s: {"a": -u.u * y.a - y.a, "made": np.exp(-25 * y.a**2)},
        t0=0,
        tf=2,
    )
    made = solve_ivp(
        lambda t, _: np.exp(-25 * np.exp(-4 * t)), (0, 2), [0.0], rtol=1e-11, atol=1e-13
    ).y[0, -1]
    solved(lgr.Problem(phase, objective=lambda e, s: e.final.made, maximize=True), made)


def test_a_state_that_stayed_at_zero_in_the_guess(solved, one_state):
    def hover(weight):
        return one_state(lambda t, y, u, s: u.u - weight, x=lgr.State(initial=0, final=0))

    assert solved(hover(2), 4, guess=lgr.solve(hover(1))).phase.mesh.size < 100


@pytest.mark.parametrize("turn", [2 * np.pi, 360])
@pytest.mark.parametrize("bounds", [(0, 1), (-0.5, 0.5), (-np.inf, np.inf)])
def test_an_angle_that_goes_right_round(solved, one_state, bounds, turn):
    lower, upper = turn * np.array(bounds)
    problem = one_state(
        lambda t, y, u, s: 0,
        lambda t, y, u, s: 2 - np.cos(2 * np.pi / turn * u.u - 9 * t + 1),
        u=lgr.Control(lower=lower, upper=upper),
    )
    solution = solved(problem, 1)
    times = np.linspace(0, 1, 40)
    angles = solution.phase.at(times).controls["u"]
    assert solution.iterations < 150 and (lower <= angles).all() and (angles <= upper).all()
    np.testing.assert_allclose(np.sin(2 * np.pi / turn * angles), np.sin(9 * times - 1), atol=1e-3)


@pytest.mark.parametrize("tolerance", [1e-6, 2e-3])
def test_a_whole_unit_quaternion_at_the_end(solved, tolerance):
    """The least integral of the squared rate turns steadily about one axis."""
    angle, axis = 2.0, np.array([1, 2, 2]) / 3

    def dynamics(t, y, u, s):
        scalar, vector = y.q[:1], y.q[1:]
        turn = scalar * u.w + np.cross(vector, u.w, axis=0)
        return {"q": np.concatenate([-(vector * u.w).sum(axis=0, keepdims=True), turn]) / 2}

    phase = lgr.Phase(
        states={
            "q": lgr.State(
                size=4, initial=[1, 0, 0, 0], final=[np.cos(angle / 2), *np.sin(angle / 2) * axis]
            )
        },
        controls={"w": lgr.Control(size=3)},
        dynamics=dynamics,
        integrals={"cost": lgr.Integral(lambda t, y, u, s: (u.w**2).sum(axis=0))},
        t0=0,
        tf=1,
    )
    problem = lgr.Problem(phase, objective=lambda e, s: e.integrals.cost)
    solved(problem, angle**2, 10 * tolerance, tolerance=tolerance)


def test_every_share_of_a_conserved_whole_at_the_end(solved):
    phase = lgr.Phase(
        states={"a": lgr.State(initial=1, final=0.25), "b": lgr.State(initial=0, final=1.5)},
        controls={"u": lgr.Control()},
        dynamics=lambda t, y, u, s: {"a": -u.u * y.a, "b": 2 * u.u * y.a},
        integrals={"cost": lgr.Integral(lambda t, y, u, s: u.u**2)},
        t0=0,
        tf=1,
    )
    solution = solved(lgr.Problem(phase, objective=lambda e, s: e.integrals.cost), np.log(4) ** 2)
    assert len(solution.history) == 1 and solution.phase.states["b"][-1] == pytest.approx(1.5)


def test_a_control_that_would_exploit_the_collocations_error(solved, cart):
    """u v is the rate of v² / 2, so between rests only the drag's v² counts: cruise between ramps."""
    problem = cart(
        lambda t, y, u, s: 30 * u.u * y.v + y.v**2,
        x=(0, 2),
        tf=3 + 1 / 3,
        u=lgr.Control(lower=-3, upper=3),
    )
    cruise = np.roots([-1 / 3, 10 / 3, -2]).min()
    solved(problem, cruise**2 * (10 / 3 - 4 / 3 * cruise / 3), 1e-5)


def test_late_controls_that_barely_count(solved, one_state):
    """With the discount r, the cost to go is P x² with P² + r P = 1."""
    problem = one_state(
        running=lambda t, y, u, s: np.exp(-t / 2) * (y.x**2 + u.u**2), phase={"tf": 60}
    )
    solved(problem, (np.sqrt(4.25) - 0.5) / 2)


def test_no_failed_run_is_repeated_and_none_is_long(failed, cart):
    solution = failed(cart(lambda t, y, u, s: u.u**2, tf=1))
    assert solution.status == lgr.Status.INFEASIBLE
    actions = [record.action for record in solution.history]
    assert len(set(actions)) == len(actions) and solution.iterations < 600


def test_infeasible_is_not_said_after_one_run(failed, cart):
    solution = failed(
        cart(x=(300, 0)), max_passes=1, ipopt={"start_with_resto": "yes", "max_resto_iter": 0}
    )
    assert solution.status != lgr.Status.INFEASIBLE


def test_a_control_that_would_chatter_ends_on_its_own_grid():
    """f enters the cost nonlinearly, and does better the faster it chatters."""

    def running(t, y, u, s):
        return y.a**2 + y.b**2 + 0.0005 * (y.b + 16 * t - 8 - 0.1 * y.c * u.f**2) ** 2

    phase = lgr.Phase(
        states={
            "a": lgr.State(initial=0),
            "b": lgr.State(initial=-1),
            "c": lgr.State(initial=-np.sqrt(5)),
        },
        controls={"f": lgr.Control(lower=0, upper=10)},
        dynamics=lambda t, y, u, s: {"a": y.b, "b": 16 * t - 8 - y.c * u.f, "c": u.f},
        integrals={"cost": lgr.Integral(running)},
        t0=0,
        tf=1,
    )
    solution = lgr.solve(lgr.Problem(phase, objective=lambda e, s: e.integrals.cost))
    assert solution.success and "chatter" in solution.message and solution.verify().ok
    assert solution.objective == pytest.approx(0.11925, rel=1e-4)
    assert max(record.points for record in solution.history) < 2000


def test_a_time_limit_returns_the_best_so_far(failed, one_state, monkeypatch):
    """The clock jumps when the second run has ended."""
    from lgr.strategy.search import Search

    monkeypatch.setattr(Search, "out_of_time", property(lambda search: len(search.history) > 1))
    problem = one_state(lambda t, y, u, s: u.u - 300 * y.x**3, lambda t, y, u, s: y.x**2 + u.u**2)
    solution = failed(problem, tolerance=1e-11, time_limit=1)
    assert solution.status == lgr.Status.TIME_LIMIT and len(solution.history) == 2
    assert solution.error == min(record.error for record in solution.history)


def test_a_time_limit_that_has_passed_already(failed, one_state):
    solution = failed(one_state(x=lgr.State(initial=0, final=1)), time_limit=1e-9)
    assert solution.status == lgr.Status.TIME_LIMIT and solution.iterations == 0
