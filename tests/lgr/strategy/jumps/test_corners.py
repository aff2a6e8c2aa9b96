"""Optima that lie on a corner of the model."""

import numpy as np
import pytest

import lgr
from hyperarray import Table

FUELS = {
    "abs": abs,
    "two pedals": lambda a: np.maximum(a, 0) + np.maximum(-a, 0),
    "sign": lambda a: a * np.sign(a),
    "table": Table([-1, 0, 1], [1, 0, 1], method="linear"),
    "root of a square": lambda a: np.sqrt(a * a),
}
BURN = (3 - np.sqrt(5)) / 2


@pytest.mark.parametrize("way", FUELS)
def test_least_fuel_burns_coasts_and_burns(solved, cart, way):
    phase = solved(cart(lambda t, y, u, s: FUELS[way](u.u), tf=3), 2 * BURN).phase
    assert phase.at([0.1, 1.5, 2.9]).controls["u"] == pytest.approx([1, 0, -1], abs=1e-4)
    assert phase.mesh.size < 100


def test_braking_is_free(solved, cart):
    solved(cart(lambda t, y, u, s: np.maximum(u.u, 0), tf=3), BURN)


@pytest.mark.parametrize(("refine", "accuracy"), [(True, 1e-7), (False, 1e-3)])
def test_the_norm_of_a_thrust(refine, accuracy):
    """The same burns, along the line to the target."""
    phase = lgr.Phase(
        states={
            "r": lgr.State(size=2, initial=0, final=[0.6, 0.8]),
            "v": lgr.State(size=2, initial=0, final=0),
        },
        controls={"a": lgr.Control(size=2)},
        dynamics=lambda t, y, u, s: {"r": y.v, "v": u.a},
        path={"most": lgr.Constraint(lambda t, y, u, s: (u.a**2).sum(axis=0), upper=1)},
        integrals={"fuel": lgr.Integral(lambda t, y, u, s: np.linalg.norm(u.a, axis=0))},
        t0=0,
        tf=3,
    )
    solution = lgr.solve(lgr.Problem(phase, objective=lambda e, s: e.integrals.fuel), refine=refine)
    assert solution.success and solution.objective == pytest.approx(2 * BURN, rel=accuracy)
    assert not refine or solution.phase.junctions == pytest.approx([BURN, 3 - BURN])
    np.testing.assert_allclose(solution.phase.at(1.5).controls["a"], 0, atol=1e-12)


def test_a_norm_of_parameters_that_is_zero_at_the_guess(solved, one_state):
    """The least of |p| + |p - (3, 4)|² is at |p| = 4.5."""
    problem = one_state(
        objective=lambda e, s: (
            e.integrals.cost + np.hypot(*s.p) + (s.p[0] - 3) ** 2 + (s.p[1] - 4) ** 2
        ),
        parameters={"p": lgr.Parameter(size=2)},
    )
    solved(problem, 4.75)


def with_a_peak(one_state, width):
    """The cost is u² c(x), so the optimum is the square of the integral of √c over x."""

    def running(t, y, u, s):
        return u.u**2 * (1 + 8 * np.maximum(0, 1 - abs(y.x - 0.437) / width))

    problem = one_state(running=running, x=lgr.State(initial=0, final=1))
    return problem, (1 - 2 * width + 2 * width * 26 / 12) ** 2


def test_a_narrow_peak_in_the_cost_of_a_state(solved, one_state):
    solved(*with_a_peak(one_state, 1e-3))


@pytest.mark.filterwarnings("ignore::lgr.ConvergenceWarning")
def test_a_cost_that_smoothing_makes_negative_is_not_called_unbounded(one_state):
    solution = lgr.solve(with_a_peak(one_state, 1e-2)[0], max_passes=4)
    assert lgr.Status.UNBOUNDED in [record.status for record in solution.history]
    assert solution.status != lgr.Status.UNBOUNDED and solution.objective >= 1


def test_a_thrust_that_grows_smoothly_from_zero(solved, one_state):
    """The least of |u| + |u|² / 2 - 3 t u₀ is at u₀ = max(3 t - 1, 0)."""

    def running(t, y, u, s):
        return np.hypot(*u.u) + (u.u**2).sum(axis=0) / 2 - 3 * t * u.u[0]

    solved(one_state(lambda t, y, u, s: u.u[1], running, u=lgr.Control(size=2)), -4 / 9, 1e-5)


def test_a_parameter_on_a_linear_tables_corner(solved, one_state):
    price = Table([0, 1, 2.5, 4], [3, 1.5, 1, 2], method="linear")
    problem = one_state(
        x=lgr.State(initial=0, final=1),
        objective=lambda e, s: e.integrals.cost + price(s.size),
        parameters={"size": lgr.Parameter(lower=0, upper=4, guess=0.5)},
    )
    assert solved(problem, 2).parameters["size"] == pytest.approx(2.5, abs=1e-6)


def test_a_control_on_a_linear_tables_corner(solved, one_state):
    loss = Table([0, 1, 2, 3], [2, 0.5, 1, 3], method="linear")
    problem = one_state(
        running=lambda t, y, u, s: loss(u.u) + 0.1 * u.u**2, u=lgr.Control(lower=0, upper=3)
    )
    np.testing.assert_allclose(solved(problem, 0.6).phase.controls["u"], 1, atol=1e-6)


def test_a_state_that_rests_on_a_corner(solved, one_state):
    """x falls at full rate until t = 0.5 and then stays at zero."""
    problem = one_state(running=lambda t, y, u, s: abs(y.x), u=lgr.Control(lower=-2, upper=2))
    solved(problem, 0.25, 1e-5)
