"""Stiff dynamics, on flipped points."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import lgr
from problems import brachistochrone, bryson_denham, delta3, moon_lander

LINES = 8
HEAT = np.eye(LINES, k=1) + np.eye(LINES, k=-1) - np.diag([2.0] * (LINES - 1) + [1])
SYSTEMS = {
    "fast lag": (
        np.array([[0, 1], [1e5, -1e5]]),
        np.eye(2, 1),
        np.diag([1.0, 0]),
        np.array([1.0, 0]),
        2,
    ),
    "rod": (LINES**2 * HEAT, LINES**2 * np.eye(LINES, 1), np.eye(LINES), np.ones(LINES), 20),
}


def regulator(A, B, Q, start, tf):
    """The problem, and the matrix P(t) of its cost to go by Riccati's equation."""
    phase = lgr.Phase(
        states={"x": lgr.State(size=len(A), initial=start)},
        controls={"u": lgr.Control(size=1)},
        dynamics=lambda t, y, u, s: {"x": A @ y.x + B @ u.u},
        integrals={
            "cost": lgr.Integral(lambda t, y, u, s: (y.x * (Q @ y.x)).sum(axis=0) + u.u[0] ** 2)
        },
        t0=0,
        tf=tf,
    )

    def riccati(t, P):
        P = P.reshape(A.shape)
        return (P @ B @ B.T @ P - A.T @ P - P @ A - Q).ravel()

    P = solve_ivp(
        riccati, (tf, 0), np.zeros(A.size), "LSODA", dense_output=True, rtol=1e-10, atol=1e-13
    ).sol
    return lgr.Problem(phase, objective=lambda e, s: e.integrals.cost), lambda t: P(t).reshape(
        A.shape
    )


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_stiff_regulator(solved, name):
    (problem, P), start = regulator(*SYSTEMS[name]), SYSTEMS[name][3]
    solution = solved(problem, start @ P(0) @ start)
    phase = solution.phase
    assert phase.collocation == "flipped" and len(solution.history) <= 6 and phase.mesh.size < 250
    assert (phase.time[0], phase.time[-1], len(phase.time)) == (
        0,
        problem.phases["phase"].tf,
        phase.mesh.size + 1,
    )
    for t in (0.0, 0.1, 0.7):
        at = phase.at(t)
        np.testing.assert_allclose(at.costates["x"], 2 * P(t) @ at.states["x"], atol=2e-4)


@pytest.mark.parametrize(
    "module", [brachistochrone, bryson_denham, moon_lander], ids=lambda m: m.__name__
)
def test_both_schemes_give_the_same_solution(solved, module):
    paper, flipped = (
        solved(module.build(), module.OPTIMUM, collocation=c).phase for c in ("lgr", "flipped")
    )
    assert (paper.collocation, flipped.collocation) == ("lgr", "flipped")
    assert flipped.junctions == pytest.approx(paper.junctions, abs=1e-5)
    times = paper.tf * np.array([0.1, 0.25, 0.8])
    for ours, theirs in zip(flipped.at(times)[1:], paper.at(times)[1:], strict=True):
        for name in ours:
            np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-3, atol=1e-4)


def test_flipped_points_are_radau_iia(one_state):
    """With two points, a step multiplies by the (1, 2) Padé approximant of exp(z)."""
    z = -30
    problem = one_state(lambda t, y, u, s: z * y.x)
    solution = lgr.solve(problem, mesh=lgr.Mesh.uniform(1, 2), refine=False, collocation="flipped")
    assert solution.phase.time == pytest.approx([0, 1 / 3, 1])
    assert solution.phase.states["x"][-1] == pytest.approx((1 + z / 3) / (1 - 2 * z / 3 + z**2 / 6))


def test_a_scheme_for_each_phase_survives_a_file(tmp_path):
    problem = delta3.build()
    schemes = dict(zip(problem.phases, ["flipped", "lgr", "auto", "flipped"], strict=True))
    solution = lgr.solve(problem, mesh=lgr.Mesh.uniform(4), collocation=schemes)
    assert solution.objective == pytest.approx(delta3.OPTIMUM, rel=2e-6)
    assert (
        solution.history[0].linear_solver == lgr.solve(moon_lander.build()).history[0].linear_solver
    )
    solution.save(tmp_path / "ascent.npz")
    loaded = lgr.load(tmp_path / "ascent.npz")
    assert [phase.collocation for phase in loaded.phases.values()] == [
        "flipped",
        "lgr",
        "lgr",
        "flipped",
    ]
    first, again = (next(iter(s.phases.values())) for s in (solution, loaded))
    np.testing.assert_equal(again.at(3.0).controls, first.at(3.0).controls)
    assert loaded.verify(problem).ok


@pytest.mark.parametrize("collocation", ["radau", None, {"nowhere": "lgr"}, {"phase": 1}])
def test_a_wrong_scheme(one_state, collocation):
    with pytest.raises(lgr.ProblemError, match="collocation"):
        lgr.solve(one_state(), collocation=collocation)
