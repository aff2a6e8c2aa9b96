"""The assembled NLP against an independent transcription, differentiated by mpmath."""

import mpmath as mp
import numpy as np
import pytest

import lgr

MESHES = {"a": lgr.Mesh([0, 0.3, 1], [2, 3]), "b": lgr.Mesh([0, 0.6, 1], [1, 2])}
FIXED = 0.7


def model(lib):
    """The problem's functions, in numpy or in mpmath."""
    return {
        "a": {
            "rates": lambda t, r, m, u, k, c: [
                r[1] * lib.cos(u[0]) + k[0] * t,
                u[1] / m - c * r[0] ** 2,
                -lib.exp(k[1] * u[1]) * lib.sin(t),
            ],
            "path": lambda t, r, m, u, k, c: [u[0] ** 2 + t * u[1], r[0] * m * k[0]],
            "integrand": lambda t, r, m, u, k, c: u[0] * u[1] + lib.sqrt(1 + m * m) * t,
        },
        "b": {
            "rates": lambda t, r, m, u, k, c: [r[1], -r[0] * u[0] * k[1], 0.25],
            "path": lambda t, r, m, u, k, c: [u[0] * lib.cos(t) + r[0]],
            "integrand": lambda t, r, m, u, k, c: (u[0] - r[1]) ** 2,
        },
        "objective": lambda qa, qb, tf, m, k: qa * qb + tf**2 * m + k[0] ** 3,
        "events": lambda r0, rf, t0, k, c: [r0[0] * rf[1] - c, lib.sin(t0) * k[1]],
    }


def build(maximize=False):
    f = model(np)

    def phase(name, controls, **times):
        def call(part):
            return lambda t, y, u, s: f[name][part](t, y.r, y.m, u.u, s.k, s.c)

        def dynamics(*args):
            rates = call("rates")(*args)
            return {"m": rates[2], "r": rates[:2]}

        return lgr.Phase(
            states={
                "r": lgr.State(size=2, guess=[0.5, 3.0]),
                "m": lgr.State(lower=1, guess=[2, 9]),
            },
            controls={"u": lgr.Control(size=controls, guess=0.4)},
            dynamics=dynamics,
            path={"limit": lgr.Constraint(call("path"), upper=50)},
            integrals={"q": lgr.Integral(call("integrand"), lower=-1e3, upper=1e3)},
            **times,
        )

    return lgr.Problem(
        {
            "a": phase("a", 2, t0=lgr.between(0.1, 1), tf=None, time_guess=(0.5, 2)),
            "b": phase("b", 1, t0=None, tf=5, duration=lgr.between(1, 4), time_guess=(2, 5)),
        },
        objective=lambda e, s: f["objective"](
            e["a"].integrals.q, e["b"].integrals.q, e["a"].tf, e["b"].final.m, s.k
        ),
        events={
            "tie": lgr.Constraint(
                lambda e, s: f["events"](e["a"].initial.r, e["b"].final.r, e["a"].t0, s.k, s.c),
                lower=[0, -1],
                upper=[0, 1],
            )
        },
        parameters={"k": lgr.Parameter(size=2, guess=[0.3, 0.6]), "c": lgr.Parameter(value=FIXED)},
        links=[lgr.Link("a", "b", jump={"m": -0.5})],
        maximize=maximize,
    )


def textbook_rule(n):
    """Support points, weights and differentiation matrix, from the definitions."""
    roots = np.polynomial.legendre.legroots([0] * (n - 1) + [1, 1]).real
    points = [mp.findroot(lambda x: mp.legendre(n - 1, x) + mp.legendre(n, x), r) for r in roots]

    def lagrange(nodes, j):
        return lambda x: mp.fprod((x - p) / (nodes[j] - p) for i, p in enumerate(nodes) if i != j)

    weights = [mp.quad(lagrange(points, j), [-1, 1]) for j in range(n)]
    support = [*points, mp.mpf(1)]
    return (
        points,
        weights,
        [[mp.diff(lagrange(support, j), p) for j in range(n + 1)] for p in points],
    )


def textbook_nlp(layout):
    """A function from the variables to [rows, objective], in the user's units, by plain loops.

    It takes from the product only the numbering of variables and rows.
    """
    f, rules = model(mp), {n: textbook_rule(n) for n in (1, 2, 3)}
    a, b = layout.phases["a"], layout.phases["b"]

    def evaluate(z):
        z, out = np.array(z, dtype=object), np.full(layout.rows.count + 1, None)
        k = z[layout.parameters[:2]]
        times = {"a": z[a.times], "b": (z[b.times[0]], 5)}
        for name, own in layout.phases.items():
            (t0, tf), mesh, Y, U = times[name], MESHES[name], z[own.states], z[own.controls]
            first, total = 0, 0
            for left, right, n in zip(mesh.breaks, mesh.breaks[1:], mesh.points, strict=False):
                half = (tf - t0) * (mp.mpf(right) - left) / 2
                for i, (tau, w, row) in enumerate(zip(*rules[n], strict=True), start=first):
                    t = t0 + (tf - t0) * left + half * (tau + 1)
                    args = t, Y[:2, i], Y[2, i], U[:, i], k, FIXED
                    slopes = Y[:, first : first + n + 1] @ np.array(row)
                    out[own.defects[:, i]] = slopes - np.array(f[name]["rates"](*args)) * half
                    out[own.path[:, i]] = f[name]["path"](*args)
                    total += half * w * f[name]["integrand"](*args)
                first += n
            out[own.quadratures[0]] = z[own.integrals[0]] - total
        end = z[a.states[:, -1]]
        out[layout.events] = f["events"](
            z[a.states[:2, 0]], z[b.states[:2, -1]], times["a"][0], k, FIXED
        )
        out[a.closing[0, 0]] = end[0] * end[2] * k[0]  # The path row without a control holds at tf.
        duration, link = times["a"][1] - times["a"][0], times["b"][0] - times["a"][1]
        out[layout.events[-1] + 1 : -1] = [duration, link, *(z[b.states[:, 0]] - end)]
        qa, qb = z[a.integrals[0]], z[b.integrals[0]]
        out[-1] = f["objective"](qa, qb, times["a"][1], z[b.states[2, -1]], k)
        return out

    return evaluate


@pytest.fixture(scope="module")
def reference():
    """Values, Jacobians and Hessians of every scaled row at two random points."""
    nlp, rng, cases = lgr.transcribe(build(), mesh=MESHES), np.random.default_rng(7), []
    with mp.workdps(60):
        textbook, h = textbook_nlp(nlp.layout), mp.mpf(10) ** -18
        sizes = np.append(nlp.constraint_scale, nlp.objective_scale)
        for _ in range(2):
            x = nlp.x0 + rng.uniform(-0.1, 0.1, nlp.n)

            def shifted(*directions, x=x):
                point = np.array([mp.mpf(v) for v in x])
                for i in directions:
                    point[i] += h
                return textbook(point * nlp.variable_scale) / sizes

            centre, once = shifted(), np.array([shifted(i) for i in range(nlp.n)])
            second = np.zeros((nlp.m + 1, nlp.n, nlp.n))
            for i, j in zip(*np.tril_indices(nlp.n), strict=True):
                difference = shifted(i, j) - once[i] - once[j] + centre
                second[:, i, j] = second[:, j, i] = difference / h**2
            cases.append((x, centre.astype(float), ((once - centre) / h).T.astype(float), second))
    return cases


@pytest.mark.parametrize(
    ("method", "tolerance"),
    [("fused", 1e-12), ("hd", 1e-12), ("bc", 1e-12), ("ec", 1e-4), ("oc", 1e-4)],
)
def test_matches_the_textbook_transcription(reference, method, tolerance):
    nlp, rng = lgr.transcribe(build(), mesh=MESHES, derivatives=method), np.random.default_rng(1)
    close = {"rtol": tolerance, "atol": tolerance}
    for x, values, first, second in reference:
        weights = rng.normal(size=nlp.m + 1)
        np.testing.assert_allclose(nlp.objective(x), values[-1], rtol=1e-13)
        np.testing.assert_allclose(nlp.constraints(x), values[:-1], atol=1e-13)
        np.testing.assert_allclose(nlp.gradient(x), first[-1], **close)
        np.testing.assert_allclose(nlp.jacobian_matrix(x).toarray(), first[:-1], **close)
        hessian = nlp.hessian_matrix(x, weights[:-1], weights[-1]).toarray()
        np.testing.assert_allclose(hessian, np.tensordot(weights, second, 1), **close)


@pytest.mark.parametrize("method", ["fused", "hd", "bc", "ec"])
def test_pattern_is_exactly_the_nonzeros(reference, method):
    nlp = lgr.transcribe(build(), mesh=MESHES, derivatives=method)
    _, _, first, second = reference[0]
    for structure, truth in (
        (nlp.jacobianstructure(), np.abs(first[:-1])),
        (nlp.hessianstructure(), np.tril(np.abs(second).sum(axis=0))),
    ):
        np.testing.assert_array_equal(structure, np.nonzero(truth > 1e-14))


def test_a_mesh_that_the_fused_method_takes_in_several_spans():
    fused, hd = (
        lgr.transcribe(build(), mesh=lgr.Mesh.uniform(301, 7), derivatives=m)
        for m in ("fused", "hd")
    )
    x, multipliers = fused.x0 + 0.05 * np.cos(np.arange(fused.n)), np.sin(np.arange(fused.m))
    np.testing.assert_allclose(fused.jacobian(x), hd.jacobian(x), atol=1e-12)
    np.testing.assert_allclose(
        fused.hessian(x, multipliers, 1), hd.hessian(x, multipliers, 1), atol=1e-11
    )


def test_maximising_negates_the_objective():
    least, most = (lgr.transcribe(build(maximize), mesh=MESHES) for maximize in (False, True))
    assert most.objective(most.x0) == -least.objective(least.x0) != 0


def test_a_point_changed_in_place_is_a_new_point():
    nlp = lgr.transcribe(build(), mesh=MESHES)
    x = nlp.x0.copy()
    before, jacobian = nlp.constraints(x), nlp.jacobian(x)
    kept = jacobian.copy()
    jacobian[:] = 0
    np.testing.assert_array_equal(nlp.jacobian(x), kept)
    x += 0.01
    assert not np.allclose(nlp.constraints(x), before)


@pytest.mark.parametrize(
    ("method", "calls"), [("fused", 0), ("hd", 1), ("bc", 1), ("ec", 1), ("oc", 1)]
)
def test_each_function_is_called_at_most_once_per_evaluation(method, calls):
    seen = []

    def dynamics(t, y, u, s):
        seen.append(1)
        return {"x": y.x * u.u, "v": np.sin(y.v) * u.u}

    phase = lgr.Phase(
        states={"x": lgr.State(initial=1), "v": lgr.State(initial=1)},
        controls={"u": lgr.Control()},
        dynamics=dynamics,
        t0=0,
        tf=None,
    )
    problem = lgr.Problem(phase, objective=lambda e, s: e.tf)
    nlp = lgr.transcribe(problem, mesh=lgr.Mesh.uniform(7), derivatives=method)
    x = nlp.x0 + 0.1
    for evaluate in (nlp.constraints, nlp.jacobian, lambda x: nlp.hessian(x, np.ones(nlp.m), 1.0)):
        seen.clear()
        evaluate(x)
        assert len(seen) == calls
