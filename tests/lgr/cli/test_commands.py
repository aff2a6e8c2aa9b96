import os
import subprocess
import sys
from pathlib import Path

import numba
import pandas as pd
import pytest

from lgr.cli.commands import main

VERSION_1 = Path(__file__).parents[1] / "results" / "moon_lander_v1.npz"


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
    assert "times of the junctions" in capsys.readouterr().out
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
        ("solve legacy.py", "legacy.py is not text in UTF-8"),
        ("solve notes.txt", "must end in .py"),
        ("show empty.py", "not a hyperlgr solution"),
    ],
)
def test_bad_input_on_the_command_line(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("empty.py").write_text("")
    Path("notes.txt").write_text("")
    Path("legacy.py").write_text("\n\n\nunit = '°'", encoding="cp1252")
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


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_file_as_windows_saves_it(encoding, tmp_path, capsys):
    text = "from problems import bryson_denham\r\nproblem = bryson_denham.build()  # 9°\r\n"
    path, mark = tmp_path / "MINE.PY", "\ufeff" * encoding.endswith("be")
    path.write_bytes((mark + text).encode(encoding))
    assert main(["solve", str(path), "--no-refine"]) == 0
    path.write_bytes((mark + text + "ratio = 1 / 0").encode(encoding))
    assert main(["solve", str(path)]) == 2 and "ratio = 1 / 0" in capsys.readouterr().err


@pytest.mark.skipif(not os.path.exists("/dev/stdout"), reason="there is no such file")
def test_a_table_on_standard_output_is_alone_there_and_replaces_nothing(tmp_path):
    command = [sys.executable, "-m", "lgr", "show", "/dev/stdin", "--csv", "/dev/stdout"]
    done = subprocess.run(command, input=VERSION_1.read_bytes(), capture_output=True, check=True)
    assert done.stdout.startswith(b"phase,time") and b"objective" in done.stderr
    (log := tmp_path / "log").write_bytes(b"earlier\n")
    with log.open("ab") as file:
        subprocess.run(command, input=VERSION_1.read_bytes(), stdout=file, check=True)
    assert log.read_bytes() == b"earlier\n" + done.stdout


def test_doctor(capsys, monkeypatch):
    def report():
        return main(["doctor"]), " ".join(capsys.readouterr().out.split())

    code, text = report()
    assert code == 0 and f"numba {numba.__version__}" in text and "trial solve right" in text
    assert ("hyperlgr's own, because" in text) == ("with ldl" in text)
    assert "kernels are ready" in text
    for module in ("binding", "hook"):
        monkeypatch.setattr(f"lgr.optimisers.ipopt.{module}.library", lambda: None)
    monkeypatch.setattr("lgr.cli.doctor._ipopt_version", lambda: (3, 11, 9))
    assert "MUMPS, which" in (text := report()[1]) and "right, with mumps" in text
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    code, text = report()
    assert code == 1 and "FAILED: ModuleNotFoundError" in text
