import dataclasses

import numpy as np
import pytest

import lgr
from problems import brachistochrone, bryson_denham, goddard, hypersensitive, moon_lander, robot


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


def test_the_estimate_sees_integrands(one_state):
    """The dynamics x' = u are exact on any mesh."""
    problem = one_state(running=lambda t, y, u, s: u.u**2 + 1 / (1e-4 + (t - 0.3) ** 2))
    exact = 100 * (np.arctan(70) + np.arctan(30))
    assert lgr.solve(problem, tolerance=1e-8).objective == pytest.approx(exact, rel=1e-7)


@pytest.mark.parametrize("as_path", [False, True])
def test_the_estimate_sees_constraints_between_points(as_path):
    problem = bryson_denham.build()
    if as_path:
        (phase,) = problem.phases.values()
        states = {**phase.states, "x": lgr.State(initial=0, final=0)}
        path = {"wall": lgr.Constraint(lambda t, y, u, s: y.x, upper=1 / 9)}
        problem = dataclasses.replace(
            problem, phases=dataclasses.replace(phase, states=states, path=path)
        )
    solution = lgr.solve(problem, tolerance=1e-7)
    assert solution.phase.at(np.linspace(0, 1, 5001)).states["x"].max() < (1 + 3e-7) / 9


def test_a_state_constraint_holds_at_the_final_time(one_state):
    path = {"ceiling": lgr.Constraint(lambda t, y, u, s: y.x, upper=2)}
    problem = one_state(
        u=lgr.Control(lower=-9, upper=9), phase={"path": path}, objective=lambda e, s: -e.final.x
    )
    assert lgr.solve(problem, mesh=lgr.Mesh.uniform(2), refine=False).objective == pytest.approx(-2)


def test_an_oversolved_mesh_is_thinned():
    solution = lgr.solve(hypersensitive.build(), mesh=lgr.Mesh.uniform(100, 6), tolerance=1e-7)
    assert solution.success and solution.phase.mesh.size < 400


@pytest.mark.parametrize(
    ("cap", "status"),
    [("max_passes", lgr.Status.PASS_LIMIT), ("max_points", lgr.Status.POINT_LIMIT)],
)
def test_caps(cap, status):
    with pytest.warns(lgr.ConvergenceWarning, match=f"`{cap}`(.|\n)*largest from t ="):
        solution = lgr.solve(hypersensitive.build(), **{cap: 2 if cap == "max_passes" else 60})
    assert (solution.success, solution.status) == (False, status)
    assert solution.error > 1e-6 and not solution.verify().ok


def test_without_refinement_the_error_is_still_reported():
    solution = lgr.solve(hypersensitive.build(), refine=False)
    assert solution.success and solution.error > 1 and len(solution.history) == 1
    assert not solution.verify().ok


@pytest.mark.parametrize("points", [1, 2])
def test_a_mesh_with_no_feasible_point_is_recovered_from(points):
    """So few points cannot meet four end conditions with a wall between."""
    solution = lgr.solve(bryson_denham.build(), mesh=lgr.Mesh([0, 1], points))
    assert solution.objective == pytest.approx(4, rel=1e-5)
    assert solution.history[0].status != lgr.Status.SOLVED
    assert "retry" in solution.history[1].action
    assert solution.iterations == sum(record["iterations"] for record in solution.history)


def test_the_model_is_recorded_once_for_all_meshes(one_state):
    kinds = []

    def rate(t, y, u, s):
        kinds.append(type(t).__name__)
        return u.u - 30 * y.x**3

    assert len(lgr.solve(one_state(rate), tolerance=1e-9).history) > 1
    assert kinds.count("Recorded") == 1


def test_a_solution_is_a_guess_for_any_mesh():
    cold = lgr.solve(goddard.build(), mesh=lgr.Mesh.uniform(3), refine=False)
    warm = lgr.solve(
        goddard.build(), mesh={"coast": lgr.Mesh.uniform(7, 3)}, refine=False, guess=cold
    )
    assert [phase.mesh.size for phase in warm.phases.values()] == [15, 15, 21]
    assert warm.objective == pytest.approx(cold.objective) and warm.iterations < cold.iterations
    with pytest.raises(lgr.ProblemError, match="the guess has the phases 'boost'"):
        lgr.solve(moon_lander.build(), guess=cold)
    with pytest.raises(lgr.ProblemError, match="the guess has the states 'h', 'v'"):
        lgr.solve(hypersensitive.build(), guess=lgr.solve(moon_lander.build()))


def test_verify_finds_a_spoiled_control():
    solution = lgr.solve(moon_lander.build())
    report = solution.verify()
    assert report.ok and max(report.drift, report.violation, report.hamiltonian_variation) < 1e-7
    solution.phase.controls["u"][-10:] *= 0.99
    report = solution.verify()
    assert not report.ok and "state 'v'" in str(report)
    assert (
        report.drift > report.interval_drift == pytest.approx(report.interval_drifts["phase"].max())
    )
    assert not lgr.solve(moon_lander.build()).verify(moon_lander.build(g=1.6)).ok


def test_verify_finds_a_missed_end_condition(one_state):
    solution = lgr.solve(one_state(x=lgr.State(initial=1, final=2)))
    report = solution.verify(one_state(x=lgr.State(initial=1, final=2.1)))
    assert not report.ok and "final.x" in str(report)


def test_verify_accepts_an_unstable_problem_that_drifts(one_state):
    problem = one_state(
        lambda t, y, u, s: y.x + u.u,
        lambda t, y, u, s: y.x**2 + u.u**2,
        x=lgr.State(initial=1, final=0),
        phase={"tf": 300},
    )
    solution = lgr.solve(problem)
    assert solution.objective == pytest.approx(1 + np.sqrt(2), rel=1e-5)
    report = solution.verify()
    assert report.ok and report.drift > 1


def test_a_very_fine_mesh_is_reached_by_way_of_a_coarse_one():
    problem, mesh = brachistochrone.build(), lgr.Mesh(np.linspace(0, 1, 451) ** 1.2, 5)
    solution = lgr.solve(problem, mesh=mesh, refine=False)
    assert [record.points for record in solution.history] == [100, 2250]
    assert solution.success and [p.mesh for p in solution.phases.values()] == [mesh]
    assert solution.objective == pytest.approx(np.sqrt(np.pi / 32.174), rel=1e-6)
    for options in ({"guess": solution}, {"max_passes": 1}):
        direct = lgr.solve(problem, mesh=mesh, refine=False, **options)
        assert [record.points for record in direct.history] == [2250]
