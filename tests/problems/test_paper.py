"""The paper's problems on fixed meshes, against an independent CasADi transcription."""

import importlib
from dataclasses import replace

import numpy as np
import pytest

import lgr
from problems import climb, goddard

# By number of intervals. Coarse meshes have several local optima.
REFERENCE = {
    "robot": {2: 8.3514965, 4: 7.9666107, 8: 7.9410351, 16: 7.9122678, 32: 7.9114825},
    "climb": {2: 299.03562, 4: 319.70692, 8: 320.41690, 16: 320.24911, 32: 320.25164},
    "station": {2: 3.5103132, 4: 3.5658396, 8: 3.5862478, 16: 3.5867508, 32: 3.5868415},
}


def solve(name, intervals, method):
    problem = importlib.import_module(f"problems.{name}").build()
    return lgr.solve(problem, mesh=lgr.Mesh.uniform(intervals, 5), refine=False, derivatives=method)


@pytest.mark.parametrize("name", REFERENCE)
@pytest.mark.parametrize("method", ["fused", "hd", "bc", "ec", "oc"])
def test_finest_mesh(name, method):
    solution = solve(name, 32, method)
    assert solution.success
    assert solution.objective == pytest.approx(REFERENCE[name][32], rel=1e-5)
    assert set(solution.methods.values()) == {method}


@pytest.mark.parametrize("name", REFERENCE)
@pytest.mark.parametrize("method", ["fused", "hd"])
@pytest.mark.parametrize("intervals", [2, 4, 8, 16])
def test_coarse_meshes(name, method, intervals):
    solution = solve(name, intervals, method)
    assert solution.success
    tolerance = 1e-5 if intervals == 16 else 2e-2
    assert solution.objective == pytest.approx(REFERENCE[name][intervals], rel=tolerance)


def test_climb_coefficients():
    expected = [[3.43228029, 0.01232823, 0.62051621], [2.66297782, 0.03537052, 0.93081911]]
    np.testing.assert_allclose(climb.aerodynamics(np.array([0.85, 1.7])), expected, atol=1e-8)


@pytest.mark.parametrize("intervals", [4, 10])
def test_three_phase_goddard(intervals):
    solution = lgr.solve(goddard.build(), mesh=lgr.Mesh.uniform(intervals), refine=False)
    assert solution.success
    assert solution.objective == pytest.approx(18550.8719, abs=1e-4)


@pytest.mark.parametrize("intervals", [4, 32])
def test_goddard_with_a_state_equality_and_a_mass_that_rests_on_its_bound(intervals):
    problem = goddard.build()
    phases = {
        name: replace(phase, states={**phase.states, "m": replace(phase.states["m"], lower=1)})
        for name, phase in problem.phases.items()
    }
    surface = lgr.Constraint(lambda t, y, u, s: goddard.singular_surface(y), equal=0)
    phases["singular"] = replace(phases["singular"], path={"surface": surface})
    problem = replace(problem, phases=phases, events={})
    solution = lgr.solve(problem, mesh=lgr.Mesh.uniform(intervals), refine=False)
    assert solution.objective == pytest.approx(18550.8719, abs=1e-4)
    assert solution.phases["coast"].states["m"].min() >= 1
