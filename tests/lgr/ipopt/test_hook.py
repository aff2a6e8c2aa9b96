from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import hyperarray as ha
import lgr
from lgr import ldl
from lgr.ipopt import hook
from problems import bryson_denham

needs_hook = pytest.mark.skipif(not hook.available(), reason="this IPOPT has no hook for MA27")


def solvers(solution):
    return [record.linear_solver for record in solution.history]


def coarse(**options):
    return lgr.solve(bryson_denham.build(), refine=False, **options)


@needs_hook
def test_which_solver_runs(monkeypatch):
    ours = coarse()
    named = coarse(ipopt={"linear_solver": "mumps"})
    for module in ("binding", "hook"):
        monkeypatch.setattr(f"lgr.ipopt.{module}.library", lambda: None)
    elsewhere = coarse()
    assert [solvers(s) for s in (ours, named, elsewhere)] == [["ldl"], ["mumps"], ["mumps"]]
    assert named.objective == elsewhere.objective == pytest.approx(ours.objective, rel=1e-9)


@needs_hook
@pytest.mark.parametrize("step", ["factor", "solve", "__init__"])
def test_a_fault_in_ours_goes_on_with_mumps(step, monkeypatch):
    def broken(*_):
        raise MemoryError

    monkeypatch.setattr(ldl.Factors, step, broken)
    solution = coarse()
    assert solution.success and solvers(solution) == ["ldl", "mumps"]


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
