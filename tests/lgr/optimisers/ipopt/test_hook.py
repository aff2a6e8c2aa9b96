import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.machinery import EXTENSION_SUFFIXES

import cyipopt
import numpy as np
import pytest

import hyperarray as ha
import lgr
from lgr.optimisers import ldl
from lgr.optimisers.ipopt import binding
from problems import bryson_denham

needs_hook = pytest.mark.skipif(
    sys.platform == "win32" or cyipopt.IPOPT_VERSION < (3, 14), reason="this IPOPT has no hook"
)


def solvers(solution):
    return [record.linear_solver for record in solution.history]


def coarse(**options):
    return lgr.solve(bryson_denham.build(), refine=False, **options)


@needs_hook
def test_which_solver_runs(monkeypatch):
    ours = coarse(ipopt={"print_level": 0})  # An option leaves the run to IPOPT.
    named = coarse(ipopt={"linear_solver": "mumps"})
    for module in ("binding", "hook"):
        monkeypatch.setattr(f"lgr.optimisers.ipopt.{module}.library", lambda: None)
    elsewhere = coarse(ipopt={"print_level": 0})
    assert [solvers(s) for s in (ours, named, elsewhere)] == [["ldl"], ["mumps"], ["mumps"]]
    assert named.objective == elsewhere.objective == pytest.approx(ours.objective, rel=1e-9)


@needs_hook
@pytest.mark.parametrize("step", ["factor", "solve", "__init__"])
def test_a_fault_in_ours_goes_on_with_mumps(step, monkeypatch):
    def broken(*_):
        raise ldl.FrontTooLarge

    monkeypatch.setattr(ldl.Factors, step, broken)
    solution = coarse()
    assert solution.success and solvers(solution) == ["mumps"]


@needs_hook
def test_the_users_ma27_is_not_ours(python):
    """IPOPT looks for the real library, even after and inside a run on ours."""
    result = python("""
        import warnings, numpy as np, lgr, hyperarray, dataclasses
        from problems import bryson_denham
        warnings.simplefilter("ignore")
        def theirs():
            options = {"linear_solver": "ma27", "hsllib": "absent.so"}
            return lgr.solve(bryson_denham.build(), ipopt=options).status.name
        inside = set()
        def second(u):
            inside.add(theirs())
            return 2.0
        square = hyperarray.primitive(np.square, lambda u: 2 * u, second)
        problem = bryson_denham.build()
        phase = dataclasses.replace(problem.phases["phase"], integrals={"effort": lgr.Integral(lambda t, y, u, s: square(u.u))})
        outer = lgr.solve(dataclasses.replace(problem, phases=phase), refine=False)
        print(outer.success, outer.history[-1].linear_solver, *inside, theirs())
    """)
    assert result.stdout.split()[-4:] == ["True", "ldl", "INVALID_OPTION", "INVALID_OPTION"]


def test_nested_and_threaded_solves_share_no_state(one_state):
    expected, inner = coarse().objective, []

    def second(u):
        inner.append(coarse().objective)
        return np.cosh(u)

    cosh = ha.primitive(np.cosh, np.sinh, second)
    outer = lgr.solve(
        one_state(running=lambda t, y, u, s: cosh(u.u), x=lgr.State(initial=0, final=1))
    )
    assert outer.objective == pytest.approx(np.cosh(1)) and set(inner) == {expected}
    meshes = [lgr.Mesh.uniform(k) for k in range(5, 17)]
    with ThreadPoolExecutor(4) as pool:
        threaded = list(pool.map(lambda mesh: coarse(mesh=mesh).objective, meshes))
    assert threaded == [coarse(mesh=mesh).objective for mesh in meshes]


# From the libraries of IPOPT 3.14.11 for Linux and 3.14.19 for macOS.
HOOK = (
    "_ZN5Ipopt20Ma27TSolverInterface12SetFunctionsEPFvPiS1_PKiS3_S1_S1_S1_S1_S1_S1_S1_PdS1_S4_EPFvS1_S1_S3_"
    "S3_S4_S1_S1_S1_S1_S1_S1_S1_S1_S4_S1_EPFvS1_S4_S1_S1_S1_S4_S1_S4_S1_S1_S1_{}EPFvS1_S4_E"
)


@pytest.mark.skipif(sys.platform == "win32" or not shutil.which("cc"), reason="it needs a compiler")
@pytest.mark.parametrize("folder", [".", "cyipopt"])
@pytest.mark.parametrize("last", ["S4_", "S1_", "unknown"])
def test_the_hook_is_found_in_each_layout_and_version(folder, last, tmp_path, monkeypatch):
    (tmp_path / "cyipopt").mkdir()
    for name in ["cyipopt/__init__.py"] + ["ipopt_wrapper.py"] * (folder != "."):
        (tmp_path / name).touch()
    source = "".join(f"void {f}(void) {{}}" for f in [*binding.SIGNATURES, HOOK.format(last)])
    file = tmp_path / folder / f"ipopt_wrapper{EXTENSION_SUFFIXES[0]}"
    subprocess.run(["cc", "-shared", "-xc", "-", "-o", file], input=source, text=True, check=True)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "cyipopt")
    assert binding.extension() == str(file)
    assert (binding.library.__wrapped__() is None) == (last == "unknown")
