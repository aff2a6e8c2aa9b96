"""Further textbook problems. Each optimum is computed here."""

import numpy as np
from pytest import approx
from scipy.linalg import expm
from scipy.optimize import brentq, fsolve, minimize

import lgr


def solved(phase, objective, **options):
    solution = lgr.solve(lgr.Problem(phase, objective=objective, **options), tolerance=1e-7)
    assert solution.success and solution.verify().ok
    return solution


def test_linear_tangent_steering():
    """Bryson and Ho: reach height 5 and speed 45 in the least time, with an acceleration of 100."""
    phase = lgr.Phase(
        states={
            "y": lgr.State(initial=0, final=5),
            "vx": lgr.State(initial=0, final=45),
            "vy": lgr.State(initial=0, final=0),
        },
        controls={"angle": lgr.Control(lower=-np.pi / 2, upper=np.pi / 2)},
        dynamics=lambda t, y, u, s: {
            "y": y.vy,
            "vx": 100 * np.cos(u.angle),
            "vy": 100 * np.sin(u.angle),
        },
        t0=0,
        tf=None,
    )

    def time(k):  # tan(angle) falls linearly from k to -k.
        return 0.45 * k / np.arcsinh(k)

    k = brentq(
        lambda k: 25 * (time(k) / k) ** 2 * (k * np.hypot(1, k) - np.arcsinh(k)) - 5, 0.1, 10
    )
    assert solved(phase, lambda e, s: e.tf).objective == approx(time(k), rel=1e-6)


def test_zermelo():
    """Bryson and Ho: steer to the origin across a current that grows with y."""
    phase = lgr.Phase(
        states={"x": lgr.State(initial=3.66, final=0), "y": lgr.State(initial=-1.86, final=0)},
        controls={"heading": lgr.Control(guess=np.pi)},
        dynamics=lambda t, y, u, s: {"x": np.cos(u.heading) - y.y, "y": np.sin(u.heading)},
        t0=0,
        tf=lgr.between(0, 20),
    )

    def miss(unknowns):  # tan(heading) grows at unit rate, from a to b.
        (a, b), (p, q) = unknowns, np.hypot(1, unknowns)
        swept = (b * q + np.arcsinh(b) - a * p - np.arcsinh(a)) / 2
        return 3.66 - np.arcsinh(b) + np.arcsinh(a) - q * (b - a) + swept, -1.86 + p - q

    a, b = fsolve(miss, [-3.7, 1.7])
    assert solved(phase, lambda e, s: e.tf).objective == approx(b - a, rel=1e-6)


def test_hanging_chain():
    """A chain of length 4 between heights 1 and 3, a unit apart, hangs as a catenary.

    The slope needs its bounds: collocation misjudges the energy of a vertical drop.
    """
    phase = lgr.Phase(
        states={"y": lgr.State(initial=1, final=3)},
        controls={"slope": lgr.Control(lower=-20, upper=20)},
        dynamics=lambda t, y, u, s: {"y": u.slope},
        integrals={
            "energy": lgr.Integral(lambda t, y, u, s: y.y * np.hypot(1, u.slope)),
            "length": lgr.Integral(lambda t, y, u, s: np.hypot(1, u.slope), equal=4),
        },
        t0=0,
        tf=1,
    )
    c = brentq(lambda c: 2 * c * np.sinh(0.5 / c) - np.sqrt(12), 0.05, 5)
    left, right = np.arctanh(0.5) + np.array([-0.5, 0.5]) / c
    energy = (
        4 * (1 - c * np.cosh(left)) + c / 2 + c**2 * (np.sinh(2 * right) - np.sinh(2 * left)) / 4
    )
    assert solved(phase, lambda e, s: e.integrals.energy).objective == approx(energy, rel=1e-6)


def test_catalyst_mixing():
    """Gunn and Thomas: the blend is first pure, then singular, then absent."""

    def rates(u):
        return np.array([[-u, 10 * u], [u, -10 * u - (1 - u)]])

    phase = lgr.Phase(
        states={"x": lgr.State(size=2, initial=[1, 0])},
        controls={"blend": lgr.Control(lower=0, upper=1)},
        dynamics=lambda t, y, u, s: {"x": np.einsum("ijn,jn->in", rates(u.blend), y.x)},
        t0=0,
        tf=1,
    )

    def left_over(p):
        first, second, blend = p
        return (
            expm(rates(0) * (1 - second))
            @ expm(rates(blend) * (second - first))
            @ expm(rates(1) * first)
        )[:, 0].sum()

    best = minimize(
        left_over, [0.15, 0.7, 0.2], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-14}
    )
    solution = solved(phase, lambda e, s: 1 - e.final.x.sum(axis=0), maximize=True)
    assert solution.objective == approx(1 - best.fun, rel=1e-6)


def test_stopping_an_oscillator():
    """Bushaw: the one control that arrives with its switches pi apart is the fastest."""
    phase = lgr.Phase(
        states={"x": lgr.State(initial=5, final=0), "v": lgr.State(initial=0, final=0)},
        controls={"u": lgr.Control(lower=-1, upper=1)},
        dynamics=lambda t, y, u, s: {"x": y.v, "v": u.u - y.x},
        t0=0,
        tf=lgr.between(0, 20),
    )
    solution = solved(phase, lambda e, s: e.tf)
    switches = solution.phase.switches["u"]
    assert np.diff(switches) == approx(np.pi, abs=1e-5)
    z, sign = 5.0 + 0j, solution.phase.controls["u"][0]
    for k, span in enumerate(np.diff([0, *switches, solution.objective])):
        centre = sign * (-1) ** k
        z = centre + (z - centre) * np.exp(-1j * span)
    assert abs(z) < 1e-6 and 2 * np.pi < solution.objective < 3 * np.pi
