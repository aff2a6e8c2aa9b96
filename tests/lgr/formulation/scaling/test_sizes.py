import numpy as np
import pytest

import lgr


@pytest.mark.parametrize("upper", [1e6, 1e18, 1e20, np.inf])
def test_loose_bounds(one_state, upper):
    x, u = (
        lgr.State(initial=1, final=3, lower=0, upper=upper),
        lgr.Control(lower=-upper, upper=upper),
    )
    assert lgr.solve(one_state(x=x, u=u)).objective == pytest.approx(4, rel=1e-8)


def test_a_row_with_no_gradient_at_the_guess(one_state):
    problem = one_state(
        lambda t, y, u, s: 3 * u.u[0] + 4 * u.u[1],
        lambda t, y, u, s: 0,
        u=lgr.Control(size=2),
        phase={"path": {"unit": lgr.Constraint(lambda t, y, u, s: (u.u**2).sum(axis=0), equal=1)}},
        objective=lambda e, s: e.final.x,
    )
    solution = lgr.solve(problem)
    assert solution.objective == pytest.approx(-4)
    np.testing.assert_allclose(solution.phase.path["unit"], 1, atol=1e-8)


def test_a_tiny_variable(one_state):
    tiny = {"p": lgr.Parameter(lower=0.5e-12, upper=1.5e-12)}
    solution = lgr.solve(
        one_state(objective=lambda e, s: 1e12 * s.p + e.integrals.cost, parameters=tiny)
    )
    assert solution.parameters["p"] == pytest.approx(0.5e-12, rel=1e-7, abs=0)


@pytest.mark.parametrize("size", [1e-9, 1e9])
def test_a_parameter_that_only_the_objective_sizes(one_state, size):
    problem = one_state(
        objective=lambda e, s: np.cosh(s.p / size - 3) + e.integrals.cost,
        parameters={"p": lgr.Parameter(guess=size)},
    )
    assert lgr.solve(problem).parameters["p"] == pytest.approx(3 * size, rel=1e-6, abs=0)


def test_a_guess_that_overstates_every_size(one_state):
    problem = one_state(
        running=lambda t, y, u, s: u.u**4 + u.u**2,
        x=lgr.State(initial=1, final=2, guess=1e5),
        u=lgr.Control(guess=1e5),
    )
    assert lgr.solve(problem, refine=False).objective == pytest.approx(2, rel=1e-7)


def first_sizes(rates, start):
    phase = lgr.Phase(
        states={"x": lgr.State(size=len(start), initial=start)},
        dynamics=lambda t, y, u, s: {"x": rates @ y.x},
        t0=0,
        tf=1,
    )
    stated = lgr.Problem(phase, objective=lambda e, s: e.final.x[0])
    return lgr.transcribe(stated, mesh=lgr.Mesh.uniform(1)).layout.scaling.inputs["phase"][:-3]


def test_a_node_that_starts_near_zero_gets_the_size_of_its_field():
    diffusion = 1e3 * (np.eye(99, k=1) + np.eye(99, k=-1) - 2 * np.eye(99))
    start = np.sin(np.linspace(0, np.pi, 101)[1:-1]) ** 4
    assert start.min() < 1e-6 and first_sizes(diffusion, start).min() >= np.median(start) / 4


def test_a_trace_that_nothing_feeds_keeps_its_own_size():
    start = np.append(np.ones(20), 2.0**-30)
    np.testing.assert_array_equal(first_sizes(-np.eye(21), start), start)
