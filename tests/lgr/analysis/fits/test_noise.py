"""A fit has curve_fit's estimates and errors, whatever its bounds, its guess and its growth."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import curve_fit

import lgr
from lgr.analysis.fits import noise


def fit(states, rates, measured, data, parameters, path=None, **options):
    phase = lgr.Phase(
        states=states,
        dynamics=lambda t, y, u, s: dict(zip(states, rates(y, s), strict=True)),
        data={"d": lgr.Data(lambda t, y, u, s: y[measured], *data[:2], sigma=data[2])},
        path=path,
        t0=0,
        tf=float(np.max(data[0])),
    )
    problem = lgr.Problem(phase, objective=lambda e, s: e.misfits.d, parameters=parameters)
    return lgr.solve(problem, **options)


def noisy(curve, times, truth, noise):
    return curve(times, *truth) + np.random.default_rng(0).normal(0, noise, len(times))


def assert_like_curve_fit(solution, curve, times, values, truth):
    best, covariance = curve_fit(
        curve,
        times,
        values,
        truth,
        method="trf",
        jac="3-point",
        x_scale="jac",
        xtol=1e-15,
        ftol=1e-15,
        gtol=None,
    )
    errors = np.sqrt(np.diag(covariance))
    assert solution.success
    assert (abs(list(solution.parameters.values()) - best) < 0.02 * errors).all()
    np.testing.assert_allclose(list(solution.standard_errors.values()), errors, rtol=5e-3)


@pytest.mark.parametrize("absorption", [2, 60])
@pytest.mark.parametrize("stated_as", ["bound", "constraint"])
@pytest.mark.parametrize("derivatives", ["auto", "hd"])
def test_amounts_that_cannot_be_negative(absorption, stated_as, derivatives):
    def curve(t, a, e):
        return 100 * a / (a - e) * (np.exp(-e * t) - np.exp(-a * t))

    times, lower = (
        np.array([0.01, 0.03, 0.25, 0.5, 1, 2, 4, 6, 8, 12, 24]),
        0 if stated_as == "bound" else -np.inf,
    )
    values = noisy(curve, times, [absorption, 0.2], 2)
    solution = fit(
        {"gut": lgr.State(initial=100, lower=lower), "blood": lgr.State(initial=0, lower=lower)},
        lambda y, s: [-s.a * y.gut, s.a * y.gut - s.e * y.blood],
        "blood",
        (times, values, None),
        {"a": lgr.Parameter(guess=absorption / 2, lower=0), "e": lgr.Parameter(guess=0.1, lower=0)},
        {"amounts": lgr.Constraint(lambda t, y, u, s: [y.gut, y.blood], lower=0)}
        if lower
        else None,
        derivatives=derivatives,
    )
    assert_like_curve_fit(solution, curve, times, values, [absorption, 0.2])
    assert solution.phase.states["gut"].min() >= lower


def decay(x, values, sigma=0.03, rate=lambda y, s: [-s.k * y.x], **options):
    data = np.linspace(0, 5, 21), values, sigma
    return fit({"x": x}, rate, "x", data, {"k": lgr.Parameter(guess=1)}, **options)


@pytest.mark.parametrize("refine", [True, False])
def test_a_physical_bound_changes_nothing(refine):
    values = 2 * np.exp(-4 * np.linspace(0, 5, 21))
    free, bounded = (
        decay(lgr.State(initial=2, lower=b), values, refine=refine) for b in (-np.inf, 0)
    )
    assert bounded.parameters["k"] == pytest.approx(free.parameters["k"], rel=1e-5)
    error = 0.03 / np.linalg.norm(np.linspace(0, 5, 21) * values)
    assert bounded.standard_errors["k"] == pytest.approx(error, rel=2e-3)


def test_a_bound_that_the_model_needs():
    """x' = -k x^1.5 has no value below zero, so its bound stays."""
    values = (2**-0.5 + 20 * np.linspace(0, 5, 21) / 2) ** -2
    solution = decay(lgr.State(initial=2, lower=0), values, 1e-3, lambda y, s: [-s.k * y.x**1.5])
    assert solution.parameters["k"] == pytest.approx(20, abs=0.02 * solution.standard_errors["k"])


def test_a_bound_that_binds_is_kept():
    solution = decay(lgr.State(initial=2, lower=0.5), 2 * np.exp(-np.linspace(0, 5, 21)))
    assert solution.parameters["k"] == pytest.approx(np.log(4) / 5, rel=1e-6)
    assert solution.verify().ok


def test_a_solution_that_grows():
    def curve(times, a, b):
        return np.array([(expm(np.array([[0, 1], [a, b]]) * t) @ [5e-4, 0.2])[0] for t in times])

    times = np.linspace(0, 10, 40)
    values = noisy(curve, times, [2, 0.1], 0.1)
    solution = fit(
        {"x": lgr.State(initial=5e-4), "v": lgr.State(initial=0.2)},
        lambda y, s: [y.v, s.a * y.x + s.b * y.v],
        "x",
        (times, values, None),
        {"a": lgr.Parameter(guess=1), "b": lgr.Parameter(guess=1)},
    )
    assert_like_curve_fit(solution, curve, times, values, [2, 0.1])


@pytest.mark.parametrize("guess", [(1e8, 6e4), (1, 1e4)])
def test_the_errors_do_not_depend_on_the_guess(guess):
    def curve(t, A, E):
        """A reaction in an oven whose 1 / RT falls linearly."""
        return np.exp(-A * np.exp(-4e-4 * E) * np.expm1(5e-7 * E * t) / (5e-7 * E))

    times = np.linspace(0, 100, 21)
    values = noisy(curve, times, [1e8, 6e4], 0.003)
    solution = fit(
        {"x": lgr.State(initial=1), "heat": lgr.State(initial=0)},
        lambda y, s: [-s.A * np.exp(-s.E * (4e-4 - 5e-7 * y.heat)) * y.x, 1],
        "x",
        (times, values, None),
        {
            name: lgr.Parameter(guess=value, lower=0)
            for name, value in zip("AE", guess, strict=True)
        },
    )
    assert_like_curve_fit(solution, curve, times, values, [1e8, 6e4])


@pytest.mark.parametrize("wrapped", [lambda values: values, lambda values: [values]])
def test_masked_samples_are_missing(wrapped):
    raw = 2 * np.exp(-0.7 * np.linspace(0, 5, 21))
    raw[[3, 7]] = 9.0
    solution = decay(lgr.State(initial=2), wrapped(np.ma.masked_greater(raw, 5)))
    assert solution.parameters["k"] == pytest.approx(0.7, rel=1e-6)
    assert np.isnan(solution.phase.residuals["d"]).sum() == 2


def test_masked_values_are_refused_where_none_may_be_missing():
    import hyperarray

    masked = np.ma.masked_greater([1.0, 9.0, 2.0], 5)
    with pytest.raises(lgr.ProblemError, match="masked"):
        lgr.State(guess=masked)
    with pytest.raises(lgr.ProblemError, match="none missing"):
        lgr.Data(lambda t, y, u, s: y.x, masked, [1, 2, 3])
    with pytest.raises(ValueError, match=r"values\[1\]"):
        hyperarray.Table([0, 1, 2], masked)


@pytest.mark.parametrize("size", [0.0, 0.1, 3.0, 1e4])
def test_transitions_are_matrix_exponentials(size):
    steps = size * (np.random.default_rng(0).normal(size=(6, 4, 4)) / 5 - np.eye(4))
    steps[0] = [[0, 1, 0, 0], [-1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, -size]]
    np.testing.assert_allclose(noise._transitions(steps), expm(steps), atol=1e-5)
