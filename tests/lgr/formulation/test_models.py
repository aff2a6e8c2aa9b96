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


def density(h):
    rho, low = np.empty_like(h), h < 11
    rho[low] = (1 - h[low] / 44) ** 4
    rho[~low] = 0.75**4 * np.exp(-(h[~low] - 11) * 4 / 33)
    return rho


def density_with_if(h):
    return density(h) if np.any(h >= 11) else (1 - h / 44) ** 4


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


def test_the_model_is_never_called_outside_its_bounds(one_state):
    def running(t, y, u, s):
        assert not isinstance(y.x, np.ndarray) or (y.x.min() >= 0 and u.u.min() >= -3)
        return 1e3 * y.x + 1e-3 * u.u**2

    problem = one_state(running=running, x=lgr.State(initial=1, lower=0), u=lgr.Control(lower=-3))
    assert lgr.solve(problem, derivatives="hd", tolerance=1e-4).objective == pytest.approx(
        1e3 / 6, rel=1e-3
    )


def test_first_order_mode_computes_no_second_derivative(one_state):
    def forbidden(x):
        raise AssertionError("a second derivative was asked for")

    cosh = ha.primitive(np.cosh, np.sinh, forbidden)
    problem = one_state(
        running=lambda t, y, u, s: cosh(u.u), x=lgr.State(initial=1, final=2, lower=0)
    )
    solution = lgr.solve(problem, ipopt={"hessian_approximation": "limited-memory"})
    assert solution.objective == pytest.approx(np.cosh(1))
