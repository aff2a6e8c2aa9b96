import numpy as np
import pytest

import lgr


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
