"""What a host program may expect: its process is left as it was, and is never brought down."""

import signal
import sys
import threading
import time
import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import hyperarray
import lgr
from hyperarray.quiet import quietly
from problems import brachistochrone, bryson_denham, moon_lander, orbit_raising

linux = pytest.mark.skipif(sys.platform != "linux", reason="it uses Linux's own calls")


def passes(result):
    assert result.returncode == 0, result.stderr[-2000:]
    return result


def test_options_that_change_the_callbacks(python):
    passes(
        python("""
        import lgr
        from problems import brachistochrone as b
        for name, values in {
            "derivative_test": ["first-order", "second-order"],
            "dependency_detector": ["mumps"],
            "jacobian_approximation": ["finite-difference-values"],
            "fixed_variable_treatment": ["make_constraint", "relax_bounds"],
            "nlp_scaling_method": ["gradient-based"],
            "start_with_resto": ["yes"],
        }.items():
            for value in values:
                found = lgr.solve(b.build(), mesh=lgr.Mesh.uniform(2), ipopt={name: value})
                assert found.success and abs(found.objective / b.OPTIMUM - 1) < 1e-5, (name, value)
        """)
    )


@pytest.mark.parametrize(
    "options",
    [
        {"skip_finalize_solution_call": True},
        {"warm_start_same_structure": "YES"},
        {"obj_scaling_factor": -1},
        {"derivative_test": "second-order", "hessian_approximation": "limited-memory"},
    ],
)
def test_options_that_cannot_work_are_refused(options):
    with pytest.raises(lgr.ProblemError, match=next(iter(options))):
        lgr.solve(brachistochrone.build(), ipopt=options)


@linux
def test_a_handler_of_c_code_runs_during_a_solve_and_after_it(python):
    result = python("""
        import dataclasses, faulthandler, signal, lgr
        from problems import moon_lander
        seen, problem = [], moon_lander.build()
        signal.signal(signal.SIGTERM, lambda *_: seen.append(1))
        faulthandler.register(signal.SIGTERM, all_threads=False, chain=True)
        def objective(e, s):
            seen or signal.raise_signal(signal.SIGTERM)
            return e.integrals.fuel
        assert lgr.solve(dataclasses.replace(problem, objective=objective)).success
        signal.raise_signal(signal.SIGTERM)
        assert seen == [1, 1]
        """)
    assert passes(result).stderr.count("most recent call first") == 2


def test_eight_threads_give_the_serial_results_and_leave_the_process_alone():
    def work(module):
        solution = lgr.solve(module.build(), verbose=False)
        return (
            solution.objective,
            solution.verify().interval_drift,
            lgr.simulate(module.build()).objective,
        )

    def state():
        return [*map(signal.getsignal, signal.valid_signals())], list(warnings.filters), np.geterr()

    modules = [brachistochrone, bryson_denham, moon_lander, orbit_raising]
    serial, before, interval = [*map(work, modules)], state(), sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    try:
        with ThreadPoolExecutor(8) as pool:
            together = [*pool.map(work, modules * 2)]
    finally:
        sys.setswitchinterval(interval)
    assert together == serial * 2 and state() == before


def test_warnings_are_ignored_in_one_thread_only():
    with quietly(), ThreadPoolExecutor(1) as pool:
        warnings.warn("ours", stacklevel=1)
        assert isinstance(pool.submit(warnings.warn, "the host's").exception(), UserWarning)


@pytest.mark.parametrize(
    ("setting", "environment"),
    [("sys.frozen = True", {}), ("", {"HYPERLGR_NO_PROCESSES": "1"})],
)
def test_no_child_process_is_started(setting, environment, python):
    code = f"""
        import sys, lgr
        from hyperarray import ahead
        from lgr.solving import starts
        from problems import moon_lander
        {setting}
        sys.modules["loky"], starts.WORTH_WORKERS = None, -1e9
        assert not ahead.has_room()
        assert lgr.sweep(moon_lander.build, [{{}}], workers=2)[0].success
        assert lgr.solve(moon_lander.build(), starts=3).success
        """
    passes(python(code, **environment))


@linux
def test_a_process_that_adopts_orphans_compiles_by_itself(python):
    passes(
        python("""
        import ctypes
        from hyperarray import ahead, processes
        assert not processes.adopts_orphans()
        assert ctypes.CDLL(None).prctl(36, 1, 0, 0, 0) == 0
        assert not ahead.has_room()
        """)
    )


def test_kernels_from_a_zip_are_cached(python, tmp_path):
    source = Path(hyperarray.__file__).parent
    with zipfile.ZipFile(tmp_path / "libs.zip", "w") as archive:
        for file in source.rglob("*.py"):
            archive.write(file, file.relative_to(source.parent))
    code = """
        import os, sys
        sys.path.insert(0, os.path.abspath("libs.zip"))
        import hyperarray
        assert ".zip" in hyperarray.__file__ and hyperarray.Table([0, 1], [0, 2])(0.5) == 1
        """
    first, second = (passes(python(code, XDG_CACHE_HOME=str(tmp_path))).stderr for _ in range(2))
    assert "compiling" in first and ("from disk" in first) == ("compiling" not in second)


@pytest.mark.filterwarnings("ignore")
def test_a_lost_scheduler(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setenv("HYPERLGR_NO_PROCESSES", "1")

    def make(g):
        time.sleep(0.3)
        return moon_lander.build(g)

    cluster = distributed.LocalCluster(
        1,
        threads_per_worker=1,
        processes=False,
        dashboard_address=None,
        host="127.0.0.1",
        protocol="tcp://",
    )
    with distributed.Client(cluster.scheduler_address, timeout=2) as client:
        threading.Timer(0.5, cluster.close).start()
        with pytest.warns(RuntimeWarning, match="solved locally"):
            results = lgr.sweep(
                make, [{"g": 1 + k / 10} for k in range(8)], executor=client, verbose=False
            )
    assert all(own.success for own in results)


@pytest.mark.parametrize(
    "make",
    [
        lambda huge: lgr.Control(hold=huge),
        lambda huge: lgr.Control(values=huge),
        lambda huge: lgr.State(guess=[huge, huge]),
        lambda huge: lgr.Constraint(print, at=huge),
        lambda huge: lgr.Signal(huge, huge),
        lambda huge: lgr.Data(print, huge, huge),
        lambda huge: lgr.Mesh(huge, 3),
        lambda huge: lgr.Phase(
            states={"x": lgr.State()}, dynamics=lambda t, y, u, s: 0, breaks=huge
        ),
    ],
)
@pytest.mark.parametrize(
    "huge", [range(10**14), np.broadcast_to(0.5, 10**14)], ids=["range", "view"]
)
def test_limits_come_before_memory(make, huge):
    with pytest.raises(lgr.ProblemError, match="limit"):
        make(huge)


def test_a_mesh_is_refused_before_the_model_is_called():
    phase = lgr.Phase(
        states={"x": lgr.State(size=4900)}, dynamics=lambda t, y, u, s: 1 / 0, t0=0, tf=1
    )
    with pytest.raises(lgr.ProblemError, match="1,000,000 points"):
        lgr.solve(lgr.Problem(phase, objective=lambda e, s: 0), mesh=lgr.Mesh.uniform(250_000, 4))
