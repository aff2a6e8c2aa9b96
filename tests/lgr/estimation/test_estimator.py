"""The estimator, against the Kalman filter and against the plants that made its samples."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import lgr

PRIOR = {"x": (1.0, 0.01), "v": (0.0, 0.01)}


def spring(forced=lambda u, s: u.force, **more):
    phase = lgr.Phase(
        states={"x": lgr.State(initial=5), "v": lgr.State(final=2)},
        controls={"force": lgr.Control(lower=-0.1, upper=0.1)},
        dynamics=lambda t, y, u, s: {"x": y.v, "v": forced(u, s) - y.x - 0.5 * y.v},
        t0=0,
        tf=1,
    )
    return lgr.Problem(phase, objective=lambda e, s: e.final.x, **more)


def of_spring(problem=None, **changes):
    given = {"measure": lambda t, y, u, s: y.x, "sigma": 0.005, "prior": PRIOR, "noise": {"v": 0.1}}
    return lgr.Estimator(problem or spring(), **given | changes)


def kalman(times, missing=()):
    """For each time a sample, the force before it, and the filter's mean and covariance."""
    random, truth = np.random.default_rng(0), np.array([1.0, 0.0])
    mean, covariance = truth + 0.0, 1e-4 * np.eye(2)
    for k, t in enumerate(times):
        force = np.cos(t)
        if k:
            step = expm(np.array([[0, 1, 0], [-1, -0.5, 1], [0, 0, 0]]) * (t - times[k - 1]))
            a, b = step[:2, :2], step[:2, 2]
            truth = a @ truth + b * (force + random.normal(0, 0.1))
            mean, covariance = a @ mean + b * force, a @ covariance @ a.T + 0.01 * np.outer(b, b)
        sample = np.nan if k in missing else truth[0] + random.normal(0, 0.005)
        if k not in missing:
            gain = covariance[0] / (covariance[0, 0] + 0.005**2)
            mean, covariance = (
                mean + gain * (sample - mean[0]),
                covariance - np.outer(gain, covariance[0]),
            )
        yield t, sample, force, mean, covariance


@pytest.mark.parametrize("window", [1, 5, 10])
@pytest.mark.parametrize("even", [True, False])
def test_it_is_the_kalman_filter_on_a_linear_model(window, even):
    steps = np.full(60, 0.05) if even else np.random.default_rng(1).uniform(0.01, 0.4, 60)
    estimator = of_spring(window=window)
    for t, sample, force, mean, covariance in kalman(
        np.cumsum(steps), () if even else (0, 7, 8, 30)
    ):
        estimate = estimator.update(t, sample, controls={"force": force})
        assert estimate.solution.success
        np.testing.assert_allclose([*estimate.states.values()], mean, atol=1e-6)
        np.testing.assert_allclose(estimate.covariance, covariance, rtol=1e-5, atol=1e-12)
    assert estimate.standard_errors["v"] == pytest.approx(covariance[1, 1] ** 0.5, rel=1e-5)
    assert estimate.solution.phase.at(t).states["x"] == pytest.approx(mean[0], abs=1e-6)
    assert "+-" in repr(estimate)


def test_a_signal_drives_the_model():
    times = np.arange(25) * 0.1
    forces = lgr.Signal(times[:-1], np.cos(times[1:]), method="previous")
    problem = spring(lambda u, s: s.push, signals={"push": lgr.Signal([0], [0])})
    estimator = of_spring(problem, window=4)
    for t, sample, _, mean, _ in kalman(times):
        estimate = estimator.update(t, sample, controls={"force": 0}, signals={"push": forces})
        np.testing.assert_allclose([*estimate.states.values()], mean, atol=1e-6)


def reactions(a, b, c):
    first, second = 0.5 * a - 0.05 * b * c, 0.2 * b**2 - 0.01 * c
    return [-first, first - 2 * second, first + second]


def test_bounds_keep_a_reactor_physical_from_a_bad_prior():
    """Rawlings and Mayne's example, on which the extended Kalman filter goes negative."""
    phase = lgr.Phase(
        states={"c": lgr.State(size=3, lower=0)},
        dynamics=lambda t, y, u, s: {"c": reactions(*y.c)},
        t0=0,
        tf=1,
    )
    estimator = lgr.Estimator(
        lgr.Problem(phase, objective=lambda e, s: 0),
        measure=lambda t, y, u, s: 32.84 * y.c.sum(axis=0),
        sigma=0.25,
        prior={"c": ([1, 0, 4], 0.5)},
        noise={"c": 0.004},
    )
    times, random = np.arange(80) * 0.25, np.random.default_rng(0)
    truth = solve_ivp(
        lambda t, c: reactions(*c), (0, 20), [0.5, 0.05, 0], t_eval=times, rtol=1e-9
    ).y
    for t, state in zip(times, truth.T, strict=True):
        estimate = estimator.update(t, 32.84 * state.sum() + random.normal(0, 0.25))
        assert estimate.solution.success and estimate.states["c"].min() >= 0
    np.testing.assert_allclose(estimate.states["c"], state, atol=0.03)


def discs(angles, spins, motors, inertia):
    ends = [motors[0], *angles, motors[1]]
    springs = [c * 1e-3 * (ends[i + 1] - ends[i]) for i, c in enumerate((2.697, 2.66, 3.05, 2.86))]
    return [
        (springs[i + 1] - springs[i] - d * 1e-5 * spins[i]) / (2.25e-4 if i else inertia)
        for i, d in enumerate((6.78, 8.01, 8.82))
    ]


def test_it_finds_the_inertia_of_a_disc():
    """do-mpc's three discs between two motors."""
    phase = lgr.Phase(
        states={
            "angle": lgr.State(size=3),
            "spin": lgr.State(size=3, lower=-6, upper=6),
            "motor": lgr.State(size=2),
        },
        controls={"set": lgr.Control(size=2)},
        dynamics=lambda t, y, u, s: {
            "angle": y.spin,
            "spin": discs(y.angle, y.spin, y.motor, s.inertia),
            "motor": (u.set - y.motor) / 0.01,
        },
        t0=0,
        tf=1,
    )
    parameters = {"inertia": lgr.Parameter(lower=1e-5, upper=1e-3)}
    estimator = lgr.Estimator(
        lgr.Problem(phase, objective=lambda e, s: 0, parameters=parameters),
        measure=lambda t, y, u, s: y.angle,
        sigma=0.01,
        prior={"angle": (0, 1), "spin": (0, 1), "motor": (0, 0.1), "inertia": (1e-4, 2e-4)},
        noise={"spin": 0.01},
    )
    random, x, held = (
        np.random.default_rng(0),
        np.array([0.3, -0.2, 0.1, 0, 0, 0, 0, 0]),
        np.zeros(2),
    )

    def plant(t, x):
        return [*x[3:6], *discs(x[:3], x[3:6], x[6:], 2.25e-4), *(held - x[6:]) / 0.01]

    for t in np.arange(100) * 0.1:
        estimate = estimator.update(t, x[:3] + random.normal(0, 0.01, 3), controls={"set": held})
        held = 0.5 * np.sin([2 * t, 5 * t])
        x = solve_ivp(plant, (0, 0.1), x, "LSODA", rtol=1e-9, atol=1e-11).y[:, -1]
    assert estimate.parameters["inertia"] == pytest.approx(2.25e-4, rel=0.01)
    assert abs(estimate.parameters["inertia"] - 2.25e-4) < 4 * estimate.standard_errors["inertia"]


def test_an_algebraic_variable_may_be_measured():
    phase = lgr.Phase(
        states={"x": lgr.State()},
        algebraic={"z": lgr.Algebraic(lambda t, y, u, s: y.z - 2 * y.x)},
        dynamics=lambda t, y, u, s: {"x": -y.z / 2},
        t0=0,
        tf=1,
    )
    problem = lgr.Problem(phase, objective=lambda e, s: 0)
    estimator = lgr.Estimator(
        problem, measure=lambda t, y, u, s: y.z, sigma=1e-3, prior={"x": (0, 10)}, window=3
    )
    for t in np.arange(6) * 0.2:
        estimate = estimator.update(t, 6 * np.exp(-t))
    assert estimate.states["x"] == pytest.approx(3 * np.exp(-t), rel=1e-6)


def test_wrong_input_changes_nothing():
    estimator = of_spring(window=3)
    for k, (t, sample, force, mean, _) in enumerate(kalman(np.arange(6) * 0.1)):
        good = {"t": t, "measured": sample, "controls": {"force": force}}
        for wrong, words in [
            ({"t": t - 0.15}, "last sample was at"),
            ({"t": np.nan}, "t "),
            ({"measured": [1, 2]}, "measured must be 1"),
            ({"measured": np.inf}, "finite"),
            ({"measured": "high"}, "measured must be numbers"),
            ({"controls": {"forse": 1}}, "'forse'"),
            ({"controls": {"force": np.nan}}, "'force'"),
            ({"signals": {"wind": lgr.Signal([0], [1])}}, "'wind'"),
        ][k == 0 :]:
            with pytest.raises(lgr.ProblemError, match=words):
                estimator.update(**good | wrong)
        np.testing.assert_allclose([*estimator.update(**good).states.values()], mean, atol=1e-6)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"prior": {"x": (0, 1)}}, "prior has nothing for 'v'"),
        ({"prior": PRIOR | {"y": (0, 1)}}, "'y'"),
        ({"prior": PRIOR | {"x": 1}}, r"prior\['x'\] must be \(mean"),
        ({"noise": {"v": -1}}, r"noise\['v'\].*negative"),
        ({"sigma": 0}, "sigma"),
        ({"sigma": [1, 2]}, "sigma"),
        ({"window": 0}, "window"),
        ({"window": 10**9}, "window"),
        ({"measure": 3}, "measure"),
    ],
)
def test_a_wrong_statement_is_named(changes, words):
    with pytest.raises(lgr.ProblemError, match=words):
        of_spring(**changes)
