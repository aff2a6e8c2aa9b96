"""Programs written for an earlier release still run, and what they saved still opens.

Each folder here was written by `record.py` under the commit that it is named for.
"""

import inspect
import json
import pickle
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import hyperarray
import lgr
from tests.releases import model, record

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


# Caps that have been raised, so that more problems are solved.
RAISED = {("lgr:solve", "max_passes"), ("lgr:solve", "max_points")}


def calls(parameters):
    """The shortest call that fitted them, the longest by position, and the longest by keyword."""
    positional = [name for name, kind, _ in parameters if "POSITIONAL" in kind]
    named = [
        name for name, kind, _ in parameters if kind in ("KEYWORD_ONLY", "POSITIONAL_OR_KEYWORD")
    ]
    required = {name for name, _, default in parameters if default == "required"}
    only_named = [name for name in named if name not in positional]
    yield [name for name in positional if name in required], required & {*only_named}
    yield positional, only_named
    if {*positional} <= {*named}:
        yield [], named


@each_release
def test_names_and_signatures(release):
    old, now = json.loads((release / "interface.json").read_text()), record.public()
    pythons = {
        "add_note",
        *dir(int),
    }  # What exceptions and enumerations list depends on its version.
    inherited = {
        n
        for n in old
        if n.rpartition(".")[2] in pythons and re.search(r"(Error|Warning|Status)\.", n)
    }
    assert sorted(old.keys() - now.keys() - inherited) == []
    for name in filter(old.get, old.keys() - {"lgr:Status"}):  # Its call is Python's own.
        signature = inspect.signature(now[name])
        for args, keywords in calls(old[name]):
            signature.bind(*args, **dict.fromkeys(keywords))
        order = [p for p, kind, _ in old[name] if "POSITIONAL" in kind]
        new = {
            p: (place, kind, default)
            for place, (p, kind, default) in enumerate(record.parameters(now[name]))
        }
        for p, _, default in old[name]:
            if p in order and p in new and "POSITIONAL" in new[p][1]:
                assert new[p][0] == order.index(p), (name, p)
            assert default == "required" or default == new[p][2] or (name, p) in RAISED, (name, p)


@each_release
def test_pickles(release):
    saved = pickle.loads((release / "objects.pickle").read_bytes())
    now = record.exported()
    assert all(value is now[name] for name, value in saved["exported"].items())
    solution = lgr.solve(saved["problem"], mesh=saved["mesh"], guess=saved["solution"])
    assert solution.success and solution.objective == pytest.approx(1 / 4)
    assert saved["solution"].status is lgr.Status.SOLVED and "0.25" in str(saved["solution"])
    assert saved["solution"].verify(model.build()).ok
    assert saved["report"].ok and "drift" in str(saved["report"])
    assert isinstance(saved["error"], lgr.ProblemError)
    assert saved["table"](1.5) == pytest.approx(1.5)
    assert isinstance(saved["dual"], hyperarray.HyperDual)
    np.testing.assert_allclose((saved["dual"] ** 3).real, [1, 8])
    if "solver" in saved:
        assert saved["solver"].solve(parameters={"k": 1}).objective == pytest.approx(1)
        assert saved["sensitivity"].objective == pytest.approx(-2 / 2**3)


@each_release
def test_a_solution_file(release):
    solution = lgr.load(release / "solution.npz")
    assert solution.phase.at(0.3).states["x"] == pytest.approx(0.3)
    assert solution.sensitivities["k"] == pytest.approx(-2 / 2**3)
    assert solution.verify(model.build()).ok


@each_release
def test_a_sweep_resumes(release, tmp_path):
    folder = Path(shutil.copytree(release / "sweep", tmp_path / "sweep"))
    files = set(folder.glob("*.npz"))
    assert [own.objective for own in model.sweep(folder)] == pytest.approx([1, 9 / 4])
    assert set(folder.glob("*.npz")) == files


def test_an_nlp_may_be_confined():
    layout = lgr.transcribe(model.build(), mesh=lgr.Mesh.uniform(1, 2)).layout
    assert lgr.NLP(layout, confined=True).confined and not lgr.NLP(layout).confined
