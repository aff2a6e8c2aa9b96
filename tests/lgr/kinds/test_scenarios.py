"""Scenarios, against closed forms and the same members written out."""

import numpy as np
import pytest

import lgr
from problems import ensemble
from tests.lgr.kinds.verified import QUIET, solved

TARGETS = [{"k": k} for k in (0, 1, 2, 7)]


def aim(sign=1, path=None, events=None, **control):
    """x' = u on [0, 1], at the cost ∫ u² + (x(1) - k)²."""
    phase = lgr.Phase(
        states={"x": lgr.State(initial=0)},
        controls={"u": lgr.Control(**control)},
        dynamics=lambda t, y, u, s: {"x": u.u},
        integrals={"effort": lgr.Integral(lambda t, y, u, s: u.u**2)},
        path=path,
        t0=0,
        tf=1,
    )
    return lgr.Problem(
        phase,
        objective=lambda e, s: sign * (e.integrals.effort + (e.final.x - s.k) ** 2),
        parameters={"k": lgr.Parameter(value=0)},
        events=events,
        maximize=sign < 0,
    )


@pytest.mark.parametrize("members", [8, 16])
def test_oscillators(members, tmp_path):
    problem = ensemble.build(members)
    solved(problem).save(tmp_path / "cases.npz")
    solution = lgr.load(tmp_path / "cases.npz")
    assert solution.objective == pytest.approx(0.00855023, rel=1e-5) and solution.verify(problem).ok
    assert solution.phase.at([0, 1]).states["x"].shape == (members, 2)
    assert solution.plot(show=False).axes[0].collections


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("given", "shares"),
    [
        ({}, [1, 1, 1, 1]),
        ({"weights": [4, 3, 2, 1]}, [4, 3, 2, 1]),
        ({"risk": "worst"}, [0, 0, 0, 1]),
        ({"risk": 0.5}, [1, 0, 0, 1]),
        ({"risk": 0.3}, [0.05, 0, 0, 0.25]),
    ],
)
def test_risks_have_their_closed_forms(given, shares, sign):
    solution, targets = solved(lgr.scenarios(aim(sign), TARGETS, **given)), np.array([0, 1, 2, 7])
    u = np.average(targets, weights=shares) / 2
    assert sign * solution.objective == pytest.approx(
        u**2 + np.average((u - targets) ** 2, weights=shares), rel=1e-6
    )
    assert list(solution.parameters) == ["k"] and not solution.event_multipliers


@pytest.mark.parametrize("hold", [None, 4])
@pytest.mark.parametrize("until", [0, 0.25, 1])
def test_controls_branch(hold, until):
    solution = solved(lgr.scenarios(aim(hold=hold, lower=-9, upper=9), TARGETS, shared_until=until))
    first = 2.5 / 2
    later = (np.array([0, 1, 2, 7]) - until * first) / (2 - until)
    controls = solution.phase.at([0.1, 0.9]).controls["u"]
    np.testing.assert_allclose(controls[:, 0], first if until else later, atol=1e-6)
    np.testing.assert_allclose(controls[:, 1], later if until < 1 else first, atol=1e-6)


def test_constraints_hold_in_every_case_and_shared_ones_are_kept_once():
    path = {
        "near": lgr.Constraint(lambda t, y, u, s: y.x - s.k, upper=0.5),
        "same": lgr.Constraint(lambda t, y, u, s: u.u, upper=5),
    }
    events = {"short": lgr.Constraint(lambda e, s: s.k - e.final.x, upper=3, soft=0.1)}
    solution = solved(lgr.scenarios(aim(path=path, events=events), TARGETS))
    np.testing.assert_allclose(
        solution.phase.path["near"][:, -1], [0.5, -0.5, -1.5, -6.5], atol=1e-6
    )
    np.testing.assert_allclose(solution.violations["short"], [0, 0, 0, 3.5], atol=1e-6)
    assert solution.phase.path["same"].ndim == 1 and solution.penalty == pytest.approx(0.35 / 4)


@pytest.mark.parametrize("cases", [1, 2, 3])
@pytest.mark.parametrize("product", [lambda a, x: a @ x, lambda a, x: np.stack([x[1], -x[0]])])
def test_vectors_gain_an_axis(product, cases):
    turn = np.array([[0.0, 1], [-1, 0]])
    phase = lgr.Phase(
        states={"x": lgr.State(size=2, initial=[1, 0], lower=[-2, -3])},
        algebraic={"z": lgr.Algebraic(lambda t, y, u, s: y.z - s.w[0] * s.w[1])},
        dynamics=lambda t, y, u, s: {"x": y.z * product(turn, y.x)},
        outputs={"sum": lambda t, y, u, s: y.x.sum(axis=0)},
        t0=0,
        tf=1,
    )
    one = lgr.Problem(
        phase, objective=lambda e, s: 0, parameters={"w": lgr.Parameter(size=2, value=1)}
    )
    problem, rates = (
        lgr.scenarios(one, [{"w": [k, 0.5]} for k in range(1, cases + 1)]),
        np.arange(1, cases + 1) / 2,
    )
    solver, wanted = lgr.Solver(problem, **QUIET), np.c_[np.cos(rates), -np.sin(rates)]
    for solution, size in (
        (lgr.simulate(problem), 1),
        (solver.solve(), 1),
        (solver.solve(initial={"x": [1.5, 0]}), 1.5),
    ):
        np.testing.assert_allclose(solution.phase.at(1).states["x"], size * wanted, atol=1e-6)
        np.testing.assert_allclose(
            solution.phase.at(1).outputs["sum"], size * wanted.sum(axis=1), atol=1e-6
        )
    assert solution.parameters["w"].shape == (cases, 2) and solution.methods["dynamics"] == "fused"
    assert len(solution.to_dataframe()) and solution.plot(show=False).axes


def test_the_model_is_called_as_often_for_many_cases_as_for_few():
    def calls(count):
        made = []
        path = {"spy": lgr.Constraint(lambda t, y, u, s: made.append(1) or y.x, upper=99)}
        lgr.solve(lgr.scenarios(aim(path=path), [{"k": k / count} for k in range(count)]), **QUIET)
        return len(made)

    assert calls(60) <= calls(3) + 2


def test_a_shared_integer_control():
    solution = solved(lgr.scenarios(aim(values=[0, 2], switches=1), TARGETS))
    assert solution.phase.states["x"][:, -1] == pytest.approx(1.5)  # ∫ u² is 2 x(1).


def test_a_robust_controller_of_the_van_de_vusse_reactor():
    """do-mpc's example, on its two Radau points a hold."""

    def dynamics(t, y, u, s):
        kelvin, heat, cooling = y.T + 273.15, 0.9342 * 3.01, 4032 * 0.215
        second = 1.287e12 * np.exp(-9758.3 / kelvin)
        a, b, c = (
            s.beta * second * y.a,
            second * y.b,
            9.043e9 * np.exp(-8560 * s.alpha / kelvin) * y.a**2,
        )
        warming = u.F * (130 - y.T) + cooling * (y.K - y.T) / (10.01 * heat)
        return {
            "a": u.F * (5.1 - y.a) - a - c,
            "b": a - b - u.F * y.b,
            "T": warming - (4.2 * a - 11 * b - 41.85 * c) / heat,
            "K": (u.Q + cooling * (y.T - y.K)) / 10,
        }

    def running(t, y, u, s):
        return (0.1 * (u.F_move / 100) ** 2 + 0.001 * (u.Q_move / 2000) ** 2) / 0.005

    held = {"hold": 20, "move": lgr.between(), "initial": 0}
    phase = lgr.Phase(
        states={
            "a": lgr.State(initial=0.8, lower=0.1, upper=2),
            "b": lgr.State(initial=0.5, lower=0.1, upper=2),
            "T": lgr.State(initial=134.14, lower=50),
            "K": lgr.State(initial=130, lower=50, upper=140),
        },
        controls={
            "F": lgr.Control(lower=5, upper=100, **held),
            "Q": lgr.Control(lower=-8500, upper=0, **held),
        },
        dynamics=dynamics,
        path={"hot": lgr.Constraint(lambda t, y, u, s: y.T, upper=140, soft=100 / 0.005)},
        integrals={"cost": lgr.Integral(running)},
        data={
            "b": lgr.Data(
                lambda t, y, u, s: y.b, np.linspace(0, 0.1, 21), np.full(21, 0.6), sigma=1
            )
        },
        t0=0,
        duration=0.1,
    )
    one = lgr.Problem(
        phase,
        objective=lambda e, s: e.integrals.cost + e.misfits.b,
        parameters={"alpha": lgr.Parameter(value=1), "beta": lgr.Parameter(value=1)},
    )
    cases = [{"alpha": a, "beta": b} for a in (1, 1.05, 0.95) for b in (1, 1.1, 0.9)]
    solver = lgr.Solver(
        lgr.scenarios(one, cases, shared_until=0.005),
        mesh=lgr.Mesh.uniform(20, 2),
        collocation="flipped",
        refine=False,
        **QUIET,
    )
    plan = solver.solve()
    first = plan.phase.at(0.001).controls
    assert plan.success and plan.objective == pytest.approx(0.01651, abs=2e-5)
    np.testing.assert_allclose(first["F"], 10.2098, atol=2e-3)
    np.testing.assert_allclose(first["Q"], -85.04, atol=1)
    reached = {name: own[0] for name, own in plan.phase.at(0.005).states.items()}
    again = solver.solve(initial=reached | {name: own[0] for name, own in first.items()})
    assert again.success and np.ptp(again.phase.at(0.001).controls["F"]) < 1e-9


def test_a_pandemic_keeps_its_limit_in_every_member():
    def dynamics(t, y, u, s):
        new = 0.727 * (1 - u.u) * y.s * y.i
        return {"s": -new, "e": new - s.xi * y.e, "i": s.xi * y.e - 0.303 * y.i}

    phase = lgr.Phase(
        states={
            "s": lgr.State(initial=1 - 1e-5, lower=0),
            "e": lgr.State(initial=1e-5, lower=0),
            "i": lgr.State(initial=0, lower=0, upper=0.02),
        },
        controls={"u": lgr.Control(lower=0, upper=0.8, hold=50, guess=0.5)},  # Of many optima.
        dynamics=dynamics,
        integrals={"cost": lgr.Integral(lambda t, y, u, s: u.u)},
        t0=0,
        tf=200,
    )
    one = lgr.Problem(
        phase, objective=lambda e, s: e.integrals.cost, parameters={"xi": lgr.Parameter(value=0.3)}
    )
    solution = solved(
        lgr.scenarios(one, [{"xi": xi} for xi in np.linspace(0.1, 0.6, 5)]), tolerance=1e-4
    )
    assert solution.objective == pytest.approx(64.6255, rel=0.01)  # That is of an unrefined mesh.
    assert solution.phase.at(np.linspace(0, 200, 4001)).states["i"].max() == pytest.approx(
        0.02, rel=1e-3
    )


@pytest.mark.parametrize(
    ("cases", "given", "words"),
    [
        ([], {}, "list of dicts"),
        ({"k": [1, 2]}, {}, "list of dicts"),
        ([{"kk": 1}], {}, "no fixed parameter 'kk'"),
        ([{"k": np.nan}], {}, r"cases\[0\]\['k'\]"),
        ([{"k": [1, 2]}], {}, r"cases\[0\]\['k'\]"),
        (TARGETS, {"weights": [1, 2]}, "4 numbers"),
        (TARGETS, {"weights": [1, 1, 1, -1]}, "negative"),
        (TARGETS, {"risk": 0}, "risk"),
        (TARGETS, {"risk": "best"}, "risk"),
        (TARGETS, {"shared_until": [1, 2]}, "one time"),
    ],
)
def test_wrong_input(cases, given, words):
    with pytest.raises(lgr.ProblemError, match=words):
        lgr.scenarios(aim(), cases, **given)


def test_the_nominal_solution_is_a_guess():
    guess = lgr.solve(aim(), **QUIET)
    assert solved(lgr.scenarios(aim(), TARGETS), guess=guess).phase.controls["u"] == pytest.approx(
        1.25
    )
