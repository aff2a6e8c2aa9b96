"""Seeing a solution, saving it, and the command line."""

import io
import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lgr
from lgr.cli import main
from problems import delta3, goddard, moon_lander

VERSION_1 = Path(__file__).with_name("moon_lander_v1.npz")
AWKWARD = ["=1+1", "<b>$\\x$</b>", 'a,"b"\n', "time", "θ", "\x1b[2J", "007"]


@pytest.fixture(scope="module")
def rocket():
    return lgr.solve(goddard.build())


@pytest.fixture(scope="module")
def awkward():
    phase = lgr.Phase(
        states={name: lgr.State(initial=1, unit="$^") for name in AWKWARD},
        controls={"θ": lgr.Control(size=2, lower=0, upper=1)},
        dynamics=lambda t, y, u, s: dict.fromkeys(AWKWARD, 1),
        t0=0,
        tf=1,
    )
    parameters = {name: lgr.Parameter(value=1) for name in AWKWARD}
    return lgr.solve(
        lgr.Problem({"@SUM": phase}, objective=lambda e, s: 0, parameters=parameters, name="<i>$")
    )


def same(a, b):
    if isinstance(a, dict):
        assert list(a) == list(b)
        a, b = list(a.values()), list(b.values())
    if isinstance(a, list):
        for pair in zip(a, b, strict=True):
            same(*pair)
    elif hasattr(a, "__dataclass_fields__") and not isinstance(a, lgr.Mesh):
        same(*({k: v for k, v in vars(c).items() if k != "source"} for c in (a, b)))
    else:
        np.testing.assert_equal(a, b)


def test_at(rocket):
    phase = rocket.phases["singular"]
    sample = phase.at(phase.time)
    for group in ("states", "controls", "costates"):
        for name, values in getattr(phase, group).items():
            np.testing.assert_allclose(getattr(sample, group)[name], values, rtol=1e-10)
    assert np.shape(phase.at(15).states["h"]) == ()
    assert phase.at([[15, 16]]).controls["T"].shape == (1, 2)
    with pytest.raises(ValueError, match="t = 1 lies outside"):
        phase.at([15, 1])


def test_timings_add_up(rocket):
    parts = [rocket.timings[name] for name in ("setup", "functions", "derivatives", "solver")]
    assert min(parts) > 0 and sum(parts) == pytest.approx(rocket.timings.total)


def test_text_and_html(rocket, awkward):
    assert str(rocket).startswith("Goddard rocket: solved\n  objective       18550.87")
    assert len(str(rocket).splitlines()) < 10
    assert "\x1b" not in str(awkward)
    html = awkward._repr_html_()
    assert "&lt;b&gt;" in html and "<b>" not in html and "<i>" not in html


def test_progress(capsys, monkeypatch):
    lgr.solve(moon_lander.build())
    assert capsys.readouterr() == ("", "")
    lgr.solve(moon_lander.build(), verbose=True)
    lines = capsys.readouterr().err.splitlines()
    assert lines[0].startswith("pass") and lines[2].endswith("solve for switching times")
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    lgr.solve(moon_lander.build())
    assert "infeasibility" in capsys.readouterr().err


def test_plots(rocket, awkward):
    figure = rocket.plot(show=False)
    labels = [axes.get_ylabel() for axes in figure.axes]
    assert labels[:5] == ["h (ft)", "v (ft/s)", "m (slug)", "T (lbf)", "costate of h"]
    heights = np.concatenate([line.get_ydata() for line in figure.axes[0].lines[:3]])
    assert (heights[0], heights[-1]) == pytest.approx((0, rocket.objective))
    assert len(rocket.plot(["T"], show=False).axes) == 1
    for figure in (
        awkward.plot(AWKWARD[:2]),
        awkward.plot_mesh(show=False),
        rocket.plot_mesh(show=False),
    ):
        figure.savefig(io.BytesIO())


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
        (lambda: np.savez(path, **{**entries, "version": 2}), "version 2.*Upgrade"),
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


def test_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(
        "from problems import moon_lander\nproblem = moon_lander.build(1.6)\n"
    )
    outputs = "--save s.npz --csv s.csv --plot s.png".split()
    assert main(["solve", "mine.py", "--mesh", "8x4", "--method", "hd", "--verify", *outputs]) == 0
    assert "8.78310065" in capsys.readouterr().out
    assert all(Path(name).stat().st_size for name in outputs[1::2])
    assert main(["solve", "problems.moon_lander", "--guess", "s.npz", "--tolerance", "1e-8"]) == 0
    assert main(["show", "s.npz", "--history"]) == 0
    assert "switching times" in capsys.readouterr().out
    assert main(["solve", "mine.py", "--ipopt", "max_iter=1"]) == 1
    assert "iteration limit" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve absent.py", "no Python file absent.py"),
        ("solve problems.absent", "no module 'problems.absent'"),
        ("solve empty.py", "must define a function build()"),
        ("solve broken.py", 'broken.py", line 1'),
        ("solve problems.robot --tolerance 5", "tolerance"),
        ("solve problems.robot --mesh many", "20x4"),
        ("solve problems.robot --save absent/s.npz", "folder does not exist"),
        ("solve problems.robot --guess absent.npz", "absent.npz"),
        ("show empty.py", "not a hyperlgr solution"),
    ],
)
def test_bad_input_on_the_command_line(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("empty.py").write_text("")
    Path("broken.py").write_text("1 / 0")
    with pytest.raises(SystemExit) as caught:
        raise SystemExit(main(arguments.split()))
    assert caught.value.code == 2 and message in capsys.readouterr().err


def test_files_are_written_after_the_reader_of_the_summary_has_left(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    table = tmp_path / "lander.csv"
    command = [Path(sys.executable).with_name("lgr"), "show", VERSION_1, "--csv", table]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, text=True, check=False)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, "")
    assert len(pd.read_csv(table)) > 10
