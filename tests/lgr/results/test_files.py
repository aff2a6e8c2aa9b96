import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lgr
from problems import delta3, moon_lander

VERSION_1 = Path(__file__).with_name("moon_lander_v1.npz")


AWKWARD = ["=1+1", "<b>$\\x$</b>", 'a,"b"\n', "time", "θ", "\x1b[2J", "007"]


def same(a, b):
    if isinstance(a, dict):
        assert list(a) == list(b)
        a, b = list(a.values()), list(b.values())
    if isinstance(a, list):
        for pair in zip(a, b, strict=True):
            same(*pair)
    elif hasattr(a, "__dataclass_fields__") and not isinstance(a, lgr.Mesh):
        same(*({k: getattr(c, k) for k in c.__dataclass_fields__ if k != "source"} for c in (a, b)))
    else:
        np.testing.assert_equal(a, b)


@pytest.mark.parametrize("name", ["rocket", "awkward"])
def test_round_trip(name, request, tmp_path):
    solution = request.getfixturevalue(name)
    solution.save(tmp_path / "result")
    same(lgr.load(tmp_path / "result"), solution)
    same(pickle.loads(pickle.dumps(solution)), solution)
    assert [path.name for path in tmp_path.iterdir()] == ["result"]


def test_a_version_1_file_opens():
    solution = lgr.load(VERSION_1)
    assert solution.success and solution.objective == pytest.approx(68**0.5)
    assert solution.phase.switches["u"] == pytest.approx([1.415403750412])
    assert solution.phase.at(1.0).states["h"] == pytest.approx(7.25)
    assert solution.verify(moon_lander.build()).ok
    assert lgr.solve(moon_lander.build(), guess=solution).success
    with pytest.raises(ValueError, match=r"verify\(problem\)"):
        solution.verify()


def test_another_process_plots_interpolates_and_warm_starts(python, tmp_path):
    cold = lgr.solve(delta3.build(), mesh=lgr.Mesh.uniform(4))
    cold.save(tmp_path / "ascent.npz")
    result = python("""
        import sys, lgr
        saved = lgr.load("ascent.npz")
        saved.plot().savefig("ascent.png")
        print(saved.phases["first stage"].at(261).states["m"], int("problems" in sys.modules))
        from problems import delta3
        print(lgr.solve(delta3.build(), guess=saved).iterations)
    """)
    mass, imported, iterations = map(float, result.stdout.split())
    assert mass == pytest.approx(32294) and not imported and iterations < cold.iterations / 2


def test_bad_files(tmp_path):
    path, content = tmp_path / "bad.npz", VERSION_1.read_bytes()
    with np.load(VERSION_1) as archive:
        entries = dict(archive)
    tree = json.loads(str(entries["contents"]))
    for write, message in [
        (lambda: path.write_bytes(content[: len(content) // 2]), "truncated"),
        (lambda: path.write_bytes(b""), "not a hyperlgr solution"),
        (lambda: path.write_bytes(pickle.dumps([1])), "not a hyperlgr solution"),
        (lambda: np.savez(path, x=[1]), "not a hyperlgr solution"),
        (lambda: np.savez(path, **{**entries, "version": 4}), "version 4.*Upgrade"),
        (lambda: np.savez(path, **{**entries, "array2": np.array([{}])}), "damaged"),
        (lambda: np.savez(path, **{**entries, "array2": np.ones(3)}), "damaged"),
        (
            lambda: np.savez(path, **{**entries, "contents": json.dumps(["Mesh", tree[1]])}),
            "damaged",
        ),
    ]:
        write()
        with pytest.raises(lgr.FileError, match=f"bad.npz.*{message}"):
            lgr.load(path)


def test_a_failed_save_leaves_the_old_file(rocket, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "kept.npz").write_text("old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match=r"kept\.npz"):
        rocket.save(path)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


def test_csv(rocket, awkward, tmp_path):
    rocket.to_csv(path := tmp_path / "out.csv")
    table = pd.read_csv(path)
    assert list(table)[:7] == ["phase", "time", "h", "v", "m", "T", "costate h"]
    np.testing.assert_allclose(
        table[table.phase == "coast"].h, rocket.phases["coast"].states["h"], rtol=1e-15
    )
    assert table["path singular"].count() == len(rocket.phases["singular"].time)
    awkward.to_csv(path)
    table = pd.read_csv(path)
    assert list(table)[2:10] == [
        "'=1+1",
        *AWKWARD[1:3],
        "state time",
        *AWKWARD[4:6],
        "'007",
        "θ[0]",
    ]
    assert set(table.phase) == {"'@SUM"}


def test_a_pickle_of_the_first_release_opens():
    solution = pickle.loads(VERSION_1.with_suffix(".pickle").read_bytes())
    assert solution.status is lgr.Status.SOLVED and "objective  " in str(solution)
    assert solution.verify(moon_lander.build()).ok
