"""Costates and multipliers against closed forms, on unequal intervals with t0 != 0."""

import numpy as np
import pytest

import lgr
from problems import brachistochrone, moon_lander

MESH = lgr.Mesh([0, 0.2, 0.55, 1], [7, 9, 8])


def decay(one_state, weight, sign=1, **phase):
    return one_state(
        lambda t, y, u, s: -y.x + u.u,
        lambda t, y, u, s: 0.5 * u.u**2,
        phase={"t0": 1, "tf": 4, **phase},
        objective=lambda e, s: sign * (weight * e.final.x + e.integrals.cost),
        maximize=sign < 0,
    )


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("options", [{"mesh": MESH, "refine": False}, {"tolerance": 1e-8}])
def test_costate(one_state, sign, options):
    phase = lgr.solve(decay(one_state, 2, sign), **options).phase
    np.testing.assert_allclose(phase.costates["x"], sign * 2 * np.exp(phase.time - 4), atol=1e-6)
    assert phase.costates["x"][-1] == pytest.approx(sign * 2, abs=1e-9)
    costate = 2 * np.exp(-3)
    np.testing.assert_allclose(phase.hamiltonian, sign * (-costate - costate**2 / 2), atol=1e-6)
    assert phase.at(2.5).costates["x"] == pytest.approx(sign * 2 * np.exp(-1.5), abs=1e-6)


@pytest.mark.parametrize("sign", [1, -1])
def test_path_multiplier(one_state, sign):
    path = {
        "idle": lgr.Constraint(lambda t, y, u, s: [y.x, u.u], lower=-9),
        "cap": lgr.Constraint(lambda t, y, u, s: u.u, upper=0.05),
    }
    phase = lgr.solve(decay(one_state, -2, sign, path=path), mesh=MESH, refine=False).phase
    growth = 2 * np.exp(phase.time - 4)
    np.testing.assert_allclose(phase.costates["x"], -sign * growth, atol=1e-6)
    np.testing.assert_allclose(phase.path_multipliers["cap"], sign * (growth - 0.05), atol=1e-6)
    np.testing.assert_allclose(phase.path_multipliers["idle"], 0, atol=1e-6)
    np.testing.assert_allclose(phase.path["cap"], 0.05, atol=1e-6)


@pytest.mark.parametrize("sign", [1, -1])
def test_event_multiplier_and_vector_sensitivity(one_state, sign):
    """The least integral of w u**2 from 1 to a target is w (target - 1)**2."""
    problem = one_state(
        running=lambda t, y, u, s: s.p[0] * u.u**2,
        objective=lambda e, s: sign * 1e3 * e.integrals.cost,
        events={"target": lgr.Constraint(lambda e, s: 50 * (e.final.x - s.p[1]), equal=0)},
        parameters={
            "p": lgr.Parameter(size=2, value=[2, 4]),
            "free": lgr.Parameter(lower=0, upper=1),
        },
        maximize=sign < 0,
    )
    solution = lgr.solve(problem)
    assert solution.objective == pytest.approx(sign * 18e3)
    assert solution.event_multipliers["target"] == pytest.approx(-sign * 12e3 / 50)
    assert list(solution.sensitivities) == ["p"]
    np.testing.assert_allclose(solution.sensitivities["p"], [sign * 9e3, sign * 12e3])


@pytest.mark.parametrize("method", ["fused", "hd", "ec"])
def test_brachistochrone(method):
    solution, g = lgr.solve(brachistochrone.build(), derivatives=method), brachistochrone.G
    assert solution.sensitivities["g"] == pytest.approx(-solution.objective / (2 * g), rel=1e-6)
    np.testing.assert_allclose(solution.phase.hamiltonian, -1, atol=1e-5)
    angle = np.linspace(0, np.pi, 50)
    sample = solution.phase.at(angle / np.pi * solution.phase.tf)
    np.testing.assert_allclose(sample.states["x"], (angle - np.sin(angle)) / np.pi, atol=1e-6)
    np.testing.assert_allclose(sample.controls["angle"], (np.pi - angle) / 2, atol=1e-3)
    assert np.abs(sample.controls["angle"]).max() <= np.pi / 2


def test_sensitivity_on_arcs():
    def cost(g):
        return 3 * np.sqrt((4 + 20 * g) / (3 * (3 - g)))

    slope = cost(1.5 + 1e-20j).imag / 1e-20
    assert lgr.solve(moon_lander.build()).sensitivities["g"] == pytest.approx(slope, rel=1e-7)


def test_a_phase_of_no_duration_has_no_path_multipliers(one_state):
    path = {"cap": lgr.Constraint(lambda t, y, u, s: u.u, lower=-1, upper=1)}
    solution = lgr.solve(one_state(phase={"tf": 0, "path": path}))
    assert solution.success and solution.objective == 0
    assert np.isnan(solution.phase.path_multipliers["cap"]).all()
    assert solution.phase.at(0).states["x"] == 1
