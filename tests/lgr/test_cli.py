import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from lgr.cli import main

VERSION_1 = Path(__file__).parent / "results" / "moon_lander_v1.npz"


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
