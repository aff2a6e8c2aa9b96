"""Held controls, rates, waypoints, periodic states and outputs."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

import lgr

SCHEMES = pytest.mark.parametrize("collocation", ["lgr", "flipped"])


def effort(t, y, u, s):
    return u.u**2


def held_optimum(ends):
    """The least effort from rest to rest over a unit distance: a minimum-norm solution."""
    widths = np.diff(ends)
    reach = np.array([widths, widths * (ends[-1] - (ends[1:] + ends[:-1]) / 2)])
    values = np.linalg.pinv(reach / np.sqrt(widths)) @ [0, 1] / np.sqrt(widths)
    return widths @ values**2, values


@SCHEMES
@pytest.mark.parametrize("hold", [7, [0.13, 0.5, 0.55, 1]], ids=str)
def test_a_held_control(solved, cart, hold, collocation):
    ends = np.linspace(0, 1, 8) if hold == 7 else np.array([0, *hold])
    optimum, values = held_optimum(ends)
    phase = solved(
        cart(effort, u=lgr.Control(hold=hold), tf=1), optimum, 1e-8, collocation=collocation
    ).phase
    for share in (0.01, 0.99):
        assert phase.at(ends[:-1] + share * np.diff(ends)).controls["u"] == pytest.approx(
            values, abs=1e-6
        )


def test_a_held_control_with_a_free_end(solved, cart):
    """With three parts the best is full thrust, a coast and full braking, so 2 (T / 3)² = 1."""
    phase = solved(cart(u=lgr.Control(lower=-1, upper=1, hold=3)), 3 / np.sqrt(2)).phase
    assert [arc.kind for arc in phase.arcs["u"]] == ["upper", "free", "lower"]
    assert phase.junctions == pytest.approx(phase.tf * np.array([1, 2]) / 3)


def test_a_held_control_on_a_corner(solved, cart):
    """The first and the last sixth move the cart by 1.25 u, so u is 0.8."""
    solved(cart(lambda t, y, u, s: abs(u.u), u=lgr.Control(lower=-1, upper=1, hold=6), tf=3), 0.8)


def test_a_held_control_beside_a_bang_bang_one(solved, one_state):
    problem = one_state(
        running=lambda t, y, u, s: 1 + (0.3 - t) * u.u + (u.h - t) ** 2,
        phase={"controls": {"u": lgr.Control(lower=-1, upper=1), "h": lgr.Control(hold=2)}},
    )
    phase = solved(problem, 1 - 0.29 + 1 / 48).phase
    assert phase.switches["u"] == pytest.approx([0.3]) and phase.at([0.1, 0.9]).controls[
        "h"
    ] == pytest.approx([0.25, 0.75])


def test_hourly_shares_against_a_linear_program(solved):
    prices = np.random.default_rng(1).uniform(1, 2, 12)
    phase = lgr.Phase(
        states={"store": lgr.State(initial=0, lower=0, upper=1.5)},
        controls={name: lgr.Control(lower=0, hold=12) for name in ("on", "off")},
        dynamics=lambda t, y, u, s: {"store": u.on - 0.4},
        path={"whole": lgr.Constraint(lambda t, y, u, s: u.on + u.off, equal=1)},
        integrals={"cost": lgr.Integral(lambda t, y, u, s: prices[t.astype(int)] * u.on)},
        t0=0,
        tf=12,
    )
    sums, drawn = np.tril(np.ones((12, 12))), 0.4 * np.arange(1, 13)
    best = linprog(prices, np.vstack([sums, -sums]), np.append(1.5 + drawn, -drawn), bounds=(0, 1))
    solved(lgr.Problem(phase, objective=lambda e, s: e.integrals.cost), best.fun)


@SCHEMES
def test_least_jerk(solved, cart, collocation):
    def jerk(t, y, u, s):
        (_,), (_, _) = u, y
        return u.u_rate**2

    u = lgr.Control(rate=lgr.between(), initial=0, final=0)
    phase = solved(cart(jerk, u=u, tf=1), 720, collocation=collocation).phase
    assert list(phase.states) == ["x", "v"] and list(phase.controls) == ["u"]
    at = phase.at(t := np.linspace(0, 1, 9))
    np.testing.assert_allclose(at.controls["u"], 60 * t - 180 * t**2 + 120 * t**3, atol=1e-5)
    np.testing.assert_allclose(at.rates["u"], 60 - 360 * t + 360 * t**2, atol=1e-4)


def test_a_rate_limit_brings_no_chatter(solved, one_state):
    """u climbs to its target at full rate, and then stays there."""
    problem = one_state(
        running=lambda t, y, u, s: (u.u - 1) ** 2, u=lgr.Control(rate=lgr.between(-3, 3), initial=0)
    )
    phase, t = solved(problem, 1 / 9).phase, np.linspace(0, 1, 500)
    np.testing.assert_allclose(phase.at(t).controls["u"], np.minimum(3 * t, 1), atol=1e-4)
    np.testing.assert_allclose(phase.at(t[t > 0.34]).rates["u"], 0, atol=1e-3)


def test_a_control_with_a_rate_at_the_ends_and_across_a_link(solved, one_state):
    first = one_state(
        running=lambda t, y, u, s: u.u_rate**2, u=lgr.Control(rate=lgr.between(), initial=0)
    ).phases["phase"]
    second = replace(
        first,
        states={"x": lgr.State()},
        controls={"u": lgr.Control(rate=lgr.between())},
        t0=None,
        tf=3,
    )
    problem = lgr.Problem(
        {"a": first, "b": second},
        links=[lgr.Link("a", "b")],
        events={"end": lgr.Constraint(lambda e, s: e["b"].final.u, equal=6)},
        objective=lambda e, s: e["a"].integrals.cost + e["b"].integrals.cost,
    )
    solution = solved(problem, 12)
    assert solution.phases["b"].controls["u"][0] == pytest.approx(2)
    assert lgr.solve(problem, guess=solution).iterations <= solution.iterations


@SCHEMES
def test_waypoints_give_the_natural_spline(solved, cart, collocation):
    from scipy.interpolate import CubicSpline

    times, places = [0.37, 0, 1, 0.8], [1, 0, 0.5, -1]
    spline = CubicSpline(sorted(times), np.array(places)[np.argsort(times)], bc_type="natural")
    a, b, widths = spline(spline.x[:-1], 2), spline(spline.x[1:], 2), np.diff(spline.x)
    path = {"through": lgr.Constraint(lambda t, y, u, s: y.x, equal=places, at=times)}
    problem = cart(effort, x=lgr.State(), v=lgr.State(), u=lgr.Control(), tf=1, path=path)
    solution = solved(problem, widths @ (a * a + a * b + b * b) / 3, collocation=collocation)
    assert solution.phase.at(0.6).states["x"] == pytest.approx(spline(0.6))
    moved = {"through": replace(path["through"], equal=[1.1, 0, 0.5, -1])}
    assert not solution.verify(
        replace(problem, phases=replace(problem.phases["phase"], path=moved))
    ).ok


def test_waypoints_with_rows_and_ranges(solved, one_state):
    """Only the first row's lower bound at t = 0.5 binds."""
    path = {
        "gate": lgr.Constraint(
            lambda t, y, u, s: [y.x, -y.x], lower=[[0, 2], [-9, -9]], at=[0.25, 0.5]
        )
    }
    solved(one_state(phase={"path": path}), 2)


def test_a_periodic_state(solved, one_state):
    """x' = u - 1 - cos(2πt) returns to its start if u averages 1, and then swings about zero."""
    problem = one_state(
        lambda t, y, u, s: u.u - 1 - np.cos(2 * np.pi * t),
        lambda t, y, u, s: u.u**2 + y.x**2,
        x=lgr.State(periodic=True),
    )
    x = solved(problem, 1 + 0.5 / (1 + 4 * np.pi**2)).phase.states["x"]
    assert x[0] == pytest.approx(x[-1], abs=1e-9)


def test_times_are_free_by_default(solved):
    phase = lgr.Phase(
        states={"x": lgr.State(initial=0, final=2)}, dynamics=lambda t, y, u, s: {"x": 1}
    )
    problem = lgr.Problem(phase, objective=lambda e, s: e.t0**2 + e.tf**2)
    assert solved(problem, 2).phase.t0 == pytest.approx(-1)


def test_outputs(cart, tmp_path):
    outputs = {
        "power": lambda t, y, u, s: u.u * y.v,
        "both": lambda t, y, u, s: [np.exp(3 * y.x), t],
    }
    lgr.solve(cart(effort, u=lgr.Control(), tf=1, outputs=outputs)).save(tmp_path / "cart.npz")
    solution = lgr.load(tmp_path / "cart.npz")
    phase, t = solution.phase, np.linspace(0, 1, 37)
    np.testing.assert_allclose(
        phase.outputs["power"], phase.controls["u"] * phase.states["v"], atol=1e-12
    )
    np.testing.assert_allclose(
        phase.at(t).outputs["both"], [np.exp(9 * t**2 - 6 * t**3), t], atol=1e-7
    )
    _, states, _, _ = phase.at(0.5)
    frame = solution.to_dataframe()
    assert states["x"] == pytest.approx(0.5) and list(frame)[:7] == [
        "phase",
        "time",
        "x",
        "v",
        "u",
        "power",
        "both[0]",
    ]
    np.testing.assert_array_equal(frame["power"], phase.outputs["power"])
    assert [axes.get_ylabel() for axes in solution.plot("power", show=False).axes] == ["power"]


def x(t, y, u, s):
    return y.x


WRONG = {
    "hold makes it jump": lambda make: lgr.Control(hold=3, rate=lgr.between()),
    "hold must be": lambda make: lgr.Control(hold=[0.5, 0.2]),
    "number of parts, or": lambda make: lgr.Control(hold=0),
    "above the limit": lambda make: lgr.Control(hold=10**9),
    "rate must be": lambda make: lgr.Control(rate=2),
    "Give rate=": lambda make: lgr.Control(initial=0),
    "periodic must be": lambda make: lgr.State(periodic="yes"),
    "periodic=True of 'x'": lambda make: make(x=lgr.State(initial=0, final=1, periodic=True)),
    "'u_rate' has the name of a control": lambda make: make(
        phase={"controls": {"u": lgr.Control(rate=lgr.between()), "u_rate": lgr.Control()}}
    ),
    "output 'x' has the name of a state": lambda make: make(phase={"outputs": {"x": x}}),
    "variable 'u' has the name of a control": lambda make: make(
        phase={"algebraic": {"u": lgr.Algebraic(x)}}
    ),
    "outputs must be": lambda make: make(phase={"outputs": [x]}),
    "distinct times": lambda make: lgr.Constraint(x, equal=0, at=[1, 1]),
    r"path\['gate'\] has the time 2, outside": lambda make: make(
        phase={"path": {"gate": lgr.Constraint(x, equal=0, at=2)}}
    ),
    "cannot be met in the order": lambda make: lgr.Constraint(x, at=[2, lgr.between(0, 1)]),
    "give hold too": lambda make: lgr.Control(move=lgr.between()),
    "'gate' has 1 row.* and 2 time": lambda make: lgr.solve(
        make(phase={"path": {"gate": lgr.Constraint(x, equal=[1, 2, 3], at=[0.5, 1])}})
    ),
    "has at=": lambda make: make(events={"end": lgr.Constraint(lambda e, s: e.tf, equal=1, at=1)}),
}


@pytest.mark.parametrize("words", WRONG)
def test_wrong_input(one_state, words):
    with pytest.raises(lgr.ProblemError, match=words):
        WRONG[words](one_state)


@pytest.mark.parametrize("collocation", ["lgr", "flipped"])
@pytest.mark.parametrize(
    ("rate", "weight"), [(lgr.between(upper=0), lambda t: t), (lgr.between(0), lambda t: 1 - t)]
)
def test_a_control_that_may_only_move_the_wrong_way_is_held(
    one_state, solved, rate, weight, collocation
):
    x, u = lgr.State(initial=0, final=1), lgr.Control(rate=rate)
    solution = solved(
        one_state(lambda t, y, u, s: u.u * weight(t), x=x, u=u), 4, collocation=collocation
    )
    np.testing.assert_allclose(solution.phase.controls["u"], 2, rtol=1e-3)
