import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import lgr

CASES = [{"target": target} for target in np.linspace(1, 3, 40)]
OPTIONS = {"mesh": lgr.Mesh.uniform(2, 3)}
LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}


def make(target, fate=None):
    """The optimum is target**2."""
    if fate == "die":
        os._exit(1)
    if fate == "raise":
        raise KeyError("no such motor")
    phase = lgr.Phase(
        states={"x": lgr.State(initial=0, final=target)},
        controls={"u": lgr.Control(upper=0.1 if fate == "infeasible" else np.inf)},
        dynamics=lambda t, y, u, s: {"x": u.u},
        integrals={"cost": lgr.Integral(lambda t, y, u, s: u.u**2)},
        t0=0,
        tf=1,
    )
    name = os.environ.get("OPENBLAS_NUM_THREADS", "")
    return lgr.Problem(phase, objective=lambda e, s: e.integrals.cost, name=name)


@pytest.fixture(scope="module")
def client():
    import dask
    from distributed import Client, LocalCluster

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=2, threads_per_worker=1, **LOCAL) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_the_same_results_everywhere(client):
    serial = lgr.sweep(make, CASES, executor="serial", **OPTIONS)
    objectives = [solution.objective for solution in serial]
    np.testing.assert_allclose(objectives, [case["target"] ** 2 for case in CASES])
    for executor in (client, None):
        results = lgr.sweep(lambda target: make(target), iter(CASES), executor=executor, **OPTIONS)
        assert [solution.objective for solution in results] == objectives
    assert {solution.name for solution in results} == {"1"}  # One BLAS thread each.
    assert results[7].verify().ok


def test_threads():
    with ThreadPoolExecutor(3) as pool:
        results = lgr.sweep(make, CASES[::10], executor=pool, **OPTIONS)
    assert [s.objective for s in results] == pytest.approx([c["target"] ** 2 for c in CASES[::10]])


@pytest.mark.filterwarnings("ignore:The executor is lost")
@pytest.mark.parametrize("kind", ["processes", "dask", "pool"])
def test_no_case_takes_another_with_it(kind, request):
    fates = [None, "raise", "die", None, "infeasible", None]
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        executor = (
            request.getfixturevalue("client")
            if kind == "dask"
            else pool
            if kind == "pool"
            else None
        )
        with pytest.warns(lgr.ConvergenceWarning, match="3 of 6 cases failed. Case 1"):
            results = lgr.sweep(
                make, [{"target": 2, "fate": f} for f in fates], executor=executor, **OPTIONS
            )
    assert [
        s.status.name for s in results
    ] == "SOLVED RAISED WORKER_DIED SOLVED INFEASIBLE SOLVED".split()
    assert "no such motor" in str(results[1])


def test_a_killed_sweep_resumes(python, tmp_path):
    code = """
        import lgr
        from problems import bryson_denham
        def make(limit):
            with open("log", "a") as log:
                print(limit, file=log)
            return bryson_denham.build(limit)
        limits = [0.1 + i / 1200 for i in range(60)]
        results = lgr.sweep(make, [{"limit": v} for v in limits], folder="cases", refine=False, mesh=lgr.Mesh.uniform(4))
        print(max(abs(s.objective * 9 * v / 4 - 1) for s, v in zip(results, limits)))
    """
    with python(code, wait=False) as process:
        while process.poll() is None and len(list(tmp_path.glob("cases/*.npz"))) < 15:
            time.sleep(0.01)
        process.kill()
    time.sleep(0.5)  # The workers finish the case in hand.
    done = sorted(tmp_path.glob("cases/*.npz"))
    assert 15 <= len(done) < 60
    done[0].write_bytes(b"PK")
    (tmp_path / "log").unlink()
    assert float(python(code).stdout) < 2e-3
    assert len((tmp_path / "log").read_text().split()) == 60 - len(done) + 1


def test_a_cluster_that_gives_up_on_its_only_worker(monkeypatch):
    import dask
    from distributed import Client, LocalCluster

    monkeypatch.setattr("lgr.sweeps.executors.EMPTY", 0.1)
    cases = [{"target": 2, "fate": "die"}, {"target": 3}]
    with (
        LocalCluster(n_workers=1, **LOCAL) as cluster,
        Client(cluster) as client,
        dask.config.set({"distributed.deploy.lost-worker-timeout": "0s"}),
        pytest.warns(RuntimeWarning, match="solved locally"),
        pytest.warns(lgr.ConvergenceWarning),
    ):
        results = lgr.sweep(make, cases, executor=client, **OPTIONS)
        assert not cluster.workers
    assert [s.status.name for s in results] == ["WORKER_DIED", "SOLVED"]


def test_without_psutil_and_pgrep(python):
    code = """
        import sys
        sys.modules["psutil"] = None
        import lgr
        from problems import bryson_denham
        print(lgr.sweep(bryson_denham.build, [{}], refine=False)[0].status.name)
    """
    result = python(code, PATH="absent")
    assert result.stdout == "SOLVED\n" and "Traceback" not in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cases": [3]}, r"cases\[0\]"),
        ({"tol": 1}, "'tol'"),
        ({"tolerance": -1}, "tolerance"),
        ({"executor": 4}, "executor"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(lgr.ProblemError, match=message):
        lgr.sweep(make, **{"cases": CASES, **arguments})
