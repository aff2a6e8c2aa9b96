from dataclasses import replace

import numpy as np
import pytest

import lgr
from problems import pendulum


@pytest.mark.parametrize(
    "options", [{}, {"collocation": "flipped"}, {"derivatives": "hd"}], ids=str
)
def test_the_pendulum(solved, options, tmp_path):
    solved(pendulum.build(), pendulum.OPTIMUM, **options).save(tmp_path / "swing.npz")
    phase = lgr.load(tmp_path / "swing.npz").phase
    at = phase.at(np.linspace(0, 3, 50))
    assert list(phase.controls) == ["torque"] and not phase.path
    y = at.states
    np.testing.assert_allclose(
        at.algebraic["tension"], (y["vx"] ** 2 + y["vz"] ** 2 - 9.81 * y["z"]) / 2, atol=1e-3
    )


def test_implicit_dynamics(solved, cart):
    """The mass matrix's inverse has 1 / 2 in its corner, so the cost is 4 * 12."""
    implicit = lgr.Algebraic(
        lambda t, y, u, s: [2 * y.a[0] - u.u, np.cos(y.x) * y.a[0] + 3 * y.a[1] - y.v], size=2
    )
    problem = cart(
        lambda t, y, u, s: u.u**2,
        rate=lambda t, y, u, s: y.a[0],
        u=lgr.Control(),
        tf=1,
        algebraic={"a": implicit},
    )
    phase = solved(problem, 48).phase
    assert phase.algebraic["a"].shape == (2, len(phase.time))


def test_verify_solves_the_equation_itself(solved, one_state):
    def problem(gain):
        law = lgr.Algebraic(lambda t, y, u, s: y.z**3 + y.z - gain * u.u)
        return one_state(
            lambda t, y, u, s: y.z, x=lgr.State(initial=0, final=1), phase={"algebraic": {"z": law}}
        )

    solution = solved(problem(1), 4)
    wrong = replace(solution.phase, algebraic={"z": 1.3 * solution.phase.algebraic["z"]})
    assert replace(solution, phases={"phase": wrong}).verify().interval_drift < 1e-7
    assert solution.verify(problem(1.1)).interval_drift > 1e-3


@pytest.mark.parametrize(
    ("laws", "words"),
    [
        ({"z": lambda t, y, u, s: y.x - t}, "do not determine 'z'.*Reduce the index"),
        (
            {
                "w": lambda t, y, u, s: y.w - t,
                "z": lambda t, y, u, s: y.z + y.q,
                "q": lambda t, y, u, s: 2 * (y.z + y.q) - y.x,
            },
            "do not determine 'z'.* 'q':",
        ),
        ({"z": lambda t, y, u, s: [y.z, y.x]}, "'z' has 1 component.*2 row"),
    ],
)
def test_an_equation_that_does_not_determine_its_variable(one_state, laws, words):
    problem = one_state(
        lambda t, y, u, s: y.z,
        phase={"algebraic": {name: lgr.Algebraic(f) for name, f in laws.items()}},
    )
    with pytest.raises(lgr.ProblemError, match=words):
        lgr.solve(problem)
