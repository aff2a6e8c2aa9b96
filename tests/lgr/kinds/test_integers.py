"""Integer controls, against published optima, exhaustive search and closed forms."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import lgr
from problems import fishing
from tests.lgr.kinds.verified import QUIET, solved


@pytest.mark.parametrize(("switches", "best"), [(2, 1.3827554), (4, 1.3496741), (6, 1.3463177)])
def test_fishing(switches, best):
    solution = solved(fishing.build(switches))
    assert solution.objective == pytest.approx(best, abs=1e-6)
    assert solution.relaxed_objective == pytest.approx(1.34408, abs=1e-5)
    assert len(solution.phase.switches["fishing"]) == switches
    assert set(solution.phase.controls["fishing"]) == {0, 1}


def test_by_default_the_fewest_switches_come_near_the_relaxation(tmp_path):
    problem = fishing.build(None)
    solved(problem).save(tmp_path / "fishing.npz")
    solution = lgr.load(tmp_path / "fishing.npz")
    assert len(solution.phase.switches["fishing"]) == 8  # Six are 0.17% above.
    assert solution.objective <= 1.001 * solution.relaxed_objective
    assert solution.verify(problem).ok and "local bound" in str(solution)
    assert solution.plot(show=False).axes and solution.plot_mesh(show=False).axes
    with pytest.raises(lgr.ProblemError, match="limits of 'fishing'"):
        solution.verify(fishing.build(4))


def test_a_control_that_enters_nonlinearly():
    """The F-8 aircraft of mintOC."""

    def dynamics(t, y, u, s):
        a, pitch, q, w = y.a, y.pitch, y.q, u.w
        own = (
            -0.877 * a
            + q
            - 0.088 * a * q
            + 0.47 * a**2
            - 0.019 * pitch**2
            - a**2 * q
            + 3.846 * a**3
        )
        turning = -4.208 * a - 0.396 * q - 0.47 * a**2 - 3.564 * a**3
        return {
            "a": own - 0.215 * w + 0.28 * a**2 * w + 0.47 * a * w**2 + 0.63 * w**3,
            "pitch": q,
            "q": turning - 20.967 * w + 6.265 * a**2 * w + 46 * a * w**2 + 61.4 * w**3,
        }

    phase = lgr.Phase(
        states={
            n: lgr.State(initial=x, final=0) for n, x in (("a", 0.4655), ("pitch", 0), ("q", 0))
        },
        controls={"w": lgr.Control(values=[-0.05236, 0.05236])},
        dynamics=dynamics,
        t0=0,
        tf=lgr.between(1, 10),
    )
    solution = solved(lgr.Problem(phase, objective=lambda e, s: e.tf), starts=4)
    assert solution.objective == pytest.approx(3.78086, abs=1e-5)
    assert len(solution.phase.switches["w"]) == 3


@pytest.mark.parametrize("hold", [100, None])
def test_exclusive_modes_of_three_tanks(hold):
    def dynamics(t, y, u, s):
        flows, bypass = np.sqrt(y.x), u.w[2] * np.sqrt(0.8 * y.x[0])
        return {
            "x": [
                u.w[0] + 2 * u.w[1] - flows[0] - bypass,
                flows[0] - flows[1],
                flows[1] - flows[2] + bypass,
            ]
        }

    phase = lgr.Phase(
        states={"x": lgr.State(size=3, initial=2, lower=0.01)},
        controls={"w": lgr.Control(size=3, values=np.eye(3), hold=hold)},
        dynamics=dynamics,
        integrals={
            "gap": lgr.Integral(lambda t, y, u, s: 2 * (y.x[1] - 3) ** 2 + (y.x[2] - 3) ** 2)
        },
        t0=0,
        tf=12,
    )
    solution = solved(lgr.Problem(phase, objective=lambda e, s: e.integrals.gap))
    assert solution.relaxed_objective == pytest.approx(8.775979, rel=1e-4)
    assert solution.objective <= 8.7895
    assert (solution.phase.controls["w"].sum(axis=0) == 1).all()


@pytest.mark.parametrize(
    ("start", "dwell", "best"), [(0.9, 0.1, 0.1764993), (0.8, 0.15, 0.0414474)]
)
def test_an_unstable_system_with_a_dwell(start, dwell, best):
    """Bürger's example, whose optima are from exhaustive search."""
    phase = lgr.Phase(
        states={"x": lgr.State(initial=start)},
        controls={"b": lgr.Control(values=[0, 1], hold=30, dwell=dwell)},
        dynamics=lambda t, y, u, s: {"x": y.x**3 - u.b},
        data={"x": lgr.Data(lambda t, y, u, s: y.x, np.arange(31) / 20, np.full(31, 0.7), sigma=1)},
        t0=0,
        tf=1.5,
    )
    solution = solved(lgr.Problem(phase, objective=lambda e, s: e.misfits.x))
    assert solution.objective == pytest.approx(best, rel=0.01)
    assert np.diff(solution.phase.switches["b"], prepend=0).min() > dwell - 1e-9


def tank(
    controls, rate, *, final=None, path=None, tf=1, cost=lambda t, y, u, s: (y.x - 0.3 * t) ** 2
):
    phase = lgr.Phase(
        states={"x": lgr.State(initial=0, final=final)},
        controls=controls,
        dynamics=lambda t, y, u, s: {"x": rate(u)},
        integrals={"cost": lgr.Integral(cost)},
        path=path,
        t0=0,
        tf=tf,
    )
    return lgr.Problem(phase, objective=lambda e, s: e.integrals.cost)


@pytest.mark.parametrize("seed", range(4))
def test_held_controls_match_exhaustive_search(seed):
    random = np.random.default_rng(seed)
    values, slope = np.sort(random.uniform(-1, 1, 3)), random.uniform(-0.3, 0.3)
    control = lgr.Control(values=values, hold=6, switches=3)
    problem = tank(
        {"u": control}, lambda u: u.u, tf=6, cost=lambda t, y, u, s: (y.x - slope * t) ** 2
    )
    every = np.array([*itertools.product(values, repeat=6)])
    gaps = np.c_[np.zeros(len(every)), (every - slope).cumsum(axis=1)]
    costs = (gaps[:, 1:] ** 2 + gaps[:, 1:] * gaps[:, :-1] + gaps[:, :-1] ** 2).sum(axis=1) / 3
    assert solved(problem).objective == pytest.approx(
        costs[(np.diff(every) != 0).sum(axis=1) <= 3].min(), rel=0.01
    )


def test_an_end_condition_holds_after_rounding():
    solution = solved(tank({"u": lgr.Control(values=[0, 1], switches=2)}, lambda u: u.u, final=0.3))
    assert np.diff(solution.phase.switches["u"]) == pytest.approx(0.3)


@pytest.mark.parametrize("seed", range(6))
def test_switches_land_on_the_jumps_of_a_tariff(seed):
    """The pump runs through the cheap hours, and for the rest in the cheaper of their neighbours."""
    random = np.random.default_rng(seed)
    start, length, more = (
        random.uniform(0.3, 0.5),
        random.uniform(0.1, 0.2),
        random.uniform(0.02, 0.2),
    )
    price = lgr.Signal(
        [0, start, start + length], [2 + seed % 2, 1, 3 - seed % 2], method="previous"
    )
    pump = {"u": lgr.Control(values=[0, 1], switches=2)}
    problem = tank(pump, lambda u: u.u, final=length + more, cost=lambda t, y, u, s: s.price * u.u)
    assert solved(replace(problem, signals={"price": price})).objective == pytest.approx(
        length + 2 * more, rel=1e-6
    )


def test_a_dwell_binds_the_switching_times():
    solution = solved(tank({"u": lgr.Control(values=[0, 1], dwell=0.1)}, lambda u: u.u))
    assert np.diff(solution.phase.switches["u"], prepend=0).min() == pytest.approx(0.1, abs=1e-7)


def test_two_controls_that_exclude_each_other_and_an_ordinary_one():
    controls = {
        "a": lgr.Control(values=[0, 1], switches=2),
        "trim": lgr.Control(lower=-0.05, upper=0.05),
        "b": lgr.Control(values=[0, 1], dwell=0.2),
    }
    path = {"one": lgr.Constraint(lambda t, y, u, s: u.a + u.b, upper=1)}
    phase = solved(
        tank(controls, lambda u: 0.2 * u[0] + u[1] + 0.6 * u[2], final=0.3, path=path)
    ).phase
    assert (
        list(phase.controls) == ["a", "trim", "b"]
        and (phase.controls["a"] + phase.controls["b"]).max() == 1
    )
    assert (
        len(phase.switches["a"]) <= 2 and np.diff(phase.switches["b"], prepend=0).min() > 0.2 - 1e-7
    )


@pytest.mark.parametrize("hold", [None, 4])
def test_a_gear_may_be_compared_with_its_values(hold):
    problem = tank(
        {"gear": lgr.Control(values=[1, 2, 3], hold=hold)},
        lambda u: np.where(u.gear == 2, 2.0, 0.5),
        final=1,
        tf=lgr.between(0.1, 5),
        cost=lambda t, y, u, s: 1,
    )
    assert solved(problem).objective == pytest.approx(0.5)


def test_linked_phases_and_a_soft_limit():
    limit = {"cap": lgr.Constraint(lambda t, y, u, s: y.x, upper=0.5, soft=100)}
    (first,) = tank(
        {"u": lgr.Control(values=[0, 1], switches=1)}, lambda u: u.u, path=limit
    ).phases.values()
    second = replace(first, states={"x": lgr.State()}, t0=None, tf=2, path={})
    problem = lgr.Problem(
        {"a": first, "b": second},
        links=[lgr.Link("a", "b")],
        objective=lambda e, s: e.b.final.x,
        maximize=True,
    )
    assert solved(problem).objective == pytest.approx(1.5 + 0.01 - 100 * 0.01**2 / 2)


def test_a_solver_takes_integer_controls():
    solver = lgr.Solver(
        tank({"u": lgr.Control(values=[0, 1], switches=2)}, lambda u: u.u, final=0.3), **QUIET
    )
    for final in (0.3, 0.4):
        phase = solver.solve(final={"x": final}).phase
        lengths = np.diff([0, *phase.switches["u"], 1])
        assert lengths[int(phase.controls["u"][0] == 0) :: 2].sum() == pytest.approx(final)


@pytest.mark.parametrize(("final", "words"), [(0.3, "No rounding"), (2, "relaxed problem failed")])
def test_a_relaxed_answer_is_never_returned(final, words):
    with pytest.warns(lgr.ConvergenceWarning, match=words):
        solution = lgr.solve(
            tank({"u": lgr.Control(values=[0, 1], hold=2)}, lambda u: u.u, final=final), **QUIET
        )
    assert not solution.success and set(solution.phase.controls["u"]) <= {0, 1}


def test_a_time_limit_leaves_integer_values():
    with pytest.warns(lgr.ConvergenceWarning):
        solution = lgr.solve(fishing.build(None), time_limit=1e-6, **QUIET)
    assert set(solution.phase.controls["fishing"]) <= {0, 1}


@pytest.mark.parametrize(
    ("control", "words"),
    [
        ({"values": []}, "one or more"),
        ({"values": 1}, "one or more"),
        ({"values": [1, 1]}, "repeats"),
        ({"values": [0, np.nan]}, "NaN"),
        ({"values": [0, 1], "size": 2}, "rows of 2"),
        ({"values": [0, 1], "upper": 0.5}, "outside"),
        ({"values": [0, 1], "dwell": 2}, "dwell of 'u' is 2, longer"),
        ({"values": [0, 1], "dwell": -1}, "dwell"),
        ({"values": [0, 1], "switches": 1.5}, "whole number"),
        ({"values": [0, 1], "rate": lgr.between()}, "not rate"),
        ({"dwell": 0.1}, "give values"),
        ({"values": range(100)}, "limit of 64"),
    ],
)
def test_wrong_input(control, words):
    with pytest.raises(lgr.ProblemError, match=words):
        lgr.solve(tank({"u": lgr.Control(**control)}, lambda u: u.u))
