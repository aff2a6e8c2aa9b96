"""Many states, phases and held parts: the same answers, for work that grows as they do."""

import dataclasses
import gc
import weakref

import numpy as np
import pytest
from scipy.linalg import solve_continuous_are

import lgr
from bench.peers.growth import families
from bench.peers.growth.on_hyperlgr import problem
from hyperarray.fused.program import Program
from lgr.formulation.dynamics.stiffness import modes
from lgr.formulation.endpoints import EndpointFunctions
from lgr.optimisers import ldl
from lgr.transcription.nlp import NLP


def rod(nodes):
    """Heat flows along a rod that is heated at one end. Returns the problem, A and its optimum."""
    A = 0.1 * nodes**2 * (np.eye(nodes, k=1) + np.eye(nodes, k=-1) - 2 * np.eye(nodes))
    B, start = np.eye(nodes, 1) * nodes, np.sin(np.linspace(0.1, 3, nodes))
    phase = lgr.Phase(
        states={"x": lgr.State(size=nodes, initial=start)},
        controls={"u": lgr.Control()},
        dynamics=lambda t, y, u, s: {"x": A @ y.x + B * u.u},
        integrals={"J": lgr.Integral(lambda t, y, u, s: (y.x**2).sum(axis=0) + u.u**2)},
        t0=0,
        tf=10,
    )
    optimum = start @ solve_continuous_are(A, B, np.eye(nodes), 1) @ start
    return lgr.Problem(phase, objective=lambda e, s: e.integrals.J), A, optimum


@pytest.mark.parametrize("ipopt", [None, {"print_level": 0}, {"linear_solver": "mumps"}])
def test_a_pde_has_riccatis_optimum_in_few_iterations(ipopt):
    stated, _, optimum = rod(60)
    solution = lgr.solve(stated, ipopt=ipopt)
    assert solution.success and solution.objective == pytest.approx(optimum, rel=1e-6)
    assert solution.phase.collocation == "flipped" and solution.history[0].iterations < 15


def test_the_fastest_of_many_modes():
    stated, A, _ = rod(150)
    formulation = lgr.transcribe(stated, mesh=lgr.Mesh.uniform(1)).layout.formulation
    phase = formulation.phases["phase"]
    x = phase.along(formulation.guess.phases["phase"], np.empty(0))
    found = modes(phase, x, 10.0, np.ones(phase.width))
    assert found == pytest.approx((-10 * np.linalg.eigvalsh(A)[0], 0), rel=0.02)


def analyses(monkeypatch, stated):
    found, init = [], ldl.Factors.__init__
    monkeypatch.setattr(
        ldl.Factors, "__init__", lambda self, *args: found.append(args[0]) or init(self, *args)
    )
    solution = lgr.solve(stated, refine=False, ipopt={"print_level": 0})
    assert solution.success and solution.history[0].linear_solver == "ldl"
    return found[0]


@pytest.mark.parametrize(
    ("name", "size"),
    [("flow", 60), ("pendulums", 25), ("cold_store", 200), ("tram", 12), ("ensemble", 25)],
)
def test_the_cost_of_a_factorisation_grows_as_the_problem_does(name, size, monkeypatch):
    small, large = (
        analyses(monkeypatch, problem(families.FAMILIES[name][0](n))) for n in (size, 4 * size)
    )
    assert ldl.predicted_cost(large) < 9 * ldl.predicted_cost(small)
    assert name != "tram" or large.front_sizes.max() == small.front_sizes.max()


def test_a_swarm_is_cut_at_the_ends_of_its_intervals(monkeypatch):
    stated = problem(families.swarm(9))
    cut = analyses(monkeypatch, stated)
    monkeypatch.setattr("lgr.optimisers.ipopt.stages.WORTH_CUTTING", np.inf)
    assert ldl.predicted_cost(cut) < 0.8 * ldl.predicted_cost(analyses(monkeypatch, stated))


def test_a_chain_needs_few_newton_steps_on_each_mesh():
    solution = lgr.solve(problem(families.pendulums(40)), tolerance=1e-4)
    assert solution.success and all(
        record.method == "newton" and record.iterations < 8 for record in solution.history
    )


def test_a_limit_on_a_sum_is_judged_by_the_sum():
    def sizes(count):
        phase = lgr.Phase(
            states={"x": lgr.State(size=count, initial=1)},
            controls={"u": lgr.Control(size=count, scale=1)},
            dynamics=lambda t, y, u, s: {"x": u.u},
            path={"sum": lgr.Constraint(lambda t, y, u, s: u.u.sum(axis=0), upper=count)},
            t0=0,
            tf=1,
        )
        stated = lgr.Problem(phase, objective=lambda e, s: e.final.x[0])
        nlp = lgr.transcribe(stated, mesh=lgr.Mesh.uniform(1))
        return nlp.constraint_scale[nlp.layout.phases["phase"].path[0, 0]]

    assert sizes(2) == 1 and sizes(512) == 16 * sizes(32)


def test_an_event_reads_only_the_phases_that_it_names(monkeypatch):
    made, ends, plain = [], EndpointFunctions._ends, relay([1] * 40)
    monkeypatch.setattr(EndpointFunctions, "_ends", lambda *args: made.append(1) or ends(*args))
    lgr.solve(plain)
    for_objective, events = (
        len(made),
        {
            name: lgr.Constraint(lambda e, s, name=name: e[name].final.x, upper=0.5)
            for name in list(plain.phases)[:30]
        },
    )
    solution = lgr.solve(dataclasses.replace(plain, events=events))
    assert solution.objective == pytest.approx(0.5**2 / 30 + 0.5**2 / 10)
    assert len(made) < 5 * for_objective


def relay(gains, dynamics=None):
    """x goes from 0 to 1 through phases of unit length, with x' = gain u and the cost of u²."""

    def effort(t, y, u, s):
        return u.u**2

    phases = {
        f"p{k}": lgr.Phase(
            states={
                "x": lgr.State(initial=None if k else 0, final=1 if k == len(gains) - 1 else None)
            },
            controls={"u": lgr.Control()},
            dynamics=dynamics or (lambda t, y, u, s, gain=gain: {"x": s.scale * gain * u.u}),
            integrals={"J": lgr.Integral(effort)},
            t0=k,
            tf=k + 1,
        )
        for k, gain in enumerate(gains)
    }
    return lgr.Problem(
        phases,
        objective=lambda e, s: sum(e[name].integrals.J for name in phases),
        links=[lgr.Link(f"p{k}", f"p{k + 1}") for k in range(len(gains) - 1)],
        parameters={"scale": lgr.Parameter(value=1)},
    )


def test_like_phases_keep_their_own_constants():
    gains = np.array([2, 3, 1, 0.5, -4, 2, 7, 1e-3, 5])
    solver = lgr.Solver(relay(gains))
    for scale in (1, 1.1, 3):
        solution, optimum = (
            solver.solve(parameters={"scale": scale}),
            1 / (scale**2 * gains @ gains),
        )
        assert solution.objective == pytest.approx(optimum)
        assert solution.sensitivities["scale"] == pytest.approx(-2 * optimum / scale)
        controls = [phase.controls["u"][3] for phase in solution.phases.values()]
        np.testing.assert_allclose(controls, scale * gains * optimum, rtol=1e-6)
    assert solution.verify().ok


@pytest.mark.parametrize("name", ["tram", "batches"])
def test_like_phases_have_the_derivatives_of_unshared_ones(name):
    stated = problem(families.FAMILIES[name][0](7))
    meshes = {key: lgr.Mesh.uniform(2 + k % 3, 3) for k, key in enumerate(stated.phases)}
    shared, apart = (
        lgr.transcribe(stated, mesh=meshes, derivatives=method) for method in ("fused", "hd")
    )
    random = np.random.default_rng(0)
    x, y = shared.x0 + 0.1 * random.normal(size=shared.n), random.normal(size=shared.m)
    np.testing.assert_allclose(shared.constraints(x), apart.constraints(x), atol=1e-11)
    assert abs(shared.jacobian_matrix(x) - apart.jacobian_matrix(x)).max() < 1e-11
    assert abs(shared.hessian_matrix(x, y) - apart.hessian_matrix(x, y)).max() < 1e-11


def test_like_phases_are_recorded_once_and_evaluated_together(monkeypatch):
    recordings, calls, call = [], [], Program.__call__

    def dynamics(t, y, u, s):
        recordings.append(not isinstance(u.u, np.ndarray))
        return {"x": u.u}

    nlp = lgr.transcribe(relay([1] * 30, dynamics), mesh=lgr.Mesh.uniform(2))
    monkeypatch.setattr(Program, "__call__", lambda *args: calls.append(1) or call(*args))
    nlp.constraints(nlp.x0 + 1)
    assert sum(recordings) == 1 and len(calls) == 2  # The phases, and the objective.


def test_the_default_cap_leaves_room_for_the_held_parts():
    solution = lgr.solve(problem(families.cold_store(1800)), tolerance=3e-4)
    points = [record.points for record in solution.history]
    assert solution.success and points[-1] > points[0] > 5000
    assert len(set(points)) == len(points)  # No mesh was solved twice.


def test_no_arcs_are_tried_for_the_continuous_controls_of_a_large_problem():
    solution = lgr.solve(problem(families.pendulums(15)), tolerance=1e-4)
    assert solution.success and {record.action for record in solution.history} == {
        "start",
        "refine",
    }


def test_many_phases_fit_a_screen_and_one_curve():
    solution = lgr.solve(relay([1] * 40))
    lines = str(solution).splitlines()
    assert len(lines) < 12 and "40 phases" in lines[3] and "p39" in lines[-3]
    (curve,) = solution.plot(show=False).axes[0].lines
    np.testing.assert_allclose(curve.get_ydata(), curve.get_xdata() / 40, atol=1e-9)


def test_a_field_is_a_heat_map_and_an_ensemble_a_band(one_state):
    def states(rates):
        stated = one_state(
            lambda t, y, u, s: -rates[:, None] * y.x, x=lgr.State(size=50, initial=1)
        )
        return lgr.solve(stated).plot(["x"], costates=False, show=False).axes[0]

    rates = np.linspace(0, 3, 50)
    field, ensemble = states(rates), states(np.random.default_rng(0).permutation(rates))
    np.testing.assert_allclose(field.images[0].get_array()[:, -1], np.exp(-rates), atol=1e-6)
    assert not field.lines and not ensemble.images and len(ensemble.collections) == 2
    assert ensemble.lines[0].get_ydata()[-1] == pytest.approx(np.median(np.exp(-rates)))


def test_many_experiments_are_bands_and_residuals():
    solution = lgr.solve(problem(families.batches(14)), tolerance=1e-4)
    data, states, _ = solution.plot(show=False).axes
    assert (data.lines[0].get_ydata() ** 2).sum() == pytest.approx(solution.objective)
    assert len(states.lines) == 4


def test_a_long_pass_reports_where_there_is_no_terminal(one_state, monkeypatch, capsys):
    monkeypatch.setattr("lgr.strategy.progress.REMIND", 0.0)
    solution = lgr.solve(
        one_state(running=lambda t, y, u, s: u.u**2 + y.x**4), verbose=True, refine=False
    )
    assert capsys.readouterr().err.count("infeasibility") >= solution.iterations > 1


def test_earlier_meshes_are_freed_without_the_garbage_collector(monkeypatch):
    made, alive, init = [], [], NLP.__init__

    def spy(self, *args, **named):
        alive.append(sum(own() is not None for own in made))
        made.append(weakref.ref(self))
        init(self, *args, **named)

    monkeypatch.setattr(NLP, "__init__", spy)
    gc.disable()
    try:
        lgr.solve(problem(families.pendulums(10)), tolerance=1e-4)
    finally:
        gc.enable()
    assert len(alive) > 3 and max(alive) == 1
