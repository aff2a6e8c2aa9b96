import csv
from pathlib import Path

import numpy as np
import pytest
from scipy import special

import hyperarray as ha
import lgr
import problems
from bench import adolc
from bench.__main__ import main
from bench.gallery import module
from bench.paper import comparison, figures, study
from bench.paper.tables import notes, tables


@pytest.fixture
def ad():
    try:
        adolc.load()
    except adolc.Unavailable as error:
        pytest.skip(str(error))
    return adolc.AdolC()


@pytest.mark.parametrize("name", problems.PAPER)
def test_the_exact_methods_agree(name, ad):
    rng, mesh = np.random.default_rng(0), lgr.Mesh.uniform(32)
    fused, *others = (
        lgr.transcribe(module(name).build(), mesh=mesh, derivatives=m)
        for m in ("fused", "hd", "bc", ad)
    )
    x, multipliers = fused.x0 + rng.uniform(0, 0.1, fused.n), rng.normal(size=fused.m)
    for nlp in others:
        np.testing.assert_array_equal(nlp.hessianstructure(), fused.hessianstructure())
        np.testing.assert_array_equal(nlp.jacobianstructure(), fused.jacobianstructure())
        for evaluate in (lambda n: n.jacobian(x), lambda n: n.hessian(x, multipliers, 0.7)):
            expected = evaluate(fused)
            np.testing.assert_allclose(
                evaluate(nlp), expected, rtol=1e-11, atol=1e-14 * np.abs(expected).max()
            )
    assert study.solve(module(name).build(), 32, "ad").objective == pytest.approx(
        study.solve(module(name).build(), 32, "fused").objective, rel=1e-7
    )


def test_every_operation_of_the_bridge(ad):
    unary = "sqrt cbrt exp exp2 expm1 log log2 log10 log1p sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh arctanh"
    binary = "add subtract multiply divide power arctan2 hypot logaddexp remainder fmod floor_divide maximum"
    table = ha.Table([np.linspace(0, 1, 5)] * 3, np.random.default_rng(0).normal(size=(5, 5, 5)))

    def function(x):
        a, b = x
        return [
            *(getattr(np, name)(a * b) for name in unary.split()),
            *(
                getattr(np, name)(*pair) * a
                for name in binary.split()
                for pair in ((a, b), (a, 0.3), (0.3, b))
            ),
            *(
                f(a - b)
                for f in (special.erf, special.erfc, special.ndtr, special.expit, np.cbrt, abs)
            ),
            np.arccosh(1 + a),
            np.where(a > 0.5, np.sqrt(a - 0.5), -b * b),
            table(a, b, a * b),
        ]

    x = [[0.23, 0.85], [0.71, 0.4]]
    for found, expected in zip(
        ha.derivatives(function, x, ad), ha.derivatives(function, x, "hd"), strict=True
    ):
        np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-12)


def test_the_three_shapes_of_the_error_figure():
    steps = 10.0 ** np.array([-100, -50, -20, -10, -8, -7, -6, -5, -4, -3, -2])
    differences, bicomplex, hyperdual = (figures.errors(m, steps) for m in ("ec", "bc", "hd"))
    assert 1e-7 < steps[np.argmin(differences[0])] < 1e-4 and differences[0].min() > 1e-13
    np.testing.assert_allclose(bicomplex[:, -2:] / bicomplex[:, -3:-1], 100, rtol=0.02)
    assert bicomplex[:, :5].max() < 1e-15 and hyperdual.max() < 1e-15


def test_reductions_and_marks():
    def run(method, repeat, seconds, objective=1.0, note=""):
        return study.Run(
            "p", 2, method, repeat, not note, objective, 10, seconds, seconds / 2, note
        )

    runs = [
        run("oc", 0, 2),
        run("oc", 1, 4),
        run("hd", 0, 1),
        run("hd", 1, 1),
        run("bc", 0, 3, 1.1),
    ]
    runs += [run("ec", 0, 2, note="iteration limit"), study.Run("p", 2, "ad", 0, note="Get it.")]
    _, seconds, per_iteration = tables(runs)
    assert seconds.rows == [["2", "3.000 ±1.000", "0.0†", "-50.0‡", "62.5 ±12.5", "n/a"]]
    assert per_iteration.rows[0][1] == "150.000 ±50.000"
    assert [note[:7] for note in notes(runs)] == ["† EC at", "‡ BC at", "n/a (AD"]


def test_a_users_file_without_adolc(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CXX", "no-such-compiler")
    monkeypatch.setattr("bench.adolc.method.load", adolc.load.__wrapped__)
    monkeypatch.setattr(figures, "STEPS", figures.STEPS[::20])
    Path("my_slide.py").write_text("from problems.brachistochrone import build\n")
    assert main("my_slide.py --methods oc HD ad -K 2 3 --repeats 2 --output out".split()) == 0
    assert "libadolc-dev" in capsys.readouterr().out
    names = "environment.json error.png runs.csv solution_my_slide.png sparsity_my_slide.png tables.csv tables.md tables.tex"
    assert sorted(path.name for path in Path("out").iterdir()) == names.split()
    runs = list(csv.DictReader(Path("out/runs.csv").read_text().splitlines()))
    assert [run["method"] for run in runs[:3] + runs[6:9]] == ["oc", "hd", "ad", "hd", "ad", "oc"]
    assert {run["success"] for run in runs if run["method"] != "ad"} == {"True"}
    assert r"my\_slide" in Path("out/tables.tex").read_text()


def test_an_interrupted_study_keeps_its_runs(tmp_path, monkeypatch):
    def measure(run, problem):
        if run.intervals == 3:
            raise KeyboardInterrupt
        return study.measure(run, problem)

    monkeypatch.setattr("bench.__main__.measure", measure)
    monkeypatch.setattr(figures, "STEPS", figures.STEPS[::20])
    assert (
        main(
            ["--problems", "robot", "--methods", "fused", "-K", "2", "3", "--output", str(tmp_path)]
        )
        == 130
    )
    assert "(K = 2)" in (tmp_path / "tables.md").read_text(encoding="utf-8")


def test_beside_the_paper(tmp_path, capsys):
    from rich.console import Console

    from bench.paper.output import Output

    output = Output(tmp_path)
    for k, seconds in ((2, 3.0), (3, 9.0), (32, 0.5)):
        output.add(study.Run("robot", k, "oc", 0, True, 1.0, 10, 1.0, 0.5))
        output.add(study.Run("robot", k, "hd", 0, True, 1.0, 10, seconds, seconds / 2))
    _, seconds, per_iteration = comparison.beside(output.runs["robot"])
    assert seconds.rows == [["2", "1 (0.0876)", "-200 (18)"], ["32", "1 (0.777)", "50 (31)"]]
    assert per_iteration.header == ["K", "Φ OC, ms", "Γ HD"]
    (table,) = comparison.conclusions(output.runs)
    assert [row[1:] for row in table.rows] == [
        ["I HD/OC", "0.78", "2/2", "1.00", "0/2"],
        ["Φ HD/OC", "0.48", "2/2", "1.22", "1/2"],
        ["T HD/OC", "0.75", "2/2", "1.22", "1/2"],
    ]
    output.compare(["robot"], Console())
    assert "-200 (18)" in capsys.readouterr().out
    assert "HD solves sooner" in (tmp_path / "comparison.md").read_text(encoding="utf-8")


def test_the_study_is_of_ipopt():
    (record,) = study.solve(module("station").build(), 2, "fused").history
    assert record.method == "ipopt"
