"""`make bench-timing` times these. `make test` runs each once, for its result."""

import shutil
import tracemalloc

import numpy as np
import pytest

import hyperarray as ha
import lgr
import problems
from bench import adolc, chain
from bench.gallery import module
from bench.paper import study
from bench.peers.small.on_hyperlgr import matrix_problem
from problems import bryson_denham, station

X = np.linspace(0.1, 0.9, 10_000)


def runnable(method):
    if method != "ad":
        return method
    try:
        adolc.load()
    except adolc.Unavailable as error:
        pytest.skip(str(error))
    return adolc.AdolC()


def at_new_points(nlp):
    x, multipliers = nlp.x0 + 0.01, np.ones(nlp.m)

    def evaluate():
        x[1] += 1e-9
        return nlp.jacobian(x), nlp.hessian(x, multipliers, 1.0)

    evaluate()
    return evaluate


@pytest.mark.parametrize("method", study.METHODS)
@pytest.mark.parametrize(
    "ufunc", [np.multiply, np.divide, np.sin, np.exp, np.log, np.arctan2], ids=lambda u: u.__name__
)
def test_ufunc(benchmark, ufunc, method):
    benchmark.group = f"second derivatives of {ufunc.__name__} at 10,000 points"
    x = np.array([X, X[::-1]])[: ufunc.nin]
    evaluator = ha.as_method(runnable(method)).prepare(
        ha.Model(lambda x: ufunc(*x)[None], x[:, ::440])
    )
    second = benchmark(evaluator.second, x)
    exact = ha.derivatives(lambda x: ufunc(*x), x, "hd")[2][tuple(evaluator.sparsity.second[1:])]
    np.testing.assert_allclose(second, exact, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("kind", ["HyperDual", "float64"])
def test_a_million_products(benchmark, kind):
    benchmark.group = "a million HyperDual products, beside a float product of as many bytes"
    a, b = (ha.HyperDual(np.full(10**6, v), v, v, v) for v in (2.0, 3.0))
    if kind == "float64":
        a, b = (z.data.view(np.float64) for z in (a, b))
    assert benchmark(np.multiply, a, b).real[-1] == 6


SHORT = {
    "a * a": lambda a: a * a,
    "2 - a": lambda a: 2 - a,
    "sin(a)": np.sin,
    "a[1:]": lambda a: a[1:],
    "concatenate": lambda a: np.concatenate([a, a]),
}


@pytest.mark.parametrize("kind", [np.array, ha.HyperDual, ha.Bicomplex], ids=lambda k: k.__name__)
@pytest.mark.parametrize("operation", SHORT)
def test_one_operation(benchmark, operation, kind):
    benchmark.group = f"{operation} on 20 numbers, beside numpy's"
    result = benchmark(SHORT[operation], kind(X[:20]))
    np.testing.assert_allclose(result.real, SHORT[operation](X[:20]))


@pytest.mark.parametrize("method", study.METHODS)
@pytest.mark.parametrize("name", problems.PAPER)
@pytest.mark.parametrize("intervals", [4, 32])
def test_derivatives(benchmark, name, method, intervals):
    benchmark.group = f"Jacobian plus Hessian, {name}, K = {intervals}"
    mesh = lgr.Mesh.uniform(intervals)
    nlp = lgr.transcribe(module(name).build(), mesh=mesh, derivatives=runnable(method))
    jacobian, hessian = benchmark(at_new_points(nlp))
    assert np.isfinite(jacobian).all() and np.abs(hessian).max() > 0


@pytest.mark.parametrize("method", study.METHODS)
@pytest.mark.parametrize("name", problems.PAPER)
def test_solve(benchmark, name, method):
    benchmark.group = f"solve, {name}, K = 8"
    runnable(method)
    solution = benchmark.pedantic(
        study.solve, (module(name).build(), 8, method), rounds=5, warmup_rounds=1
    )
    assert solution.objective == pytest.approx(module(name).OPTIMUM, rel=1e-2)


@pytest.mark.parametrize("intervals", [320, 3200])
@pytest.mark.parametrize("step", ["set-up", "evaluation"])
def test_growth(benchmark, step, intervals):
    benchmark.group = f"growth with the mesh: {step}, station"

    def set_up():
        return at_new_points(lgr.transcribe(station.build(), mesh=lgr.Mesh.uniform(intervals)))

    tracemalloc.start()
    evaluate = set_up()
    benchmark.extra_info["peak MB"] = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    benchmark(set_up if step == "set-up" else evaluate)
    assert len(evaluate()[0]) > 500 * intervals


def test_a_hundred_states(benchmark):
    benchmark.group = "set-up of 50 coupled oscillators, K = 32"

    def set_up():
        return at_new_points(lgr.transcribe(chain.build(50), mesh=lgr.Mesh.uniform(32)))

    # At each point: a tridiagonal block for x, and a diagonal for v and the force.
    assert len(benchmark(set_up)()[1]) == 160 * (99 + 50 + 1)


@pytest.mark.parametrize("workers", [1, 2])
def test_sweep(benchmark, workers):
    benchmark.group = "a sweep of 200 cases, by number of processes"
    limits = np.linspace(0.09, 0.16, 4 if benchmark.disabled else 200)
    options = {"workers": workers, "tolerance": 1e-8}
    results = benchmark.pedantic(
        lgr.sweep, (bryson_denham.build, [{"limit": v} for v in limits]), options, rounds=3
    )
    np.testing.assert_allclose(
        [solution.objective for solution in results], 4 / (9 * limits), rtol=1e-5
    )


@pytest.mark.parametrize("samples", [10_000, 100_000])
def test_fit(benchmark, samples):
    benchmark.group = "a fit of a damped oscillator, by number of samples"
    random = np.random.default_rng(0)
    times = random.uniform(0, 10, samples)
    values = np.exp(-0.2 * times) * np.cos(2 * times) + 0.05 * random.normal(size=samples)
    phase = lgr.Phase(
        states={"x": lgr.State(), "v": lgr.State()},
        dynamics=lambda t, y, u, s: {"x": y.v, "v": -s.k * y.x - s.c * y.v},
        data={"x": lgr.Data(lambda t, y, u, s: y.x, times, values)},
        t0=0,
        tf=10,
    )
    parameters = {name: lgr.Parameter(guess=1) for name in "kc"}
    problem = lgr.Problem(phase, objective=lambda e, s: e.misfits.x, parameters=parameters)
    if not benchmark.disabled:
        tracemalloc.start()
        lgr.solve(problem)
        benchmark.extra_info["peak MB"] = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
    assert benchmark(lgr.solve, problem).parameters["k"] == pytest.approx(4.04, abs=0.02)


@pytest.mark.parametrize("method", ["auto", "hd"])
def test_a_network(benchmark, method):
    benchmark.group = "a network of two layers of 256 in the dynamics"

    def solve():
        problem = matrix_problem("network", 32 if benchmark.disabled else 256)
        return lgr.solve(problem, refine=False, derivatives=method)

    tracemalloc.start()
    solve()
    benchmark.extra_info["peak MB"] = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    assert benchmark(solve).success


@pytest.mark.parametrize("cache", ["empty", "filled"])
@pytest.mark.parametrize("name", ["brachistochrone", "climb"])
def test_a_whole_process(benchmark, name, cache, python, tmp_path):
    if benchmark.disabled:
        pytest.skip("other tests check a first run")
    benchmark.group = "lgr solve as a process, by the state of the kernel cache"

    def run():
        if cache == "empty":
            shutil.rmtree(tmp_path / "cache", ignore_errors=True)
        command = "lgr", "solve", f"problems.{name}"
        return python(module=command, NUMBA_CACHE_DIR=str(tmp_path / "cache"))

    assert benchmark.pedantic(run, rounds=3, warmup_rounds=cache == "filled").returncode == 0
