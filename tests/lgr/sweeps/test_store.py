import functools
import pickle
import shutil
import threading
import types
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

import hyperarray as ha
import lgr
from lgr.sweeps.fingerprints import Fingerprints
from lgr.sweeps.released import fingerprint

RELEASED = Path(__file__).with_name("released")


def make(gain, target=1):
    """The optimum is (target / gain)**2, where a gain that is a function is taken at 1."""
    k = float(gain(1.0)) if callable(gain) else gain
    phase = lgr.Phase(
        states={"x": lgr.State(initial=0, final=target)},
        controls={"u": lgr.Control()},
        dynamics=lambda t, y, u, s: {"x": k * u.u},
        integrals={"cost": lgr.Integral(lambda t, y, u, s: u.u**2)},
        t0=0,
        tf=1,
    )
    return lgr.Problem(phase, objective=lambda e, s: e.integrals.cost)


@pytest.fixture
def run(tmp_path):
    def sweep(function, gain, **options):
        cases, folder = [{"gain": gain}], tmp_path / "cases"
        return lgr.sweep(function, cases, executor="serial", folder=folder, **options)[0]

    return sweep


def defined(code, **names):
    """The `f` of some code, as if from a notebook's cell."""
    exec(code, names := {"__name__": "cell", "functools": functools, **names})
    return names["f"]


def module(**names):
    vars(found := types.ModuleType("settings")).update(names)
    return found


GAINS = {
    "value": lambda k: k,
    "closure": lambda k: lambda x: k,
    "default": lambda k: lambda x, k=k: k,
    "keyword default": lambda k: lambda x, *, k=k: k,
    "partial": lambda k: partial(np.multiply, k),
    "global": lambda k: defined("f = lambda x: K", K=k),
    "global of a global": lambda k: defined("g = lambda: [K[0] for _ in 'a']; f = lambda x: g()[0]", K=[k]),
    "recursive": lambda k: defined("f = lambda x: f(x - 1) if x else K", K=k),
    "module": lambda k: defined("f = lambda x: own.K", own=module(K=k)),
    "cached": lambda k: defined("f = functools.cache(lambda x: K)", K=k),
    "method": lambda k: defined("class A:\n  def g(self, x): return K\nf = A().g", K=k),
    "class attribute": lambda k: defined("class A:\n  k = K\n  def __call__(self, x): return self.k\nf = A()", K=k),
    "property": lambda k: defined("class A:\n  k = property(lambda _: K)\nf = lambda x: A().k", K=k),
    "beside a lock": lambda k: defined("f = lambda x: lock and K", K=k, lock=threading.Lock()),
    "table": lambda k: ha.Table([0, 2], [0, 2 * k]),
}  # fmt: skip


@pytest.mark.parametrize("kind", GAINS)
def test_a_folder_answers_for_the_same_case_alone(kind, run):
    first, other, again = (run(make, GAINS[kind](k)) for k in (1, 2, 1))
    assert [first.objective, other.objective] == pytest.approx([1, 0.25])
    assert again.timings == first.timings


def test_options_and_the_models_own_arguments(run):
    assert [run(partial(make, target=x), 1).objective for x in (2, 3)] == pytest.approx([4, 9])
    assert run(make, 1).phase.mesh.size != run(make, 1, mesh=lgr.Mesh.uniform(2, 3)).phase.mesh.size
    with pytest.warns(UserWarning, match="another make_problem"):
        run(lambda gain: make(gain + 1), 1)


def test_a_changed_global_of_the_model_is_named_but_its_log_is_not(run):
    def model(**names):
        return defined("def f(gain): log.append(gain); return make(gain, END)", make=make, **names)

    log = []
    assert run(model(END=2, log=log), 1).timings == run(model(END=2, log=log), 1).timings
    with pytest.warns(UserWarning, match="other values of 'END', and") as caught:
        run(model(END=3, log=log), 1)
    assert log == [1] and caught[0].filename == __file__


def released_cases():
    grid = RegularGridInterpolator(([0.0, 2.0],), [0.0, 8.0])
    return [{"gain": gain} for gain in (2, 2, ha.Table([0, 1, 3], [1, 3, 4]), ha.lift(grid))]


def test_a_folder_of_the_first_release_resumes(tmp_path):
    """Its mark is made here, as the names of code differ between versions of Python."""
    folder = Path(shutil.copytree(RELEASED, tmp_path / "cases"))
    (folder / "model.txt").write_text(fingerprint(make.__code__))
    saved, options = set(folder.glob("*.npz")), {"executor": "serial", "folder": folder}
    results = lgr.sweep(make, released_cases(), mesh=lgr.Mesh.uniform(1, 2), **options)
    assert [s.objective for s in results] == pytest.approx([1 / 4, 1 / 4, 1 / 9, 1 / 16])
    assert set(folder.glob("*.npz")) == saved
    with pytest.warns(UserWarning, match="of format 1"):
        lgr.sweep(partial(make, target=2), [{"gain": 2}], mesh=lgr.Mesh.uniform(1, 2), **options)


def test_definitions_keep_the_names_that_the_first_release_gave_their_cases():
    phase = lgr.Phase(states={"x": lgr.State()}, dynamics=max, t0=0, tf=1)
    definitions = [lgr.State(initial=1), lgr.Control(lower=1), lgr.Constraint(max, upper=1), phase]
    assert list(map(fingerprint, definitions)) == [
        "f0742f5c09d0d526e3a5fb04",
        "889e64c319ece5acdca6a4cd",
        "3ec928417226f4a2f1792a2c",
        "ca327c184371c033cca7c8c9",
    ]
    assert fingerprint(lgr.Control(lower=1, hold=2)) != fingerprint(lgr.Control(lower=1))
    assert pickle.loads(pickle.dumps(phase)).data == {}


def test_fingerprints():
    def fingerprint(value):
        return Fingerprints()(value)

    def scaled(k):
        return lambda x: k * x

    values = [
        1,
        1.5,
        "1",
        np.zeros(2000),
        np.eye(1, 2000, 999)[0],
        scaled(1),
        scaled(2),
        lgr.State(lower=0),
        lgr.State(),
        {1, 2},
        range(3),
        np.sin,
        np.random.default_rng(1),
        np.random.default_rng(2),
    ]
    assert len({fingerprint(value) for value in values}) == len(values)
    assert fingerprint({"a": scaled(1), "b": np.float64(2)}) == fingerprint(
        {"b": 2.0, "a": scaled(1)}
    )
