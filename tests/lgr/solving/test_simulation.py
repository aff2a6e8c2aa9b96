import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import lgr
from problems import delta3, pendulum

T = np.linspace(0, 1, 23)


def test_a_forced_lag(one_state, tmp_path):
    problem = one_state(
        lambda t, y, u, s: u.u - s.k * y.x,
        parameters={"k": lgr.Parameter(value=1)},
        phase={"outputs": {"twice": lambda t, y, u, s: 2 * y.x}},
    )
    flown = lgr.simulate(problem, controls={"u": math.exp}, parameters={"k": 3})
    flown.save(tmp_path / "lag.npz")
    at = lgr.load(tmp_path / "lag.npz").phase.at(T)
    np.testing.assert_allclose(at.states["x"], (np.exp(T) + 3 * np.exp(-3 * T)) / 4, atol=1e-8)
    np.testing.assert_allclose(at.outputs["twice"], 2 * at.states["x"], atol=1e-8)
    assert (
        flown.success
        and flown.objective == pytest.approx((np.e**2 - 1) / 2)
        and len(flown.plot(show=False).axes) == 3
    )


def test_a_step_in_a_control_and_a_short_event(one_state):
    problem = one_state(lambda t, y, u, s: u.u + 1e5 * (abs(t - 0.71) < 5e-6))
    flown = lgr.simulate(problem, controls={"u": lambda t: 2 if t < 1 / 3 else 0})
    np.testing.assert_allclose(
        flown.phase.at(T).states["x"], 1 + 2 * np.minimum(T, 1 / 3) + (T > 0.71), atol=1e-5
    )
    assert flown.phase.mesh.size < 1000


def test_held_and_rated_controls(one_state):
    controls = {"u": lgr.Control(hold=2), "w": lgr.Control(rate=lgr.between(), guess=[0, 3])}
    problem = one_state(lambda t, y, u, s: u.u + u.w_rate, phase={"controls": controls})
    phase = lgr.simulate(problem, controls={"u": lambda t: t}).phase
    assert phase.at([0.1, 0.9]).controls["u"] == pytest.approx([0.25, 0.75])
    assert phase.states["x"][-1] == pytest.approx(4.5) and phase.controls["w"][-1] == pytest.approx(
        3
    )


def test_robertsons_stiff_kinetics_with_an_algebraic_balance():
    def rates(a, b, c):
        return [1e4 * b * c - 0.04 * a, 0.04 * a - 1e4 * b * c - 3e7 * b**2]

    phase = lgr.Phase(
        states={"a": lgr.State(initial=1), "b": lgr.State(initial=0)},
        algebraic={"c": lgr.Algebraic(lambda t, y, u, s: y.a + y.b + y.c - 1)},
        dynamics=lambda t, y, u, s: dict(zip("ab", rates(y.a, y.b, y.c), strict=True)),
        t0=0,
        tf=40,
    )
    at = lgr.simulate(lgr.Problem(phase, objective=lambda e, s: 0)).phase.at(
        times := np.geomspace(1e-4, 40, 12)
    )
    a, b = solve_ivp(
        lambda t, z: rates(*z, 1 - z.sum()),
        (0, 40),
        [1.0, 0],
        "Radau",
        times,
        rtol=1e-10,
        atol=1e-14,
    ).y
    np.testing.assert_allclose([at.states["a"], at.states["b"]], [a, b], rtol=1e-5)
    np.testing.assert_allclose(at.algebraic["c"], 1 - a - b, atol=1e-7)


def test_it_verifies_and_serves_as_a_guess(solved):
    problem = pendulum.build()
    flown = lgr.simulate(problem, controls={"torque": 0})
    assert flown.verify().interval_drift < 1e-6
    np.testing.assert_allclose(
        np.hypot(flown.phase.states["x"], flown.phase.states["z"]), 1, atol=1e-7
    )
    assert lgr.solve(problem, guess=flown).success


def test_links_carry_the_states_with_their_jumps():
    problem = delta3.build()
    phases = lgr.simulate(problem).phases
    for link in problem.links:
        assert phases[link.after].states["m"][0] == pytest.approx(
            phases[link.before].states["m"][-1] + link.jump["m"]
        )
        np.testing.assert_allclose(
            phases[link.after].states["r"][:, 0], phases[link.before].states["r"][:, -1]
        )


def test_a_blow_up_keeps_what_was_reached(one_state):
    with pytest.warns(lgr.ConvergenceWarning, match="ended at t = 0.5"):
        flown = lgr.simulate(one_state(lambda t, y, u, s: 2 * y.x**2))
    assert not flown.success and flown.phase.at(0.25).states["x"] == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"controls": {"v": 1}}, "controls has 'v'"),
        ({"controls": {"u": [1, 2]}}, "shape"),
        ({"parameters": {"k": 1}}, "parameters has 'k'"),
        ({"controls": 3}, "dict"),
    ],
)
def test_wrong_input(one_state, options, words):
    with pytest.raises(lgr.ProblemError, match=words):
        lgr.simulate(one_state(), **options)
