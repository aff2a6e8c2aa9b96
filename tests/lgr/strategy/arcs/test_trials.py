"""Singular arcs, boundary arcs and touch points, against closed forms."""

import numpy as np
import pytest

import lgr
from problems import bryson_denham, goddard


def kinds(arcs):
    return [arc.kind for arc in arcs]


def test_goddards_rocket_in_one_phase(solved):
    three = lgr.solve(goddard.build())
    solution = solved(goddard.build(phases=1), goddard.OPTIMUM)
    arcs = solution.phase.arcs["T"]
    assert kinds(arcs) == ["upper", "singular", "lower"] and "singular" in str(solution)
    assert [arc.end for arc in arcs[:2]] == pytest.approx(
        [p.tf for p in three.phases.values()][:2], abs=1e-4
    )
    assert solution.phase.states["v"][-1] == pytest.approx(0, abs=0.02)  # It ends at the top.
    middle = list(three.phases.values())[1]
    times = np.linspace(middle.t0, middle.tf, 30)[1:-1]
    np.testing.assert_allclose(
        solution.phase.at(times).controls["T"], middle.at(times).controls["T"], rtol=1e-3
    )


@pytest.mark.parametrize(("collocation", "slack"), [("lgr", 1), ("flipped", 5)])
def test_jacobsons_singular_control_is_x(solved, cart, collocation, slack):
    problem = cart(lambda t, y, u, s: y.x**2 + y.v**2, x=(0, None), v=(1, None), tf=5)
    phase = solved(problem, 0.75398386, collocation=collocation).phase
    first, second = phase.arcs["u"]
    assert (first.kind, second.kind) == ("lower", "singular")
    assert first.end == pytest.approx(1.4137641, abs=1e-5 * slack) and not len(phase.switches["u"])
    at = phase.at(np.linspace(first.end + 1e-9, 5, 500))
    np.testing.assert_allclose(at.controls["u"], at.states["x"], atol=1e-3 * slack)


def test_the_catalysts_singular_mix(solved):
    """The mix and the junctions have closed forms."""
    phase = lgr.Phase(
        states={"a": lgr.State(initial=1), "b": lgr.State(initial=0)},
        controls={"u": lgr.Control(lower=0, upper=1)},
        dynamics=lambda t, y, u, s: {
            "a": u.u * (10 * y.b - y.a),
            "b": u.u * (y.a - 10 * y.b) - (1 - u.u) * y.b,
        },
        t0=0,
        tf=1,
    )
    problem = lgr.Problem(phase, objective=lambda e, s: e.final.a + e.final.b - 1)
    phase, alpha, beta = solved(problem, -0.0480557).phase, np.sqrt(0.1), 0.1
    entry, leave = np.log((1 + alpha + beta) / alpha) / (10 * (1 + beta)), 1 - np.log(1 + alpha)
    assert kinds(phase.arcs["u"]) == ["upper", "singular", "lower"]
    assert phase.junctions == pytest.approx([entry, leave], abs=1e-4)
    mix = phase.at(np.linspace(*phase.junctions, 200)[1:-1]).controls["u"]
    np.testing.assert_allclose(mix, alpha * (1 + alpha) / (beta + (1 + alpha) ** 2), atol=1e-3)


def test_bryson_and_denhams_boundary_arc(solved):
    phase = solved(bryson_denham.build(), 4).phase
    assert kinds(phase.arcs["x"]) == ["free", "upper", "free"] and phase.mesh.size < 40
    assert phase.junctions == pytest.approx([1 / 3, 2 / 3], abs=1e-5)


@pytest.mark.parametrize("as_path", [False, True])
def test_a_touch_point(solved, cart, as_path):
    """With the limit l between 1 / 6 and 1 / 4, the cost is 2 + 6 (1 - 4 l)²."""
    path = {"wall": lgr.Constraint(lambda t, y, u, s: y.x, upper=0.2)} if as_path else None
    x = lgr.State(initial=0, final=0, upper=np.inf if as_path else 0.2)
    problem = cart(lambda t, y, u, s: u.u**2 / 2, x=x, v=(1, -1), u=lgr.Control(), tf=1, path=path)
    _, touch, _ = solved(problem, 2.24).phase.arcs["wall" if as_path else "x"]
    assert touch.kind == "upper" and touch.start == touch.end == pytest.approx(0.5, abs=1e-5)


def test_a_speed_limit_between_two_bangs(solved, cart):
    phase = solved(cart(x=(0, 4), v=lgr.State(initial=0, final=0, upper=1)), 5).phase
    assert kinds(phase.arcs["v"]) == ["free", "upper", "free"]
    assert kinds(phase.arcs["u"]) == ["upper", "free", "lower"]
    assert phase.junctions == pytest.approx([1, 4], abs=1e-6)
    np.testing.assert_allclose(phase.at(np.linspace(1.001, 3.999, 99)).controls["u"], 0, atol=1e-5)


def test_one_control_is_bang_bang_while_another_saturates_smoothly(solved, one_state):
    problem = one_state(
        lambda t, y, u, s: u.u[0] + u.u[1],
        lambda t, y, u, s: 1 + (0.3 - t) * u.u[0] + (u.u[1] - 1.6 * t) ** 2,
        u=lgr.Control(size=2, lower=-1, upper=1),
    )
    phase = solved(problem, 1 - (0.3**2 + 0.7**2) / 2 + 0.6**3 / 4.8).phase
    assert kinds(phase.arcs["u[0]"]) == ["lower", "upper"] and kinds(phase.arcs["u[1]"]) == [
        "free",
        "upper",
    ]
    assert phase.junctions == pytest.approx([0.3, 0.625], abs=1e-6)
    assert phase.switches["u"] == pytest.approx([0.3], abs=1e-6)


def test_a_mixed_constraint_that_is_met_twice(solved):
    """Rayleigh's problem. The optimum is from Betts (2010)."""
    phase = lgr.Phase(
        states={"a": lgr.State(initial=-5), "b": lgr.State(initial=-5)},
        controls={"u": lgr.Control()},
        dynamics=lambda t, y, u, s: {"a": y.b, "b": y.b * (1.4 - 0.14 * y.b**2) - y.a + 4 * u.u},
        path={"mixed": lgr.Constraint(lambda t, y, u, s: u.u + y.a / 6, upper=0)},
        integrals={"cost": lgr.Integral(lambda t, y, u, s: y.a**2 + u.u**2)},
        t0=0,
        tf=4.5,
    )
    phase = solved(lgr.Problem(phase, objective=lambda e, s: e.integrals.cost), 44.8044433).phase
    assert kinds(phase.arcs["mixed"]) == ["upper", "free", "upper", "free"]


def test_fullers_endless_switches(solved, cart):
    """From (1, 0) to rest, the cost is 0.764018 by the self-similar solution."""
    solved(cart(lambda t, y, u, s: y.x**2, x=(1, 0), tf=5), 0.764018, 1e-5)


def test_arcs_in_files_and_plots(tmp_path):
    solution = lgr.solve(goddard.build(phases=1))
    solution.save(tmp_path / "rocket.npz")
    loaded = lgr.load(tmp_path / "rocket.npz")
    assert loaded.phase.arcs == solution.phase.arcs
    (axes,) = loaded.plot(["T"], costates=False, show=False).axes
    limits = sorted(line.get_segments()[0][0, 1] for line in axes.collections)
    assert limits == pytest.approx(loaded.phase.control_bounds["T"][:, 0])
    assert len(axes.patches) == 3 and [text.get_text() for text in axes.texts] == ["singular"]
