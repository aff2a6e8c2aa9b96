"""Sensitivities against closed forms and differences of whole solves."""

import numpy as np
import pytest

import lgr
from problems import brachistochrone, bryson_denham, goddard, moon_lander


def derivative_matches(problem, key, value, step, tolerance=1e-8, controls=True, **options):
    """`key` is ("parameter", name), ("initial", name) or ("final", name)."""
    solver, (kind, name) = lgr.Solver(problem, tolerance=tolerance, **options), key
    solution, found = solver.solve(), solver.sensitivity(**{kind: name})

    def whole(v):
        changes = {"parameters" if kind == "parameter" else kind: {name: v}}
        return lgr.Solver(problem, tolerance=tolerance, **options).solve(**changes)

    sides, fractions = [whole(value + step), whole(value - step)], solution.phase.mesh.fractions
    fractions = np.clip(
        fractions + (-1e-10 if solution.phase.mesh.flipped else 1e-10), 0, 1
    )  # Off the breaks.
    assert solution.success and all(side.success for side in sides)

    def check(ours, read, where=...):
        theirs = (np.asarray(read(sides[0])) - read(sides[1])) / (2 * step)
        np.testing.assert_allclose(
            np.asarray(ours)[where],
            theirs[where],
            atol=1e-4 * np.abs(theirs[where]).max(initial=0) + 1e-7,
        )

    def at(s):
        return s.phase.at(s.phase.t0 + (s.phase.tf - s.phase.t0) * fractions)

    check(found.objective, lambda s: s.objective)
    check(found.phase.tf, lambda s: s.phase.tf)
    check(found.phase.junctions, lambda s: s.phase.junctions)
    smooth = (
        np.abs(solution.phase.time[:, None] - solution.phase.junctions).min(axis=1, initial=1)
        > 1e-3
    )
    for n in solution.parameters:
        check(found.parameters[n], lambda s, n=n: s.parameters[n])
    for n in solution.phase.states:
        check(found.phase.states[n], lambda s, n=n: at(s).states[n], smooth)
    for n in solution.phase.controls if controls else ():
        check(found.phase.controls[n], lambda s, n=n: at(s).controls[n], smooth)
    return found


@pytest.mark.parametrize("collocation", ["lgr", "flipped"])
def test_a_free_time(collocation):
    problem = brachistochrone.build()
    found = derivative_matches(
        problem,
        ("parameter", "g"),
        problem.parameters["g"].value,
        1e-2,
        controls=False,
        collocation=collocation,
    )
    np.testing.assert_allclose(*found.phase.controls.values(), 0, atol=1e-7)  # The shape stays.
    assert found.phase.tf == pytest.approx(-0.31248013 / 2 / problem.parameters["g"].value)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        (("initial", "x"), 0),
        (("initial", "v"), 0.2),
        (("final", "x"), 1),
        (("parameter", "k"), 0.3),
    ],
)
def test_bang_bang(cart, key, value):
    phase = cart(v=(0.2, 0), rate=lambda t, y, u, s: u.u - s.k * y.v**3).phases
    problem = lgr.Problem(
        phase, objective=lambda e, s: e.tf, parameters={"k": lgr.Parameter(value=0.3)}
    )
    assert derivative_matches(problem, key, value, 1e-4).phase.junctions[0] != 0


def test_the_lander():
    problem = moon_lander.build()
    name, state = next(iter(problem.phases["phase"].states.items()))
    derivative_matches(problem, ("initial", name), state.initial, 1e-3)


def test_a_saturated_control_and_a_free_parameter(one_state):
    problem = one_state(
        lambda t, y, u, s: u.u + s.p,
        lambda t, y, u, s: s.w * y.x**2 + u.u**2 + 5 * s.p**2,
        u=lgr.Control(lower=-1),
        parameters={"w": lgr.Parameter(value=4), "p": lgr.Parameter()},
    )
    assert derivative_matches(problem, ("parameter", "w"), 4, 2e-2).parameters["p"] != 0


def test_a_state_bound():
    """Bryson and Denham's optimum is 2 (v0³ + 1) / (9 l)."""
    solver = lgr.Solver(bryson_denham.build())
    assert solver.solve().objective == pytest.approx(4)
    assert solver.sensitivity(initial="v").objective == pytest.approx(6, rel=1e-5)


def test_a_jump_that_a_parameter_moves(one_state):
    problem = one_state(
        running=lambda t, y, u, s: np.where(t < s.when, 1.0, 3.0) * u.u**2,
        x=lgr.State(initial=0, final=1),
        parameters={"when": lgr.Parameter(value=0.4)},
    )
    assert derivative_matches(problem, ("parameter", "when"), 0.4, 1e-4).objective == pytest.approx(
        -2 / 3 / 0.6**2
    )


def test_a_solution_at_rest_has_a_derivative_that_its_mesh_does_not_resolve(one_state):
    problem = one_state(
        running=lambda t, y, u, s: y.x**2 + u.u**2, x=lgr.State(initial=0), phase={"tf": 100}
    )
    solver = lgr.Solver(problem)
    t = solver.solve().phase.time
    np.testing.assert_allclose(
        solver.sensitivity(initial="x").phase.controls["u"], -np.exp(-t), atol=1e-4
    )


def test_vectors_rates_and_periodic_states():
    phase = lgr.Phase(
        states={"r": lgr.State(size=2, initial=[1, 2], periodic=True)},
        controls={"u": lgr.Control(size=2, rate=lgr.between())},
        dynamics=lambda t, y, u, s: {"r": u.u - s.c * y.r},
        integrals={
            "cost": lgr.Integral(
                lambda t, y, u, s: ((u.u - s.c * y.r) ** 2 + u.u_rate**2).sum(axis=0)
            )
        },
        t0=0,
        tf=1,
    )
    parameters = {"c": lgr.Parameter(size=2, value=[3, 4])}
    solver = lgr.Solver(
        lgr.Problem(phase, objective=lambda e, s: e.integrals.cost, parameters=parameters)
    )
    solver.solve()
    whole = solver.sensitivity(initial="r")
    np.testing.assert_allclose(
        whole.phase.states["r"], np.eye(2)[..., None] * np.ones(51), atol=1e-7
    )
    np.testing.assert_allclose(whole.phase.controls["u"][..., 7], np.diag([3, 4]), atol=1e-6)
    np.testing.assert_allclose(
        solver.sensitivity(parameter="c[1]").phase.controls["u"][:, 9], [0, 2], atol=1e-6
    )


def test_linked_phases():
    solver = lgr.Solver(goddard.build(), tolerance=1e-8)
    first = next(iter(solver.solve().phases))
    found = solver.sensitivity(initial={first: "h"})
    up, down = (solver.solve(initial={first: {"h": h}}) for h in (2.0, 0.0))
    assert found.objective == pytest.approx((up.objective - down.objective) / 2, rel=1e-4)
    assert found.phases[first].tf == pytest.approx(
        (up.phases[first].tf - down.phases[first].tf) / 2, rel=1e-3
    )


def test_a_fit(one_state):
    times = np.linspace(0, 1, 9)
    data = {"x": lgr.Data(lambda t, y, u, s: s.gain * y.x, times, np.exp(-2 * times))}
    problem = one_state(
        lambda t, y, u, s: -s.k * y.x + 0 * u.u,
        phase={"data": data},
        objective=lambda e, s: e.misfits.x + e.integrals.cost,
        parameters={"k": lgr.Parameter(guess=1), "gain": lgr.Parameter(value=1.1)},
    )
    derivative_matches(problem, ("parameter", "gain"), 1.1, 1e-3)


def test_optima_that_are_not_isolated(cart, one_state):
    twins = one_state(
        lambda t, y, u, s: u.u[0] + u.u[1],
        lambda t, y, u, s: y.x**2 + (u.u[0] + u.u[1]) ** 2,
        u=lgr.Control(size=2, lower=-9, upper=9),
    )
    singular = cart(lambda t, y, u, s: y.x**2 + y.v**2, x=(0, None), v=(1, None), tf=5)
    for problem, words in (
        (twins, "not isolated"),
        (singular, "not isolated: 'u' is singular from t = 1.41"),
    ):
        solver = lgr.Solver(problem)
        assert solver.solve().success
        for ask in (lambda s: s.sensitivity(initial="x"), lambda s: s.gains(0.5)):
            with pytest.raises(lgr.SensitivityError, match=words):
                ask(solver)


def test_an_infinite_derivative(one_state):
    solver = lgr.Solver(
        one_state(lambda t, y, u, s: u.u + np.sqrt(s.k), parameters={"k": lgr.Parameter(value=0)})
    )
    solver.solve()
    with pytest.raises(lgr.SensitivityError, match="no finite derivative"):
        solver.sensitivity(parameter="k")


@pytest.mark.parametrize(("names", "words"), [
    ({}, "one name"),
    ({"parameter": "p", "initial": "x"}, "one name"),
    ({"parameter": "p"}, "is optimised"),
    ({"parameter": "q"}, "no parameter 'q'"),
    ({"initial": "z"}, "no state 'z'"),
    ({"final": "x"}, "not fixed"),
])  # fmt: skip
def test_wrong_names(one_state, names, words):
    solver = lgr.Solver(
        one_state(parameters={"p": lgr.Parameter()}, running=lambda t, y, u, s: u.u**2 + s.p**2)
    )
    solver.solve()
    with pytest.raises(lgr.ProblemError, match=words):
        solver.sensitivity(**names)
