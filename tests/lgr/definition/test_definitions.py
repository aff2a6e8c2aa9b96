"""A wrong definition raises ProblemError, which names the user's own variable."""

import dataclasses

import numpy as np
import pytest

import lgr


def phase(**changes):
    fields = {
        "states": {"height": lgr.State(initial=0, final=1), "speed": lgr.State(initial=0)},
        "controls": {"push": lgr.Control()},
        "dynamics": lambda t, y, u, s: {"height": y.speed, "speed": u.push},
        "t0": 0,
        "tf": 1,
    }
    return lgr.Phase(**{**fields, **changes})


def transcribe(phases=None, **options):
    problem = lgr.Problem(phases or phase(), **{"objective": lambda e, s: 0.0, **options})
    return lgr.transcribe(problem, mesh=lgr.Mesh.uniform(2))


def rates(**entries):
    return phase(dynamics=lambda t, y, u, s: {k: f(y, u) for k, f in entries.items()})


def vector(rate):
    return phase(states={"r": lgr.State(size=3)}, dynamics=lambda t, y, u, s: {"r": rate(y.r)})


def two(**changes):
    later = {"states": {"height": lgr.State(), "speed": lgr.State()}, "t0": None, "tf": 2}
    return {"up": phase(), "down": phase(**{**later, **changes})}


def speed(y, u):
    return y.speed


# fmt: off
CASES = [
    (lambda: {"fuel": lgr.State(lower=2, upper=1)}, r"above upper(.|\n)*\bfuel"),
    (lambda: {"fuel": lgr.Control(upper=np.nan)}, r"NaN(.|\n)*\bfuel"),
    (lambda: lgr.State(initial=5, upper=1), "initial=5.0 lies outside"),
    (lambda: lgr.State(initial=(0, 1)), r"lgr.between\(0, 1\)"),
    (lambda: lgr.State(final=np.inf), "finite"),
    (lambda: lgr.State(size=3, lower=[1, 2]), "one number or 3"),
    (lambda: lgr.State(size=0), "size"),
    (lambda: lgr.State(size=3, guess=np.ones((2, 4))), "guess has shape"),
    (lambda: lgr.State(guess=[]), "guess has shape"),
    (lambda: lgr.State(guess="1"), "must be a number"),
    (lambda: lgr.State(scale=-1), "positive"),
    (lambda: lgr.Control(lower=np.inf), "no number"),
    (lambda: lgr.Parameter(value=3, upper=2), "outside"),
    (lambda: lgr.between(2, 1), "above upper"),
    (lambda: lgr.Constraint(speed, equal=0, upper=1), "not both"),
    (lambda: lgr.Constraint(3), "function"),
    (lambda: phase(states={}), "at least one state"),
    (lambda: phase(states=[lgr.State()]), "must be a dict"),
    (lambda: phase(controls={"push": lgr.State()}), r"controls\['push'\] must be an lgr.Control"),
    (lambda: phase(dynamics=speed), r"must take \(t, y, u, s\)"),
    (lambda: phase(t0=2), "backwards"),
    (lambda: phase(time_guess=(1, 0)), "time_guess"),
    (lambda: transcribe(phase(duration=3)), "the duration cannot hold"),
    (lambda: transcribe(rates(height=speed)), "no rate for 'speed'"),
    (lambda: transcribe(rates(height=speed, sped=speed)), "'sped'.*Did you mean 'speed'"),
    (lambda: transcribe(rates(height=speed, speed=lambda y, u: u.psh)), "no control 'psh'"),
    (lambda: transcribe(rates(height=speed, speed=lambda y, u: None)), "'speed'.*return"),
    (lambda: transcribe(rates(height=speed, speed=lambda y, u: 1j * u.push)), "'speed'.*real"),
    (lambda: transcribe(rates(height=speed, speed=lambda y, u: u.push[:5])), "'speed'.*shape"),
    (lambda: transcribe(rates(height=speed, speed=lambda y, u: [u.push] * 2)), "'speed'.*shape"),
    (lambda: transcribe(phase(dynamics=lambda t, y, u, s: [y.speed, u.push])), "return a dict"),
    (lambda: transcribe(vector(lambda r: r[0])), "'r'.*shape"),
    (lambda: transcribe(vector(lambda r: r.T)), "'r'.*shape"),
    (lambda: transcribe(vector(lambda r: r / np.linalg.norm(r))), "mixes points at .*line"),
    (lambda: transcribe(vector(lambda r: r - r.mean())), "dynamics mixes points"),
    (lambda: transcribe(vector(lambda r: np.where(r > 1e9, r[:, :1], r))), "mixes points"),
    (lambda: transcribe(phase(path={"gap": lgr.Constraint(lambda t, y, u, s: t, upper=[1, 2])})),
     "'gap' returns 1 row"),
    (lambda: transcribe(objective=lambda e, s: [e.tf, e.t0]), "one row"),
    (lambda: transcribe(objective=lambda e, s: e.final.hight), "Did you mean 'height'"),
    (lambda: transcribe(objective=lambda e, s: e.integrals.cost), "no integral 'cost'"),
    (lambda: transcribe(objective=lambda e, s: s.mass), "no parameter 'mass'"),
    (lambda: transcribe(two(), objective=lambda e, s: e.tf), r"e\['up'\].tf"),
    (lambda: transcribe(two(), links=[lgr.Link("up", "dwn")]), "no phase 'dwn'"),
    (lambda: transcribe(two(), links=[lgr.Link("up", "up")]), "itself"),
    (lambda: transcribe(two(), links=[lgr.Link("up", "down", free=["mass"])]), "'mass'"),
    (lambda: transcribe(two(), links=[lgr.Link("up", "down")] * 2), "twice"),
    (lambda: transcribe(two(t0=1.5), links=[lgr.Link("up", "down")]), r"\(time\) cannot hold"),
    (lambda: transcribe(phase(states={"height": lgr.State(guess=lambda f: [f, f])})),
     "guess for state 'height'"),
    (lambda: lgr.transcribe(phase(), mesh=None), "Wrap it"),
]
# fmt: on


@pytest.mark.parametrize(("make", "message"), CASES)
def test_wrong_definition(make, message):
    with pytest.raises(lgr.ProblemError, match=message):
        make()


def test_definitions_are_immutable():
    lower, states = np.zeros(2), {}
    states["r"] = lgr.State(size=2, lower=lower)
    made = phase(states=states)
    lower[:], states["extra"] = 5, lgr.State()
    assert list(made.states) == ["r"]
    np.testing.assert_array_equal(made.states["r"].lower, 0)
    with pytest.raises(dataclasses.FrozenInstanceError):
        made.tf = 3
    with pytest.raises(TypeError):
        made.states["other"] = lgr.State()


def test_a_link_adds_no_row_for_what_is_fixed_on_both_sides():
    unlinked = transcribe(two(t0=1))
    linked = transcribe(two(), links=[lgr.Link("up", "down")])
    assert (linked.n, linked.m) == (unlinked.n, unlinked.m + 1)  # Only the speed needs one.


def guessed(**arguments):
    states = {"r": lgr.State(**arguments)}
    nlp = transcribe(phase(states=states, dynamics=lambda t, y, u, s: {"r": 0}))
    values = (nlp.x0 * nlp.variable_scale)[nlp.layout.phases["phase"].states]
    return values[:, [0, 5, 10]].squeeze()


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({"initial": 1, "final": 3}, [1, 2, 3]),
        ({"final": 3}, [3, 3, 3]),
        ({"lower": 2, "upper": 9}, [2, 2, 2]),
        ({"initial": lgr.between(-4, -2)}, [-2, -1, 0]),
        ({"guess": [0, 7, 1]}, [0, 7, 1]),
        ({"guess": lambda f: f**2}, [0, 0.25, 1]),
        ({"guess": lambda f: 1 if f > 0.7 else 0}, [0, 0, 1]),
        ({"size": 2, "guess": [1, 2]}, [[1, 1, 1], [2, 2, 2]]),
        ({"size": 3, "guess": [[1, 2, 3], [3, 2, 1]]}, [[1, 2, 3], [2, 2, 2], [3, 2, 1]]),
        ({"size": 2, "guess": lambda f: [f, 4]}, [[0, 0.5, 1], [4, 4, 4]]),
    ],
)
def test_guesses(arguments, expected):
    np.testing.assert_allclose(guessed(**arguments), expected)
