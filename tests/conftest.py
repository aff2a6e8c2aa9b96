import os
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import lgr

ROOT = Path(__file__).parents[1]
os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture
def python(tmp_path):
    """Runs code, or with `module` a command, in a new process in an empty folder."""

    def run(code=None, *, module=(), wait=True, **environment):
        if code is not None:
            (tmp_path / "script.py").write_text(textwrap.dedent(code), encoding="utf-8")
        process = subprocess.Popen(
            [sys.executable, *(["-m", *module] if module else ["script.py"])],
            cwd=tmp_path,
            env={**os.environ, "PYTHONPATH": str(ROOT), **environment},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        if not wait:
            return process
        output = process.communicate(timeout=200)
        return subprocess.CompletedProcess(process.args, process.returncode, *output)

    return run


@pytest.fixture
def one_state():
    """Makes the problem x' = rate on [0, 1] from x = 1, with the cost of `running`."""

    def make(
        rate=lambda t, y, u, s: u.u,
        running=lambda t, y, u, s: u.u**2,
        *,
        x=None,
        u=None,
        phase=(),
        **problem,
    ):
        fields = {
            "states": {"x": x or lgr.State(initial=1)},
            "controls": {"u": u or lgr.Control()},
            "dynamics": lambda *args: {"x": rate(*args)},
            "integrals": {"cost": lgr.Integral(running)},
            "t0": 0,
            "tf": 1,
        }
        arguments = {"objective": lambda e, s: e.integrals.cost, **problem}
        return lgr.Problem(lgr.Phase(**{**fields, **dict(phase)}), **arguments)

    return make


@pytest.fixture
def failed():
    """Solves a problem that must fail, with one warning that points at the call."""

    def solve(problem, **options):
        with pytest.warns(lgr.ConvergenceWarning) as caught:
            solution = lgr.solve(problem, **options)
        assert not solution.success and [w.filename for w in caught] == [__file__]
        assert solution.message in str(solution)
        return solution

    return solve


@pytest.fixture
def cart():
    """Makes the problem x'' = rate(u) with the cost of `running`, or else in the least time."""

    def make(running=None, *, x=(0, 1), v=(0, 0), u=None, rate=lambda t, y, u, s: u.u, **phase):
        x, v = (lgr.State(initial=e[0], final=e[1]) if isinstance(e, tuple) else e for e in (x, v))
        fields = {
            "states": {"x": x, "v": v},
            "controls": {"u": u or lgr.Control(lower=-1, upper=1)},
            "dynamics": lambda t, y, u, s: {"x": y.v, "v": rate(t, y, u, s)},
            "integrals": {"cost": lgr.Integral(running)} if running else None,
            "t0": 0,
            "tf": lgr.between(0),
        }
        objective = (lambda e, s: e.integrals.cost) if running else (lambda e, s: e.tf)
        return lgr.Problem(lgr.Phase(**{**fields, **phase}), objective=objective)

    return make


@pytest.fixture
def solved():
    """Solves a problem, which must reach an optimum that `verify` accepts."""

    def solve(problem, optimum, rel=2e-6, **options):
        solution = lgr.solve(problem, **options)
        assert solution.success and solution.objective == pytest.approx(optimum, rel=rel)
        report = solution.verify()
        assert report.ok, report
        return solution

    return solve
