"""A result is called solved only if it is an optimum of the user's own functions."""

import warnings

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import interp1d

import lgr


def against(load):
    """Hold x against a load on a clock c that is guessed to stay at 0: the cost is (∫load)² / 5."""
    phase = lgr.Phase(
        states={"c": lgr.State(initial=0), "x": lgr.State(initial=0, final=0)},
        controls={"u": lgr.Control()},
        dynamics=lambda t, y, u, s: {"c": 1.0, "x": u.u - load(y.c)},
        integrals={"cost": lgr.Integral(lambda t, y, u, s: u.u**2)},
        t0=0,
        tf=5,
    )
    return lgr.Problem(phase, objective=lambda e, s: e.integrals.cost)


def test_masks_cast_to_float_add_up(solved):
    solved(
        against(lambda c: np.asarray(c > 1, dtype=float) + np.asarray(c > 2, dtype=float)), 49 / 5
    )


def saturating(v):
    return np.clip(v, -1, 1)


class Plant:
    law = staticmethod(saturating)

    def load(self, c):
        return saturating(c) if self.law is saturating else c


def test_a_function_keeps_its_identity(solved):
    solved(against(Plant().load), 4.5**2 / 5)


def test_points_that_mix_only_far_from_the_guess():
    with pytest.raises(lgr.ProblemError, match=r"dynamics.*mixes points"):
        lgr.solve(against(lambda c: 3.0 if (c > 2).any() else 1.0))


def test_falling_knots():
    with pytest.raises(ValueError, match=r"increas|rise|rising"):
        lgr.solve(against(lambda c: np.interp(c, [3, 2, 1], [1, 5, 2])))


@pytest.mark.filterwarnings("ignore:.*differences")
def test_a_handler_that_swallows_the_recordings_error(solved):
    wave = interp1d([-1, 1, 6], [0, 0, 5])

    def load(c):
        try:
            return wave(c)
        except ValueError:
            return 0.0

    solved(against(load), 64 / 5, 1e-5)


def test_a_function_that_tests_its_arguments_type():
    def load(c):
        return np.maximum(c - 1, 0) if isinstance(c, np.ndarray) else 0 * c

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        solution = lgr.solve(against(load))
    assert solution.success and solution.objective == pytest.approx(64 / 5, rel=1e-5)
    assert solution.methods["dynamics"] == "ec"


def test_a_control_that_jumps_at_the_wrong_time_is_moved(solved, one_state):
    """Of two wells at u = ±1, the tilt favours the lower one until t = 0.3 and then the upper."""
    problem = one_state(
        running=lambda t, y, u, s: 1 + (u.u**2 - 1) ** 2 * 50 + (0.3 - t) * u.u,
        u=lgr.Control(guess=lambda f: np.where(f < 0.7, -1.0, 1.0)),
    )
    t = (np.arange(10_000) + 0.5) / 10_000
    assert solved(problem, np.mean(1 - abs(0.3 - t) - (0.3 - t) ** 2 / 800), 1e-5)


def test_verify_finds_a_jump_of_the_hamiltonian(one_state):
    problem = one_state(
        running=lambda t, y, u, s: 1 + (u.u**2 - 1) ** 2 * 50 + (0.3 - t) * u.u,
        u=lgr.Control(guess=lambda f: np.where(f < 0.7, -1.0, 1.0)),
    )
    with pytest.warns(lgr.ConvergenceWarning, match="Hamiltonian"):
        solution = lgr.solve(problem, refine=False)
    report = solution.verify()
    assert solution.status == lgr.Status.NOT_OPTIMAL
    assert report.interval_drift < 1e-6 and not report.optimal and not report.ok


@pytest.mark.parametrize("collocation", ["lgr", "flipped"])
@pytest.mark.parametrize("mesh", [(2, 3), (4, 3), (2, 5)])
def test_the_objectives_error_has_the_true_sign_and_size(one_state, mesh, collocation):
    """x' = u - x with the cost 9 x² + u² has the optimum P(0), where P' = P² + 2 P - 9."""
    riccati = solve_ivp(
        lambda t, P: P**2 + 2 * P - 9, (1, 0), [0.0], "DOP853", rtol=1e-13, atol=1e-14
    )
    problem = one_state(lambda t, y, u, s: u.u - y.x, lambda t, y, u, s: 9 * y.x**2 + u.u**2)
    solution = lgr.solve(
        problem, mesh=lgr.Mesh.uniform(*mesh), refine=False, collocation=collocation
    )
    assert solution.objective_error == pytest.approx(
        riccati.y[0, -1] - solution.objective, rel=0.25
    )
    assert f"{solution.objective_error:+.1e}" in str(solution)
