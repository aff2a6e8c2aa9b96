"""Fits to data, against SciPy's curve_fit on closed forms."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit

import lgr
from problems import methanol

RANDOM = np.random.default_rng(5)
TIMES = np.append(RANDOM.uniform(0, 4, 40), [0, 1, 1, 4])
SIGMAS = RANDOM.uniform(0.02, 0.1, len(TIMES))


def cooling(t, rate, room, start):
    return room + (start - room) * np.exp(-rate * t)


VALUES = cooling(TIMES, 1.3, 0.5, 3) + SIGMAS * RANDOM.normal(size=len(TIMES))


def temperature(t, y, u, s):
    return y.T


def experiment(data, rate=lambda s: s.rate, **state):
    return lgr.Phase(
        states={"T": lgr.State(**state)},
        dynamics=lambda t, y, u, s: {"T": rate(s) * (s.room - y.T)},
        data={"probe": data},
        t0=0,
        tf=4,
    )


def fit(phase, names=("rate", "room")):
    parameters = {name: lgr.Parameter(guess=1) for name in names}
    return lgr.Problem(phase, objective=lambda e, s: e.misfits.probe, parameters=parameters)


@pytest.mark.parametrize(
    "options",
    [{}, {"collocation": "flipped"}, *({"derivatives": m} for m in ("hd", "bc", "ec", "oc"))],
    ids=str,
)
@pytest.mark.parametrize("sigma", [None, SIGMAS], ids=["estimated", "given"])
def test_a_fit_with_a_free_start(solved, sigma, options):
    best, covariance = curve_fit(
        cooling, TIMES, VALUES, [1, 1, 3], sigma, sigma is not None, xtol=1e-14, ftol=1e-14
    )
    residuals = cooling(TIMES, *best) - VALUES
    problem = fit(experiment(lgr.Data(temperature, TIMES, VALUES, sigma=sigma)))
    solution = solved(
        problem, np.sum((residuals / (1 if sigma is None else sigma)) ** 2), 1e-5, **options
    )
    assert list(solution.parameters.values()) == pytest.approx(best[:2], rel=1e-5)
    np.testing.assert_allclose(solution.covariance, covariance[:2, :2], rtol=1e-3)
    assert list(solution.standard_errors.values()) == pytest.approx(
        np.sqrt(np.diag(covariance))[:2], rel=1e-3
    )
    np.testing.assert_allclose(solution.phase.residuals["probe"], residuals, atol=1e-5)
    assert solution.phase.mesh.size <= 60 and "+-" in str(solution) and not solution.phase.integrals


def test_pandas_columns_with_missing_values(tmp_path):
    frame = pd.DataFrame({"t": TIMES, "T": VALUES, "square": VALUES**2}).astype("Float64")
    frame.loc[3, "T"] = frame.loc[[3, 7], "square"] = pd.NA
    data = lgr.Data(
        lambda t, y, u, s: [y.T, y.T**2], frame["t"], frame[["T", "square"]], sigma=[0.05, 0.2]
    )
    lgr.solve(fit(experiment(data))).save(tmp_path / "fit.npz")
    solution, known = lgr.load(tmp_path / "fit.npz"), ~np.isnan(data.values)
    sigmas = np.broadcast_to([[0.05], [0.2]], known.shape)[known]
    best, covariance = curve_fit(
        lambda _, *p: (cooling(TIMES, *p) ** [[1], [2]])[known],
        None,
        data.values[known],
        [1, 1, 3],
        sigmas,
        True,
    )
    np.testing.assert_allclose(solution.covariance, covariance[:2, :2], rtol=1e-3)
    assert solution.parameters["rate"] == pytest.approx(best[0], rel=1e-4)
    np.testing.assert_array_equal(np.isnan(solution.phase.residuals["probe"]), ~known)
    (axes,) = solution.plot("probe", show=False).axes
    np.testing.assert_array_equal(axes.lines[1].get_xydata().T, [TIMES, data.values[0]])


def test_two_experiments_share_their_parameters():
    other = cooling(TIMES, 1.3, 0.5, -1) + SIGMAS[::-1] * RANDOM.normal(size=len(TIMES))
    phases = {
        "hot": experiment(lgr.Data(temperature, TIMES, VALUES), initial=3),
        "cold": experiment(lgr.Data(temperature, TIMES, other), initial=-1),
    }
    parameters = {"rate": lgr.Parameter(guess=1), "room": lgr.Parameter(guess=1)}
    solution = lgr.solve(
        lgr.Problem(
            phases,
            objective=lambda e, s: e["hot"].misfits.probe + e["cold"].misfits.probe,
            parameters=parameters,
        )
    )
    _, covariance = curve_fit(
        lambda _, *p: np.append(cooling(TIMES, *p, 3), cooling(TIMES, *p, -1)),
        None,
        np.append(VALUES, other),
        [1, 1],
    )
    np.testing.assert_allclose(solution.covariance, covariance, rtol=1e-3)


def test_exact_data():
    solution = lgr.solve(fit(experiment(lgr.Data(temperature, TIMES, cooling(TIMES, 1.3, 0.5, 3)))))
    assert list(solution.parameters.values()) == pytest.approx([1.3, 0.5], rel=1e-6)


def test_parameters_that_the_data_cannot_tell_apart():
    data = lgr.Data(temperature, TIMES, VALUES)
    solution = lgr.solve(fit(experiment(data, lambda s: s.area * s.film), ("area", "film", "room")))
    assert (
        "do not determine 'area'" in str(solution)
        and "'film'" in solution.message
        and "'room'" not in solution.message
    )
    assert solution.standard_errors["area"] == np.inf
    assert solution.standard_errors["room"] == pytest.approx(
        lgr.solve(fit(experiment(data))).standard_errors["room"], rel=0.03
    )


def test_a_fit_across_a_jump_that_moves():
    """x climbs at one rate to 1, and then at half of it."""
    times = np.linspace(0.1, 2, 11)

    def level(t, rate):
        return np.minimum(rate * t, 0.5 + rate * t / 2)

    values = level(times, 1.2) + 0.02 * RANDOM.normal(size=11)
    phase = lgr.Phase(
        states={"T": lgr.State(initial=0)},
        dynamics=lambda t, y, u, s: {"T": s.rate * np.where(y.T < 1, 1.0, 0.5)},
        data={"probe": lgr.Data(temperature, times, values)},
        t0=0,
        tf=2,
    )
    solution, (best, covariance) = (
        lgr.solve(fit(phase, ["rate"])),
        curve_fit(level, times, values, [1]),
    )
    assert solution.parameters["rate"] == pytest.approx(best[0], rel=1e-6)
    np.testing.assert_allclose(solution.covariance, covariance, rtol=1e-2)


def test_methanol_in_one_phase(solved):
    assert solved(methanol.build(), methanol.OPTIMUM, 1e-5).phase.mesh.size < 150


def test_the_mesh_does_not_grow_with_the_samples():
    times = RANDOM.uniform(0, 4, 20_000)
    values = cooling(times, 1.3, 0.5, 3) + 0.1 * RANDOM.normal(size=len(times))
    solution = lgr.solve(fit(experiment(lgr.Data(temperature, times, values))))
    best, covariance = curve_fit(cooling, times, values, [1, 1, 3])
    assert solution.phase.mesh.size <= 60 and solution.parameters["rate"] == pytest.approx(
        best[0], rel=1e-5
    )
    np.testing.assert_allclose(solution.covariance, covariance[:2, :2], rtol=1e-3)


def test_a_nan_in_a_measured_function_is_traced(failed):
    solution = failed(
        fit(experiment(lgr.Data(lambda t, y, u, s: y.T * np.sqrt(3 - t), TIMES, VALUES)))
    )
    assert "data 'probe' is not finite at t = 3" in solution.message and "sqrt(" in solution.message


def test_the_sensitivity_to_a_fixed_parameter():
    def solve(room):
        problem = fit(experiment(lgr.Data(lambda t, y, u, s: y.T - s.room / 9, TIMES, VALUES)))
        return lgr.solve(
            replace(
                problem,
                parameters={"rate": lgr.Parameter(guess=1), "room": lgr.Parameter(value=room)},
            )
        )

    slope = (solve(0.3001).objective - solve(0.2999).objective) / 2e-4
    assert solve(0.3).sensitivities["room"] == pytest.approx(slope, rel=1e-4)


WRONG = {
    "there are 2 times, but values": lambda: lgr.Data(temperature, [0, 1], [1, 2, 3]),
    "sigma must be above zero": lambda: lgr.Data(temperature, [0, 1], [1, 2], sigma=[1, 0]),
    "sigma has shape": lambda: lgr.Data(temperature, [0, 1], [1, 2], sigma=[1, 1, 1]),
    "not all of them NaN": lambda: lgr.Data(temperature, [0], [np.nan]),
    "times must list finite": lambda: lgr.Data(temperature, [np.nan], [1]),
    "Turn dates": lambda: lgr.Data(temperature, pd.date_range("2020", periods=2), [1, 2]),
    r"data\['probe'\] has the time 5, outside": lambda: fit(
        experiment(lgr.Data(temperature, [1, 5], [1, 2]))
    ),
    "'probe' returns 1 row.*have 2": lambda: lgr.solve(
        fit(experiment(lgr.Data(temperature, [1, 2, 3], np.ones((2, 3)))))
    ),
}


@pytest.mark.parametrize("words", WRONG)
def test_wrong_input(words):
    with pytest.raises(lgr.ProblemError, match=words):
        WRONG[words]()
