"""The NLP of a problem with every kind of statement, against plain loops differentiated by mpmath."""

import math

import mpmath as mp
import numpy as np
import pytest

import lgr

MESH, TF = lgr.Mesh([0, 0.5, 1], [2, 3]), 2
TIMES, VALUES = [1.7, 0.2, 0.2, 2], [0.3, 0.1, np.nan, -0.4]


def rate(lib, t, x, z, free, held, smooth, slope, k):
    return z * held + lib.sin(free * x) + smooth * slope * k + (t * x if x > -5 else 0)


def equation(lib, t, x, z, free, held, smooth, slope, k):
    return z**3 + z - x * k + smooth


def measured(lib, t, x, z, free, held, smooth, slope, k):
    return lib.exp(x * k) * held + free * z + smooth**2 * slope + t


def build():
    def wrapped(f):
        return lgr.one_point(
            lambda t, y, u, s: f(math, t, y.x, y.z, u.free, u.held, u.smooth, u.smooth_rate, s.k)
        )

    phase = lgr.Phase(
        states={"x": lgr.State(periodic=True, guess=[0.5, 1])},
        controls={
            "held": lgr.Control(hold=2, guess=0.7),
            "smooth": lgr.Control(rate=lgr.between(-1, 1), guess=0.2),
            "free": lgr.Control(guess=0.4),
        },
        algebraic={"z": lgr.Algebraic(wrapped(equation), guess=0.3)},
        dynamics=lambda *args: {"x": wrapped(rate)(*args)},
        path={"gate": lgr.Constraint(lambda t, y, u, s: y.x * u.smooth, upper=3, at=[1, TF])},
        data={"probe": lgr.Data(wrapped(measured), TIMES, VALUES, sigma=0.5)},
        t0=0,
        tf=TF,
    )
    return lgr.Problem(
        phase,
        objective=lambda e, s: e.misfits.probe * e.final.smooth,
        parameters={"k": lgr.Parameter(guess=0.6)},
    )


def through(nodes, values, t):
    return sum(
        v * mp.fprod((t - q) / (p - q) for q in nodes if q != p)
        for p, v in zip(nodes, values, strict=True)
    )


def textbook(layout, flipped):
    """From the variables to the rows and the objective. Only the numbering is the product's."""
    own, root = layout.phases["phase"], mp.sqrt(6)
    supports = [[0, mp.mpf(2) / 3, 1], [0, (6 - root) / 10, (6 + root) / 10, 1]]
    supports = [
        [left + p for p in ([1 - q for q in s[::-1]] if flipped else s)]
        for left, s in enumerate(supports)
    ]

    def evaluate(v):
        v, out = np.array(v, dtype=object), np.full(layout.rows.count + 1, None)
        Y, U, k, first, misfit = v[own.states], v[own.controls], v[layout.parameters[0]], 0, 0
        for nodes in supports:
            n, points = len(nodes) - 1, nodes[1:] if flipped else nodes[:-1]
            states, controls = Y[:, first : first + n + 1], U[:, first : first + n]

            def arguments(t, nodes=nodes, points=points, states=states, controls=controls):
                (x, smooth), (_, free, slope, z) = (
                    [through(nodes, row, t) for row in states],
                    [through(points, row, t) for row in controls],
                )
                return mp, t, x, z, free, controls[0, 0], smooth, slope, k

            for i, t in enumerate(points, start=first):
                args, h = arguments(t), mp.mpf(10) ** -30
                slopes = [
                    (through(nodes, row, t + h) - through(nodes, row, t - h)) / (2 * h)
                    for row in states
                ]
                out[own.defects[:, i]] = (slopes[0] - rate(*args)) / 2, (slopes[1] - args[7]) / 2
                out[own.path[:, i]] = args[2] * args[6], equation(*args)
            for t, value in zip(TIMES, VALUES, strict=True):
                if nodes[0] < t <= nodes[-1] and value == value:
                    misfit += ((measured(*arguments(t)) - value) / 0.5) ** 2
            first += n
        out[own.closing[own.closing >= 0]] = Y[0, -1] * Y[1, -1]
        out[own.quadratures[0]] = v[own.integrals[0]] - misfit
        out[-2:] = Y[0, -1] - Y[0, 0], v[own.integrals[0]] * Y[1, -1]
        return out

    return evaluate


@pytest.mark.parametrize("collocation", ["lgr", "flipped"])
def test_values_and_derivatives(collocation):
    nlps = {
        method: lgr.transcribe(build(), mesh=MESH, derivatives=method, collocation=collocation)
        for method in ("fused", "hd", "bc", "ec", "oc")
    }
    nlp, random = nlps["fused"], np.random.default_rng(2)
    assert nlp.n == 2 * 6 + 3 * 5 + 2 + 1 + 1
    x, weights = nlp.x0 + random.uniform(-0.1, 0.1, nlp.n), random.normal(size=nlp.m + 1)
    with mp.workdps(90):
        evaluate, h = textbook(nlp.layout, collocation == "flipped"), mp.mpf(10) ** -18

        def shifted(*directions):
            point = np.array([mp.mpf(value) for value in x])
            for direction in directions:
                point = point + h * direction
            return evaluate(point * nlp.variable_scale) / np.append(
                nlp.constraint_scale, nlp.objective_scale
            )

        centre, once = shifted(), np.array([shifted(unit) for unit in np.eye(nlp.n)])
        first, direction = ((once - centre) / h).T.astype(float), random.normal(size=nlp.n)
        along = shifted(direction)
        second = [
            float(weights @ (shifted(unit, direction) - own - along + centre) / h**2)
            for unit, own in zip(np.eye(nlp.n), once, strict=True)
        ]
    for method, nlp in nlps.items():
        close = dict.fromkeys(("rtol", "atol"), 1e-4 if method in ("ec", "oc") else 1e-10)
        np.testing.assert_allclose(
            np.append(nlp.constraints(x), nlp.objective(x)), centre.astype(float), atol=1e-11
        )
        np.testing.assert_allclose(
            np.vstack([nlp.jacobian_matrix(x).toarray(), nlp.gradient(x)]), first, **close
        )
        np.testing.assert_allclose(
            nlp.hessian_matrix(x, weights[:-1], weights[-1]) @ direction, second, **close
        )
