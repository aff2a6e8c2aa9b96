"""A file with one wrong value gives a solution that can be used, or FileError."""

import copy
import json
import random
from pathlib import Path

import numpy as np
import pytest

import lgr

VERSION_1 = Path(__file__).with_name("moon_lander_v1.npz")
PLAIN = [None, True, 0, -1, 3, 0.5, 1e308, 10**400, float("nan"), float("inf"), "", "text", [], {}]
TAGGED = [["list", []], ["dict", {}], ["Status", 0], ["Status", 77], ["list", [1]], ["array", "version"]]  # fmt: skip


def with_everything():
    phase = lgr.Phase(
        states={"x": lgr.State(size=2, initial=0, upper=0.7, unit="m")},
        controls={"u": lgr.Control(lower=-1, upper=1), "a": lgr.Control(rate=lgr.between(-1, 1))},
        algebraic={"z": lgr.Algebraic(lambda t, y, u, s: y.z - u.u)},
        dynamics=lambda t, y, u, s: {"x": [y.z + s.p, u.a]},
        path={"sum": lgr.Constraint(lambda t, y, u, s: u.u + u.a, upper=1.2)},
        outputs={"twice": lambda t, y, u, s: 2 * y.x},
        data={"seen": lgr.Data(lambda t, y, u, s: y.x[0], [0.2, 0.5, 1], [0.3, 0.4, 0.9])},
        integrals={"cost": lgr.Integral(lambda t, y, u, s: u.u**2 + (u.a - 1) ** 2)},
        t0=0,
        tf=1,
    )
    return lgr.Problem(
        phase,
        objective=lambda e, s: e.integrals.cost + e.misfits.seen,
        parameters={"p": lgr.Parameter(), "q": lgr.Parameter(value=[1, 2], size=2)},
    )


def places(tree):
    for key, item in tree.items() if isinstance(tree, dict) else enumerate(tree):
        yield tree, key
        if isinstance(item, (dict, list)):
            yield from places(item)


def use(solution, path, thoroughly):
    assert str(solution) and solution._repr_html_()
    solution.to_csv(path.with_suffix(".csv"))
    for phase in solution.phases.values():
        assert phase.at((phase.t0 + phase.tf) / 2).states.keys() == phase.states.keys()
    if thoroughly:
        solution.plot(show=False), solution.plot_mesh(show=False), solution.to_dataframe()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("version", [1, 2])
def test_one_value_replaced(version, tmp_path, trials=300, plotted=100):
    path, draw, loaded = tmp_path / "file.npz", random.Random(version), 0
    if version == 2:
        lgr.solve(with_everything(), mesh=lgr.Mesh.uniform(3), refine=False, starts=2).save(path)
    with np.load(VERSION_1 if version == 1 else path) as archive:
        entries = dict(archive)
    for _ in range(trials):
        tree = json.loads(str(entries["contents"]))
        everywhere = list(places(tree))
        (holder, key), (other, name) = draw.choice(everywhere), draw.choice(everywhere)
        array = f"array{draw.randrange(len(entries) - 3)}"
        choices = [draw.choice(PLAIN), draw.choice(TAGGED), other[name], ["array", array], array]
        holder[key] = copy.deepcopy(draw.choice(choices))
        np.savez(path, **entries | {"contents": json.dumps(tree)})
        try:
            solution = lgr.load(path)
        except lgr.FileError as error:
            assert "file.npz is truncated or damaged" in str(error)
        else:
            use(solution, path, loaded % plotted == 0)
            loaded += 1
    assert 0 < loaded < trials
