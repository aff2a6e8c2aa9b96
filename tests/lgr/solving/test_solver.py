"""Solving again, against closed forms and fresh solves."""

import copy
import gc
import pickle
import warnings

import numpy as np
import pytest

import lgr
from bench import resolves
from problems import goddard, moon_lander, shuttle


def regulator(size=None, **phase):
    """x' = k u with the cost of x² + u², whose optimum is x0² tanh(k T) / k."""
    fields = {
        "states": {"x": lgr.State(initial=1, lower=-9, upper=9, size=size)},
        "controls": {"u": lgr.Control(size=size)},
        "dynamics": lambda t, y, u, s: {"x": s.k * u.u},
        "integrals": {
            "cost": lgr.Integral(lambda t, y, u, s: np.atleast_2d(y.x**2 + u.u**2).sum(axis=0))
        },
        "t0": 0,
        "tf": 1,
    }
    parameters = {"k": lgr.Parameter(value=1), "free": lgr.Parameter(lower=-1, upper=1)}
    return lgr.Problem(
        lgr.Phase(**fields | phase),
        objective=lambda e, s: e.integrals.cost + s.free**2,
        parameters=parameters,
    )


def methods(solution):
    return [record.method for record in solution.history]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"refine": False},
        {"derivatives": "hd"},
        {"collocation": "flipped"},
        {"ipopt": {"linear_solver": "mumps"}},
    ],
)
def test_changed_values_stay_changed(options):
    solver, values = lgr.Solver(regulator(), **options), {"x": 1, "k": 1, "t0": 0, "tf": 1}
    for changes in [
        {},
        {"x": 1.01},
        {"k": 2},
        {"tf": 1.5},
        {"t0": 0.5, "x": -3},
        {"t0": 4, "tf": 6},
        {"x": 1e-5},
    ]:
        values |= changes
        solution = solver.solve(
            initial={"x": changes["x"]} if "x" in changes else None,
            parameters={"k": changes["k"]} if "k" in changes else None,
            t0=changes.get("t0"),
            tf=changes.get("tf"),
        )
        x, k, t0, tf = values.values()
        assert solution.success and (solution.phase.t0, solution.phase.tf) == (t0, tf)
        assert solution.objective == pytest.approx(x**2 * np.tanh(k * (tf - t0)) / k, rel=1e-6)
        assert solution.parameters["k"] == k and solution.phase.states["x"][0] == x
        assert ("ipopt" in methods(solution)) == ("ipopt" in options)
    assert solution.verify().ok
    solver.reset()
    assert solver.solve().objective == pytest.approx(np.tanh(1))


def test_a_small_change_records_nothing_and_takes_a_few_steps():
    kinds = []

    def dynamics(t, y, u, s):
        kinds.append(type(y.x))
        return {"x": s.k * u.u - y.x**3}

    solver = lgr.Solver(regulator(dynamics=dynamics))
    first = solver.solve()
    kinds.clear()
    second = solver.solve(initial={"x": 1.01}, parameters={"k": 1.01})
    assert methods(second) == ["newton"] and second.iterations <= 3
    assert second.phase.mesh == first.phase.mesh and set(kinds) <= {np.ndarray}
    assert second.objective == pytest.approx(lgr.solve(solver.problem).objective, rel=1e-7)


def test_a_function_that_has_changed_is_recorded_again():
    gain = [1.0]
    solver = lgr.Solver(regulator(dynamics=lambda t, y, u, s: {"x": gain[0] * u.u}))
    solver.solve()
    gain[0] = 2.0
    assert solver.solve().objective == pytest.approx(np.tanh(2) / 2)


def test_earlier_solutions_never_change():
    solver = lgr.Solver(regulator())
    unread, spoilt = solver.solve(), solver.solve()
    spoilt.phase.states["x"][:] = spoilt.phase.costates["x"][:] = spoilt.phase.controls["u"][:] = (
        np.nan
    )
    assert solver.solve(initial={"x": 2}, parameters={"k": 3}, t0=0.5).success
    phase = unread.phase
    assert phase.costates["x"][0] == pytest.approx(2 * np.tanh(1)) and phase.t0 == 0
    assert unread.sensitivities["k"] == pytest.approx(1 / np.cosh(1) ** 2 - np.tanh(1))
    assert unread.verify().ok and unread.error < 1e-6 and unread.parameters["k"] == 1
    assert pickle.loads(pickle.dumps(unread)).phase.hamiltonian == pytest.approx(
        1 / np.cosh(1) ** 2
    )


def test_a_failure_leaves_it_usable(cart):
    solver = lgr.Solver(cart(lambda t, y, u, s: u.u**2, tf=3), max_passes=4)
    assert solver.solve().objective == pytest.approx(12 / 27)
    with pytest.warns(lgr.ConvergenceWarning) as caught:
        assert not solver.solve(tf=1).success
    assert caught[0].filename == __file__
    with pytest.raises(lgr.SensitivityError, match="no solution"):
        solver.gains(0)
    solution = solver.solve(final={"x": 0.1})
    assert solution.objective == pytest.approx(0.12) and methods(solution) == ["newton"]


@pytest.mark.parametrize(("changes", "words"), [
    ({"initial": {"xx": 1}}, "no state 'xx'.*Did you mean 'x'"),
    ({"initial": {"x": [1, 2, 3]}}, r"initial\['x'\] has shape \(3,\), but must be 2 numbers"),
    ({"initial": {"x": [1, np.nan]}}, "NaN"),
    ({"initial": {"x": [1, 10]}}, "outside lower=-9"),
    ({"initial": [1, 2]}, "must be a dict"),
    ({"initial": {"other": {"x": 1}}}, "no phase 'other'"),
    ({"final": {"x": [0, 0]}}, r"final\['x'\] is free"),
    ({"parameters": {"kk": 1}}, "no parameter 'kk'"),
    ({"parameters": {"k": [1, 2]}}, "must be one number"),
    ({"parameters": {"k": 5, "free": 1}}, "is optimised"),
    ({"parameters": {"k": 5}, "t0": 2}, "duration cannot hold"),
    ({"tf": [1, 2]}, "one finite number"),
    ({"tf": np.inf}, "finite"),
    ({"guess": 3, "tf": 2}, "guess must be a Solution"),
])  # fmt: skip
def test_wrong_changes_change_nothing(changes, words):
    solver = lgr.Solver(regulator(2), refine=False)
    with pytest.raises(lgr.ProblemError, match=words):
        solver.solve(**changes)
    assert solver.solve().objective == pytest.approx(2 * np.tanh(1))


def test_wrong_options():
    with pytest.raises(lgr.ProblemError, match="tolerence"):
        lgr.Solver(regulator(), tolerence=1e-3)


def test_bang_bang_keeps_its_arcs_until_they_are_wrong(cart):
    solver = lgr.Solver(cart(x=(-1, 0)))
    solver.solve()
    near = solver.solve(initial={"x": -1.21})
    assert len(near.history) == 1 and near.phase.switches["u"] == pytest.approx([1.1])
    other = solver.solve(initial={"x": 4})
    assert other.objective == pytest.approx(4) and other.phase.arcs["u"][0].kind == "lower"
    for t in (0.5, 1.9, 2.5, 3.5):  # Along its own trajectory, and past the switch.
        states = other.phase.at(t).states
        later = solver.solve(t0=t, initial=states)
        assert later.success and later.objective == pytest.approx(4, abs=1e-4)


@pytest.mark.parametrize("refine", [True, False])
def test_a_moving_horizon_with_held_controls_and_a_tariff(refine):
    def cost(t, y, u, s):
        return (y.x - np.sin(t)) ** 2 + np.where(t % 2 < 1, 0.1, 1.0) * u.u**2

    integrals, controls = {"cost": lgr.Integral(cost)}, {"u": lgr.Control(hold=5, upper=0.8)}
    solver = lgr.Solver(
        regulator(integrals=integrals, controls=controls, tf=None, duration=2), refine=refine
    )
    for t in np.arange(8) * 0.3:
        solution = solver.solve(t0=t, initial={"x": np.cos(t)})
    fresh = lgr.solve(solver.problem, refine=refine)
    assert solution.objective == pytest.approx(fresh.objective, rel=1e-6)
    assert (
        solution.phase.tf == pytest.approx(4.1)
        and solution.phase.mesh.size < 2 * fresh.phase.mesh.size
    )
    with pytest.raises(lgr.ProblemError, match=r"makes it 4\.1"):
        solver.solve(tf=9)


def test_holds_move_with_the_horizon():
    solver = lgr.Solver(regulator(controls={"u": lgr.Control(hold=4)}), refine=False)
    first, later = solver.solve(), solver.solve(t0=0.25, tf=1.25)
    assert later.objective == pytest.approx(first.objective) and methods(later) == ["newton"]
    assert later.phase.junctions == pytest.approx([0.5, 0.75, 1.0])


def test_a_parameter_can_bring_a_branch_within_reach_or_end_a_period(one_state):
    problem = one_state(
        lambda t, y, u, s: np.where(y.x > s.k, 2.0, 1.0) + 0 * u.u,
        x=lgr.State(initial=0, lower=0, upper=5),
        objective=lambda e, s: e.integrals.cost + e.final.x,
        parameters={"k": lgr.Parameter(value=9)},
    )
    solver = lgr.Solver(problem)
    assert [solver.solve(parameters={"k": k}).objective for k in (9, 0.5, 0.25)] == pytest.approx(
        [1, 1.5, 1.75]
    )
    angle = one_state(
        lambda t, y, u, s: 0 * u.u,
        lambda t, y, u, s: np.cos(u.u) - s.k * u.u,
        u=lgr.Control(lower=-4, upper=4, guess=3),
        parameters={"k": lgr.Parameter(value=0)},
    )
    solver = lgr.Solver(angle)
    assert [solver.solve(parameters={"k": k}).objective for k in (0, 2)] == pytest.approx(
        [-1, np.cos(4) - 8]
    )


def test_waypoints_stay_at_their_times():
    path = {"there": lgr.Constraint(lambda t, y, u, s: y.x, equal=2, at=0.5)}
    solver = lgr.Solver(regulator(path=path))
    solver.solve()
    assert solver.solve(t0=0.2, tf=2).phase.at(0.5).states["x"] == pytest.approx(2)
    with pytest.raises(lgr.ProblemError, match="outside the phase"):
        solver.solve(t0=0.6)


def test_several_phases():
    solver = lgr.Solver(goddard.build())
    first, name = solver.solve(), next(iter(solver.problem.phases))
    higher = solver.solve(initial={name: {"h": 100.0}})
    assert higher.objective > first.objective + 100 and higher.verify().ok
    with pytest.raises(lgr.ProblemError, match="dict by phase"):
        solver.solve(initial={"h": 0.0})


def test_guesses_starts_and_copies():
    problem = moon_lander.build()
    known = lgr.solve(problem)
    solver = lgr.Solver(problem, starts=2)
    assert solver.solve().objective == pytest.approx(known.objective)
    assert solver.solve(guess=known).objective == pytest.approx(known.objective)
    solver = lgr.Solver(regulator())
    solver.solve(initial={"x": 2})
    twin = copy.deepcopy(solver)
    assert twin.solve().objective == pytest.approx(4 * np.tanh(1)) and twin.solve(tf=2).success
    assert solver.problem.phases["phase"].tf == 1


@pytest.mark.parametrize("options", [{}, {"ipopt": {"linear_solver": "mumps"}}])
def test_a_guess_brings_its_multipliers(options, tmp_path):
    problem = shuttle.build()  # Without them it takes 40 iterations.
    lgr.solve(problem).save(tmp_path / "known.npz")
    again = lgr.solve(problem, guess=lgr.load(tmp_path / "known.npz"), **options)
    assert again.success and again.iterations <= (11 if options else 2)


@pytest.mark.parametrize("executor", ["serial", None])
def test_sweep(executor, tmp_path):
    solver = lgr.Solver(regulator())
    cases = [{"initial": {"x": 2}}, {"tf": 2}, {"initial": {"y": 1}}, {}]
    with pytest.warns(lgr.ConvergenceWarning, match="no state 'y'"):
        found = lgr.sweep(solver, cases, executor=executor, workers=1, folder=tmp_path)
    np.testing.assert_allclose(
        [s.objective for s in found], [4 * np.tanh(1), np.tanh(2), np.nan, np.tanh(1)]
    )
    assert found[1].history[0].action.startswith("go on") and found[0].verify().ok
    solver.solve(parameters={"k": 2})
    (other,) = lgr.sweep(solver, [{}], executor="serial", folder=tmp_path)
    assert other.objective == pytest.approx(np.tanh(2) / 2)


@pytest.mark.parametrize("make", resolves.CASES)
def test_random_changes(make):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lgr.ConvergenceWarning)
        for solver, solution in resolves.resolves(make, 6, seed=1):
            fresh = lgr.solve(solver.problem)
            assert solution.success == fresh.success
            assert not fresh.success or solution.objective == pytest.approx(
                fresh.objective, rel=2e-5
            )


def test_no_result_keeps_the_one_before():
    def results():
        gc.collect()
        return sum(type(item).__name__ == "Result" for item in gc.get_objects())

    before = results()
    for _kept in resolves.resolves(resolves.tracking, 12):
        pass
    assert results() - before <= 3


@pytest.mark.parametrize("as_state", [False, True])
@pytest.mark.parametrize("starts", [(1e-15, 1, 1e-9, 1e6), (1, 1e-12, 0, 1e-3)])
def test_states_that_change_by_orders_of_magnitude(starts, as_state):
    def running(t, y, u, s):
        return y.x**2 + y.v**2 + u.u**2

    phase = lgr.Phase(
        states={name: lgr.State(initial=0) for name in ("x", "v", "cost")},
        controls={"u": lgr.Control()},
        dynamics=lambda t, y, u, s: {"x": y.v, "v": u.u, "cost": running(t, y, u, s)},
        integrals={"cost": lgr.Integral(running)},
        t0=0,
        tf=12,
    )
    solver = lgr.Solver(
        lgr.Problem(phase, objective=lambda e, s: (e.final if as_state else e.integrals).cost)
    )
    for x in starts:
        solution = solver.solve(initial={"x": x})
        assert solution.success
        assert solution.objective == pytest.approx(3**0.5 * x**2, rel=1e-5, abs=1e-35)


@pytest.mark.filterwarnings("ignore::lgr.ConvergenceWarning")
@pytest.mark.parametrize("radius", [0.15, 0.01])
def test_an_obstacle_that_moves_between_the_points(radius):
    phase = lgr.Phase(
        states={"p": lgr.State(size=2, initial=0, final=[10, 0])},
        controls={"v": lgr.Control(size=2)},
        dynamics=lambda t, y, u, s: {"p": u.v},
        integrals={"J": lgr.Integral(lambda t, y, u, s: (u.v**2).sum(axis=0))},
        path={
            "clear": lgr.Constraint(
                lambda t, y, u, s: (((y.p - s.c) / radius) ** 2).sum(axis=0), lower=1
            )
        },
        t0=0,
        tf=1,
    )
    parameters = {"c": lgr.Parameter(size=2, value=[5, 5])}
    solver = lgr.Solver(
        lgr.Problem(phase, objective=lambda e, s: e.integrals.J, parameters=parameters)
    )
    assert solver.solve().objective == pytest.approx(100)
    for x in (7.7, 3.13, 6.0):
        centre = np.array([x, radius / 3])
        solution = solver.solve(parameters={"c": centre})
        path = solution.phase.at(np.linspace(0, 1, 100_001)).states["p"]
        clear = np.linalg.norm(path.T - centre, axis=1).min() > 0.99 * radius
        # The optimiser may keep stepping over the small one, and the solve must then fail.
        assert (clear or not solution.success) and (solution.success or radius < 0.1)


@pytest.mark.parametrize("upper", [1.3, 0.0])
def test_a_state_of_its_own_plan_is_taken(cart, upper):
    v = lgr.State(initial=upper - 1.3, final=upper - 1.3, upper=upper)
    problem = cart(lambda t, y, u, s: u.u**2, x=(0, upper - 0.3), v=v, u=lgr.Control(), tf=1)
    solver = lgr.Solver(problem)
    x = solver.solve().phase.at(0.5).states["x"]
    assert solver.solve(t0=0.5, initial={"x": x, "v": upper + 1e-9}).success
    assert solver.problem.phases["phase"].states["v"].initial == upper
    with pytest.raises(lgr.ProblemError, match="outside"):
        solver.solve(initial={"v": upper + 1e-3})


@pytest.mark.parametrize("knots", [np.arange(5), "parameter"])
@pytest.mark.parametrize("derivatives", ["auto", "hd"])
def test_a_forecast_in_a_parameter(knots, derivatives):
    def dynamics(t, y, u, s):
        return {"x": np.interp(t, s.knots if isinstance(knots, str) else knots, s.w, right=7)}

    phase = lgr.Phase(states={"x": lgr.State(initial=0)}, dynamics=dynamics, t0=0, tf=5)
    parameters = {
        "w": lgr.Parameter(size=5, value=[0, 1, 3, 2, 0]),
        "knots": lgr.Parameter(size=5, value=np.arange(5)),
    }
    problem = lgr.Problem(phase, objective=lambda e, s: e.final.x, parameters=parameters)
    solver = lgr.Solver(problem, derivatives=derivatives)
    assert solver.solve().objective == pytest.approx(6 + 7)
    solution = solver.solve(parameters={"w": [2, 0, 1, 5, 4]})
    assert solution.objective == pytest.approx(9 + 7) and solution.verify().ok
    np.testing.assert_allclose(solution.sensitivities["w"], [0.5, 1, 1, 1, 0.5])
