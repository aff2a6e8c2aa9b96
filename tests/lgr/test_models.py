"""Models in the numpy that people write, and the forms of problem that trip transcriptions."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

import hyperarray as ha
import lgr


def arm(accelerations):
    phase = lgr.Phase(
        states={
            "q": lgr.State(size=2, initial=[0, 0.5], final=[1, 1]),
            "rate": lgr.State(size=2, initial=0, final=0),
        },
        controls={"torque": lgr.Control(size=2)},
        dynamics=lambda t, y, u, s: {"q": y.rate, "rate": accelerations(y.q, y.rate, u.torque)},
        integrals={"effort": lgr.Integral(lambda t, y, u, s: np.sum(u.torque**2, axis=0))},
        t0=0,
        tf=2,
    )
    return lgr.Problem(phase, objective=lambda e, s: e.integrals.effort)


def arm_terms(q, rate, torque):
    c, s = np.cos(q[1]), np.sin(q[1])
    mass = np.array([[3 + 2 * c, 1 + c], [1 + c, np.ones_like(c)]])
    return mass, torque + s * np.array([2 * rate[0] * rate[1] + rate[1] ** 2, -(rate[0] ** 2)])


def test_two_link_arm():
    def solved(*args):
        mass, force = arm_terms(*args)
        return np.linalg.solve(mass.transpose(2, 0, 1), np.array(force).T[..., None])[..., 0].T

    def by_cramer(*args):
        ((a, b), (_, d)), (f, g) = arm_terms(*args)
        return [(d * f - b * g) / (a * d - b * b), (a * g - b * f) / (a * d - b * b)]

    solution = lgr.solve(arm(solved))
    assert set(solution.methods.values()) == {"fused"} and solution.verify().ok
    assert solution.objective == pytest.approx(
        lgr.solve(arm(by_cramer), derivatives="ec").objective
    )


def density(h):
    rho, low = np.empty_like(h), h < 11
    rho[low] = (1 - h[low] / 44) ** 4
    rho[~low] = 0.75**4 * np.exp(-(h[~low] - 11) * 4 / 33)
    return rho


def density_with_if(h):
    return density(h) if np.any(h >= 11) else (1 - h / 44) ** 4


@pytest.mark.parametrize(("rho", "used"), [(density, "fused"), (density_with_if, "hd")])
def test_layered_atmosphere(one_state, rho, used):
    """The least integral of rho(h) h'**2 in unit time is the square of that of sqrt(rho) dh."""
    problem = one_state(
        running=lambda t, y, u, s: rho(y.x) * u.u**2, x=lgr.State(initial=0, final=20, guess=5)
    )
    solution = lgr.solve(problem)
    length = quad(lambda h: np.sqrt(density(np.array([h]))[0]), 0, 20, points=[11])[0]
    assert solution.objective == pytest.approx(length**2, rel=1e-5)
    assert solution.methods == {"dynamics": "fused", "integral 'cost'": used, "objective": "fused"}


def test_opaque_function(one_state):
    """As above, with rho = exp(-x)."""
    opaque, exact = np.vectorize(lambda x: math.exp(-x)), (2 - 2 * math.exp(-1)) ** 2

    def problem(rho):
        return one_state(
            running=lambda t, y, u, s: rho(y.x) * u.u**2, x=lgr.State(initial=0, final=2)
        )

    boxed = lgr.solve(problem(ha.black_box(opaque)))
    assert boxed.objective == pytest.approx(exact) and set(boxed.methods.values()) == {"fused"}
    with pytest.warns(
        ha.DifferencesWarning, match="integral 'cost'.*test_models.py, line"
    ) as caught:
        bare = lgr.solve(problem(opaque), tolerance=1e-7)
    assert len(caught) == 1 and bare.objective == pytest.approx(exact)
    assert (bare.methods["integral 'cost'"], bare.methods["dynamics"]) == ("ec", "fused")


def test_differences_warn_once_with_switches_and_sensitivities(one_state):
    problem = one_state(
        running=lambda t, y, u, s: np.vectorize(math.cos)(3 * t) * u.u * s.k,
        u=lgr.Control(lower=-1, upper=1),
        phase={"tf": lgr.between(0.9, 1)},
        parameters={"k": lgr.Parameter(value=1)},
    )
    with pytest.warns(ha.DifferencesWarning) as caught:
        solution = lgr.solve(problem)
    assert len(caught) == 1 and solution.phase.switches["u"] == pytest.approx([np.pi / 6])
    assert solution.sensitivities["k"] == pytest.approx((np.sin(3) - 2) / 3)


@pytest.mark.parametrize("method", ["fused", "hd", "bc", "ec"])
def test_writing_into_arguments_corrupts_nothing(one_state, method):
    def rate(t, y, u, s):
        t += 5
        y.x[:] = 0
        u.u *= 2
        return u.u

    problem = one_state(
        rate, lambda t, y, u, s: u.u**2 + t + 0 * y.x, x=lgr.State(initial=1, final=3)
    )
    assert lgr.solve(problem, derivatives=method).objective == pytest.approx(1.5)


def test_a_changed_closure_is_seen(one_state):
    gain = [1.0]
    problem = one_state(lambda t, y, u, s: gain[0] * u.u, x=lgr.State(initial=1, final=3))
    assert lgr.solve(problem).objective == pytest.approx(4)
    gain[0] = 2.0
    assert lgr.solve(problem).objective == pytest.approx(1)


def test_a_branch_that_the_guess_does_not_take(one_state):
    problem = one_state(
        lambda t, y, u, s: np.where(u.u > 0, u.u, 0),
        lambda t, y, u, s: (u.u - 1) ** 2,
        u=lgr.Control(guess=-1),
        objective=lambda e, s: e.integrals.cost - 2 * e.final.x,
    )
    np.testing.assert_allclose(lgr.solve(problem).phase.controls["u"], 2, atol=1e-6)


@pytest.mark.parametrize("method", ["fused", "hd", "bc", "ec", "oc"])
def test_no_controls_and_constant_rates(method):
    phase = lgr.Phase(
        states={
            "x": lgr.State(initial=1),
            "k": lgr.State(initial=2),
            "r": lgr.State(size=2, initial=0),
        },
        dynamics=lambda t, y, u, s: {"x": -y.k * y.x, "k": 0, "r": np.array([1.0, 2.0])},
        t0=0,
        tf=1,
    )
    solution = lgr.solve(lgr.Problem(phase, objective=lambda e, s: e.final.x), derivatives=method)
    assert solution.objective == pytest.approx(np.exp(-2)) and solution.phase.controls == {}
    np.testing.assert_allclose(solution.phase.states["r"][:, -1], [1, 2])
    assert solution.phase.costates["x"][0] == pytest.approx(np.exp(-2))
    assert solution.verify().ok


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


def test_the_model_is_never_called_outside_its_bounds(one_state):
    def running(t, y, u, s):
        assert not isinstance(y.x, np.ndarray) or (y.x.min() >= 0 and u.u.min() >= -3)
        return 1e3 * y.x + 1e-3 * u.u**2

    problem = one_state(running=running, x=lgr.State(initial=1, lower=0), u=lgr.Control(lower=-3))
    assert lgr.solve(problem, derivatives="hd", tolerance=1e-4).objective == pytest.approx(
        1e3 / 6, rel=1e-3
    )


def test_an_infinite_slope_at_a_fixed_end(one_state):
    """x' = 2 + sqrt(x) from 0 takes 2 - 4 log(3/2) to reach 1."""
    x = lgr.State(initial=0, final=1, lower=0)
    problem = one_state(
        lambda t, y, u, s: u.u + np.sqrt(y.x),
        x=x,
        u=lgr.Control(lower=0, upper=2),
        phase={"tf": None},
        objective=lambda e, s: e.tf,
    )
    assert lgr.solve(problem).objective == pytest.approx(2 - 4 * np.log(1.5), rel=1e-5)


def test_a_singularity_at_the_final_time(one_state):
    solution = lgr.solve(one_state(running=lambda t, y, u, s: u.u**2 + np.log(1 - t)))
    assert solution.objective == pytest.approx(-1, abs=1e-5) and solution.verify().ok


def test_as_many_equalities_as_variables(one_state):
    """IPOPT alone would stop at the feasible guess, since the three rows count as three."""
    problem = one_state(
        lambda t, y, u, s: 0,
        phase={"controls": {}, "integrals": {}},
        objective=lambda e, s: ((s.p - 1) ** 2).sum(axis=0),
        events={"thrice": lgr.Constraint(lambda e, s: [s.p.sum(axis=0)] * 3, equal=6)},
        parameters={"p": lgr.Parameter(size=3, guess=[10, -10, 6])},
    )
    assert lgr.solve(problem).objective == pytest.approx(3)


def test_bounded_and_vector_integrals(one_state):
    integrals = {"cost": lgr.Integral(lambda t, y, u, s: [u.u**2, t], upper=[4, np.inf])}
    solution = lgr.solve(
        one_state(phase={"integrals": integrals}, objective=lambda e, s: e.final.x, maximize=True)
    )
    assert solution.objective == pytest.approx(3)
    np.testing.assert_allclose(solution.phase.integrals["cost"], [4, 0.5], rtol=1e-7)


def test_links_with_jumps_free_states_and_durations():
    def phase(speed, x, **times):
        states = {"x": x, "clock": lgr.State(initial=0)}
        return lgr.Phase(
            states=states, dynamics=lambda t, y, u, s: {"x": speed, "clock": 1}, **times
        )

    phases = {
        "fast": phase(3, lgr.State(final=10), t0=None, tf=None, duration=lgr.between(0, 2)),
        "slow": phase(1, lgr.State(initial=0), t0=5, tf=None),
    }
    links = [lgr.Link("slow", "fast", free=["clock"], jump={"x": -1})]
    solution = lgr.solve(lgr.Problem(phases, objective=lambda e, s: e["fast"].tf, links=links))
    assert (solution.phases["fast"].t0, solution.objective) == pytest.approx((10, 12))
    assert solution.phases["fast"].states["clock"][-1] == pytest.approx(2)
    assert solution.verify().ok
    with pytest.raises(ValueError, match=r"phases\[name\]"):
        _ = solution.phase


def test_first_order_mode_computes_no_second_derivative(one_state):
    def forbidden(x):
        raise AssertionError("a second derivative was asked for")

    cosh = ha.primitive(np.cosh, np.sinh, forbidden)
    problem = one_state(
        running=lambda t, y, u, s: cosh(u.u), x=lgr.State(initial=1, final=2, lower=0)
    )
    solution = lgr.solve(problem, ipopt={"hessian_approximation": "limited-memory"})
    assert solution.objective == pytest.approx(np.cosh(1))
