"""Waypoints at free times, and links that leave the times apart."""

import numpy as np
import pytest

import lgr


def cart(path, tf=None, final=0):
    return lgr.Phase(
        states={"x": lgr.State(initial=0, final=final), "v": lgr.State(initial=0, final=0)},
        controls={"a": lgr.Control(lower=-1, upper=1)},
        dynamics=lambda t, y, u, s: {"x": y.v, "v": u.a},
        path=path,
        t0=0,
        tf=tf,
    )


def gate(value, at):
    return lgr.Constraint(lambda t, y, u, s: y.x, equal=value, at=at)


def test_the_times_of_waypoints_are_optimised(tmp_path):
    """Each leg is from rest to rest, and takes 2 √distance."""
    problem = lgr.Problem(
        cart({"gate": gate([1, -1], [lgr.between(0, 20)] * 2)}), objective=lambda e, s: e.tf
    )
    lgr.solve(problem, verbose=False).save(tmp_path / "gates.npz")
    solution = lgr.load(tmp_path / "gates.npz")
    assert solution.success and solution.verify(problem).ok
    assert solution.objective == pytest.approx(4 + 8**0.5, rel=1e-6)
    np.testing.assert_allclose(solution.phase.waypoints["gate"], [2, 2 + 8**0.5], atol=2e-3)
    assert solution.phase.at(2.0).states["x"] == pytest.approx(1, abs=1e-5)


def test_a_fixed_waypoint_serves_a_free_final_time():
    problem = lgr.Problem(cart({"gate": gate(0.5, 1.0)}, final=1), objective=lambda e, s: e.tf)
    assert lgr.solve(problem, verbose=False).objective == pytest.approx(2, rel=1e-4)


def test_a_solver_takes_free_waypoints():
    problem = lgr.Problem(
        cart({"gate": gate(1, [lgr.between(0, 20)])}), objective=lambda e, s: e.tf
    )
    solver = lgr.Solver(problem, verbose=False)
    assert solver.solve().objective == pytest.approx(4, rel=1e-6)
    assert solver.solve(final={"x": -3}).objective == pytest.approx(6, rel=1e-6)


def test_waypoints_whose_order_is_open_are_refused():
    path = {"a": gate(1, [lgr.between(0, 5)]), "b": gate(2, [lgr.between(1, 6)])}
    with pytest.raises(lgr.ProblemError, match="'a' and 'b'"):
        lgr.solve(lgr.Problem(cart(path), objective=lambda e, s: e.tf))


def test_links_form_a_cycle():
    """A periodic state that is drawn to 1 and then to -1 averages zero, and is odd."""

    def half(target, t0):
        return lgr.Phase(
            states={"x": lgr.State()},
            controls={"u": lgr.Control()},
            dynamics=lambda t, y, u, s: {"x": u.u},
            integrals={"cost": lgr.Integral(lambda t, y, u, s: (y.x - target) ** 2 + u.u**2)},
            t0=t0,
            tf=t0 + 2,
        )

    problem = lgr.Problem(
        {"up": half(1, 0), "down": half(-1, 2)},
        links=[lgr.Link("up", "down"), lgr.Link("down", "up", time=False)],
        objective=lambda e, s: e.up.integrals.cost + e.down.integrals.cost,
    )
    solution = lgr.solve(problem, verbose=False)
    assert solution.verify().ok and solution.objective == pytest.approx(4 * np.tanh(1), rel=1e-6)
