"""Success is judged by tests that no unit, guess, bound or tiny value can mislead."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import lgr
from lgr.analysis.iterate import Iterate
from lgr.analysis.optimality.convergence import Convergence
from lgr.optimisers.ipopt.callbacks import Run

TINY = [1e-3, 1e-8, 1e-12, -1e-15, 1e-40]


def regulator(cart, x, v, scale=None, **more):
    """Its cost to go on a long horizon is √3 x² + 2 x v + √3 v²."""
    return cart(
        lambda t, y, u, s: y.x**2 + y.v**2 + u.u**2,
        **{
            "x": lgr.State(initial=x),
            "v": lgr.State(initial=v, scale=scale),
            "u": lgr.Control(),
            **more,
        },
        tf=12,
    )


@pytest.mark.parametrize("v", TINY)
@pytest.mark.parametrize("u", [lgr.Control(), lgr.Control(lower=-5, upper=1e9)])
def test_a_tiny_initial_value(cart, solved, v, u):
    solved(regulator(cart, 1, v, u=u), 3**0.5 * (1 + v**2) + 2 * v)


@pytest.mark.parametrize("v", TINY)
def test_a_tiny_value_between_fixed_ends(cart, solved, v):
    problem = cart(lambda t, y, u, s: u.u**2, v=(v, 0), u=lgr.Control(), tf=1)
    assert len(solved(problem, 12 - 12 * v + 4 * v**2).history) == 1


@pytest.mark.parametrize("lower", [-1, 0])
def test_a_tiny_value_under_a_linear_cost(one_state, solved, lower):
    x, u = lgr.State(initial=1e-14), lgr.Control(lower=lower, upper=1)
    solved(one_state(running=lambda t, y, u, s: -y.x, x=x, u=u), -0.5)


@pytest.mark.parametrize(("size", "bound"), [(1, 1e15), (1e-17, np.inf), (1e17, np.inf), (1e-9, 1)])
def test_a_size_that_only_the_cost_gives(one_state, size, bound):
    limits = {"lower": -bound, "upper": bound}
    problem = one_state(
        running=lambda t, y, u, s: (y.x - size * t) ** 2 + u.u**2,
        x=lgr.State(initial=0, **limits),
        u=lgr.Control(**limits),
    )
    assert lgr.solve(problem).objective / size**2 == pytest.approx(1 - np.tanh(1), rel=1e-7)


@pytest.mark.filterwarnings("ignore::lgr.ConvergenceWarning")
@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_a_scale_that_is_far_out_never_gives_a_false_success(cart, scale):
    problem = regulator(cart, 1, 0, scale, u=lgr.Control(scale=scale))
    solution = lgr.solve(problem, max_passes=12)
    assert not solution.success or solution.objective == pytest.approx(3**0.5, rel=1e-4)


def test_with_no_run_to_spare_it_says_what_is_left(cart, failed):
    solution = failed(regulator(cart, 1, 1e-12), max_passes=1)
    assert solution.status == lgr.Status.NOT_OPTIMAL and "further step" in solution.message


@pytest.mark.parametrize(("centre", "width"), [(6.21, 0.01), (3.3, 0.003)])
def test_the_tail_of_a_pulse(one_state, solved, centre, width):
    """The cost to go is P x² + 2 q x + r, which Riccati's equation gives from the end backwards."""

    def pulse(t):
        return 50 * np.exp(-(((t - centre) / width) ** 2))

    def backwards(t, z):
        P, q, _ = z
        return [P**2 - 1, P * (q - pulse(t)), q**2 - 2 * q * pulse(t)]

    z = np.zeros(3)
    for span in pairwise([10, centre + 6 * width, centre - 6 * width, 0]):
        z = solve_ivp(backwards, span, z, rtol=1e-11, atol=1e-13).y[:, -1]
    problem = one_state(
        lambda t, y, u, s: u.u + pulse(t),
        lambda t, y, u, s: y.x**2 + u.u**2,
        x=lgr.State(initial=0),
        phase={"tf": 10},
    )
    solved(problem, z[2], 1e-5)


UNIT = lgr.Control(lower=0, upper=1)


@pytest.mark.parametrize(
    "statement",
    [
        {"running": lambda t, y, u, s: u.u**4, "u": lgr.Control(guess=1)},
        {"running": lambda t, y, u, s: u.u, "u": UNIT},
        {"running": lambda t, y, u, s: (y.x - np.cos(t)) ** 2, "u": lgr.Control(lower=-2, upper=2)},
        {"objective": lambda e, s: (e.final.x - 1.3) ** 2, "u": UNIT},
        {"objective": lambda e, s: (e.final.x - 1.3) ** 4, "u": UNIT},
        {"running": lambda t, y, u, s: 0 * u.u, "u": UNIT, "x": lgr.State(initial=0, final=0.3)},
    ],
)
def test_an_optimum_of_zero(one_state, statement):
    solution = lgr.solve(one_state(**statement))
    assert solution.success and 0 <= solution.objective < 1e-9


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_the_gain_is_the_true_one_in_any_scaling(one_state, scale):
    """From rest, a Newton step gains all of 1 - tanh(1), which is twice that to first order."""
    problem = one_state(running=lambda t, y, u, s: y.x**2 + u.u**2, u=lgr.Control(scale=scale))
    nlp = lgr.transcribe(problem, mesh=lgr.Mesh.uniform(4, 6))
    multipliers = np.zeros(nlp.m)
    multipliers[-1] = -nlp.gradient(nlp.x0)[-1]
    tests = Convergence(Iterate(nlp, Run(nlp.x0, multipliers, np.zeros(nlp.n))))
    assert tests.gain * nlp.objective_scale == pytest.approx(2 * (1 - np.tanh(1)), rel=1e-6)
    assert tests.feasible(1e-12) and not tests.optimal(1e-3)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e5])
def test_a_defect_is_judged_by_its_own_terms(one_state, scale):
    """With one point the defect is (x1 - x0) / 2 - u / 2."""
    x, u = lgr.State(initial=1, final=3, scale=scale), lgr.Control(guess=1, scale=scale)
    nlp = lgr.transcribe(one_state(x=x, u=u), mesh=lgr.Mesh.uniform(1, 1))
    tests = Convergence(Iterate(nlp, Run(nlp.x0, np.zeros(nlp.m), np.zeros(nlp.n))))
    assert tests.worst_row() == (pytest.approx(1 / (3 + 3 + 1 + 1)), 0)


def test_an_end_condition_on_a_large_state_is_not_let_go():
    from bench.generated import trial

    assert trial(451).verdict == "right"


@pytest.mark.parametrize("start", [1e-13, 1e-7])
def test_a_phase_whose_guess_stays_near_zero_does_its_share(start):
    def phase(t0, tf, **ends):
        return lgr.Phase(
            states={"x": lgr.State(**ends), "cost": lgr.State(initial=None if t0 else 0)},
            controls={"u": lgr.Control()},
            dynamics=lambda t, y, u, s: {"x": u.u - y.x, "cost": u.u**2},
            t0=t0,
            tf=tf,
        )

    phases = {"a": phase(0, 0.4, initial=start), "b": phase(0.4, 1, final=1)}
    problem = lgr.Problem(
        phases, objective=lambda e, s: e["b"].final.cost, links=[lgr.Link("a", "b")]
    )
    solution = lgr.solve(problem)
    assert solution.success and solution.objective == pytest.approx(2 / (1 - np.exp(-2)), rel=1e-6)


def test_an_idle_control_with_loose_bounds_does_not_hide_the_error_of_the_cost():
    phase = lgr.Phase(
        states={"x": lgr.State(initial=1), "idle": lgr.State(initial=0)},
        controls={"u": lgr.Control(), "v": lgr.Control(lower=-1e6, upper=1e6)},
        dynamics=lambda t, y, u, s: {"x": u.u, "idle": u.v},
        integrals={"J": lgr.Integral(lambda t, y, u, s: 36 * y.x**2 + u.u**2 + y.idle**2 + u.v**2)},
        t0=0,
        tf=15,
    )
    solution = lgr.solve(lgr.Problem(phase, objective=lambda e, s: e.integrals.J))
    assert solution.success and solution.objective == pytest.approx(6, rel=1e-6)


@pytest.mark.parametrize("scale", [1e8, 1e9, 1e10])
def test_a_cost_far_below_its_size_is_not_rounded_to_zero(scale):
    phase = lgr.Phase(
        states={"x": lgr.State(initial=0, final=1), "w": lgr.State(initial=0, final=0)},
        controls={"u": lgr.Control(), "idle": lgr.Control(scale=scale)},
        dynamics=lambda t, y, u, s: {"x": u.u, "w": u.idle},
        integrals={"J": lgr.Integral(lambda t, y, u, s: u.u**2 + u.idle**2)},
        t0=0,
        tf=1,
    )
    problem = lgr.Problem(phase, objective=lambda e, s: e.integrals.J)
    assert lgr.solve(problem).objective == pytest.approx(1)
