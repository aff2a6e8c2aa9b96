"""Soft constraints, against closed forms."""

import numpy as np
import pytest

import lgr


def drive(path=None, events=None, initial=0.0, hold=None, maximize=False, cost=None):
    """x' = u on [0, 1], which would like u = 1."""
    phase = lgr.Phase(
        states={"x": lgr.State(initial=initial)},
        controls={"u": lgr.Control(hold=hold)},
        dynamics=lambda t, y, u, s: {"x": u.u},
        integrals={"cost": lgr.Integral(cost or (lambda t, y, u, s: (u.u - 1) ** 2))},
        path=path,
        t0=0,
        tf=1,
    )
    sign = -1 if maximize else 1
    return lgr.Problem(
        phase, objective=lambda e, s: sign * e.integrals.cost, events=events, maximize=maximize
    )


def limited(kind, weight, **more):
    """Each kind asks u ≤ 0.5 on average, with the multiplier 1."""
    if kind == "event":
        return drive(
            events={"cap": lgr.Constraint(lambda e, s: e.final.x, upper=0.5, soft=weight)}, **more
        )
    if kind == "waypoint":
        return drive(
            {"cap": lgr.Constraint(lambda t, y, u, s: y.x, equal=0.5, at=1, soft=weight)}, **more
        )
    return drive(
        {"cap": lgr.Constraint(lambda t, y, u, s: u.u, lower=-3, upper=0.5, soft=weight)}, **more
    )


@pytest.mark.parametrize("kind", ["path", "waypoint", "event"])
@pytest.mark.parametrize("weight", [0, 0.4, 1.5, 1e6])
@pytest.mark.parametrize("maximize", [False, True])
def test_the_penalty_is_exact_above_the_multiplier_and_leaks_below_it(kind, weight, maximize):
    solution = lgr.solve(limited(kind, weight, maximize=maximize), verbose=False)
    u = max(1 - weight / 2, 0.5)
    assert solution.success and solution.verify().ok
    assert solution.penalty == pytest.approx(weight * (u - 0.5), abs=1e-6)
    assert abs(solution.objective) == pytest.approx((u - 1) ** 2 + weight * (u - 0.5), abs=2e-6)
    violations = (solution if kind == "event" else solution.phase).violations
    np.testing.assert_allclose(violations["cap"], u - 0.5, atol=1e-4)
    assert list(solution.phase.controls) == ["u"] and not solution.parameters


def test_a_start_outside_the_limit_is_no_failure():
    """With x(0) = 1 above the limit 0, u² + 8 x is least for u = -4 (T - t), T² = 1/2."""
    path = {"cap": lgr.Constraint(lambda t, y, u, s: y.x, upper=0, soft=8)}
    solver = lgr.Solver(drive(path, initial=-1, cost=lambda t, y, u, s: u.u**2), verbose=False)
    assert solver.solve().penalty == 0
    plan = solver.solve(initial={"x": 1})
    assert plan.success and plan.phase.violations["cap"][0] == pytest.approx(1)
    assert plan.objective == pytest.approx(32 / 3 * 0.5**1.5, rel=1e-5)


def test_violations_are_saved_printed_and_drawn(tmp_path):
    problem = limited("path", 0.4)
    lgr.solve(problem, verbose=False).save(tmp_path / "soft.npz")
    solution = lgr.load(tmp_path / "soft.npz")
    assert solution.penalty == pytest.approx(0.12) and solution.verify(problem).ok
    assert "penalty" in str(solution)
    assert any("cap" in a.get_ylabel() + a.get_title() for a in solution.plot(show=False).axes)


@pytest.mark.parametrize("weight", [-1, np.nan, np.inf, "heavy", [1, 2]])
def test_a_wrong_weight_is_refused(weight):
    with pytest.raises(lgr.ProblemError, match="soft"):
        lgr.solve(limited("path", weight), verbose=False)
