import numpy as np
import pytest

import lgr
from problems import goddard, moon_lander, robot


def double_integrator(x=1, v=1, speed=np.inf, rate=lambda u: u):
    phase = lgr.Phase(
        states={
            "x": lgr.State(initial=x, final=0),
            "v": lgr.State(initial=v, final=0, lower=-speed),
        },
        controls={"u": lgr.Control(lower=-1, upper=1)},
        dynamics=lambda t, y, u, s: {"x": y.v, "v": rate(u.u)},
        t0=0,
        tf=lgr.between(0, 20),
    )
    return lgr.Problem(phase, objective=lambda e, s: e.tf)


@pytest.mark.parametrize("method", ["fused", "hd", "bc", "ec", "oc"])
def test_minimum_time_switch(method):
    solution = lgr.solve(double_integrator(), derivatives=method)
    assert solution.objective == pytest.approx(1 + 2 * np.sqrt(1.5), abs=1e-8)
    np.testing.assert_allclose(solution.phase.switches["u"], [1 + np.sqrt(1.5)], atol=1e-8)
    assert solution.phase.at([2.2, 2.25]).controls["u"] == pytest.approx([-1, 1])
    np.testing.assert_allclose(solution.phase.hamiltonian, -1, atol=1e-6)


def test_moon_lander_switch():
    phase = lgr.solve(moon_lander.build(), tolerance=1e-7).phase
    np.testing.assert_allclose(phase.switches["u"], [1.415403750412], atol=1e-7)
    assert len(phase.time) < 40


def test_robot_switches_against_a_path_constraint():
    solution = lgr.solve(robot.build(), tolerance=1e-7)
    assert solution.objective == pytest.approx(7.91015, rel=2e-6)
    assert solution.phase.mesh.size < 300
    switches = np.unique(np.concatenate(list(solution.phase.switches.values())))
    np.testing.assert_allclose(switches, 12 - switches[::-1], atol=1e-5)  # Time reversal.
    for name, times in solution.phase.switches.items():
        before, after = (solution.phase.at(times + d).controls[name] for d in (-1e-6, 1e-6))
        np.testing.assert_allclose(np.abs(after - before), 1, atol=1e-6)


def test_an_active_state_bound_is_not_taken_for_a_switch():
    """Accelerate for 1, coast at the limit for 3, and brake for 1."""
    solution = lgr.solve(double_integrator(x=4, v=0, speed=1))
    assert solution.success and solution.objective == pytest.approx(5, rel=1e-5)
    assert solution.phase.at(2.5).controls["u"] == pytest.approx(0, abs=1e-2)
    assert solution.verify().ok


def test_a_singular_arc_is_not_taken_for_a_switch():
    solution = lgr.solve(goddard.build(phases=1))
    assert solution.success and solution.objective == pytest.approx(goddard.OPTIMUM, rel=1e-5)
    assert not len(solution.phase.switches["T"])
    assert 40 < solution.phase.at(18.0).controls["T"] < 80


def test_a_saturated_smooth_control_has_no_switch(one_state):
    """u = clip(2 t, 0, 1), at a cost of 1/6."""
    problem = one_state(
        running=lambda t, y, u, s: (u.u - 2 * t) ** 2, u=lgr.Control(lower=0, upper=1)
    )
    solution = lgr.solve(problem, mesh=lgr.Mesh.uniform(3))
    assert solution.objective == pytest.approx(1 / 6, rel=1e-5)
    assert not len(solution.phase.switches["u"])


def test_many_switches_of_a_vector_control(one_state):
    """Each component follows the sign of its own switching function."""
    problem = one_state(
        lambda t, y, u, s: u.u[0] + u.u[1],
        lambda t, y, u, s: u.u[0] * np.cos(5 * np.pi * t) + u.u[1] * (t - 0.37),
        u=lgr.Control(size=2, lower=-1, upper=1),
    )
    solution = lgr.solve(problem, tolerance=1e-8)
    assert solution.objective == pytest.approx(-2 / np.pi - (0.37**2 + 0.63**2) / 2, abs=1e-8)
    np.testing.assert_allclose(
        solution.phase.switches["u"], [0.1, 0.3, 0.37, 0.5, 0.7, 0.9], atol=1e-6
    )
