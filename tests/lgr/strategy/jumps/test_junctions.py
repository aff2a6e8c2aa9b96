"""Models that jump at a place which moves with the solution."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import lgr
from bench import piecewise
from hyperarray import black_box

FERMAT = minimize_scalar(lambda h: np.hypot(1, h) + 2 * np.hypot(1, 2 - h))


def masked(x):
    speed = np.ones_like(x)
    speed[x >= 1] = 0.5
    return speed


def two_media(speed):
    phase = lgr.Phase(
        states={"x": lgr.State(initial=0, final=2), "y": lgr.State(initial=0, final=2)},
        controls={"a": lgr.Control(lower=-1.5, upper=1.5)},
        dynamics=lambda t, y, u, s: {"x": speed(y.x) * np.cos(u.a), "y": speed(y.x) * np.sin(u.a)},
        t0=0,
        tf=lgr.between(1, 10),
    )
    return lgr.Problem(phase, objective=lambda e, s: e.tf)


SPEEDS = {
    "where": lambda x: np.where(x < 1, 1.0, 0.5),
    "select": lambda x: np.select([x < 1], [1.0], 0.5),
    "mask": masked,
    "comparison": lambda x: 1 - 0.5 * (x > 1),
    "heaviside": lambda x: 1 - 0.5 * np.heaviside(x - 1, 0.5),
    "sign": lambda x: 0.75 - 0.25 * np.sign(x - 1),
    "floor": lambda x: 1 - 0.5 * np.floor((x + 9) / 10),
    "curved argument": lambda x: np.where(np.exp(x) < np.e, 1.0, 0.5),
}


@pytest.mark.parametrize("way", SPEEDS)
def test_snells_law_however_the_jump_is_written(solved, way):
    phase = solved(two_media(SPEEDS[way]), FERMAT.fun).phase
    assert phase.junctions == pytest.approx([np.hypot(1, FERMAT.x)], rel=1e-5)
    assert phase.mesh.size < 100


@pytest.mark.parametrize(
    "options",
    [{"derivatives": m} for m in ("hd", "bc", "ec")] + [{"collocation": "flipped"}],
    ids=str,
)
def test_snells_law_with_other_options(solved, options):
    solved(two_media(SPEEDS["where"]), FERMAT.fun, **options)


def test_a_tariff_that_a_free_end_moves(solved, one_state):
    """The cost is 9 / T + 1 + 4 (T - 1), which is least at T = 1.5."""
    problem = one_state(
        running=lambda t, y, u, s: u.u**2 + np.where(t < 1, 1.0, 4.0),
        x=lgr.State(initial=0, final=3),
        phase={"tf": lgr.between(0.5, 5)},
    )
    assert solved(problem, 9).phase.tf == pytest.approx(1.5, rel=1e-6)


def test_an_end_that_rests_on_a_jump(solved, one_state):
    """9 / T + T falls until T = 2, where the rent rises above what more time would save."""
    problem = one_state(
        running=lambda t, y, u, s: u.u**2 + np.where(t < 2, 1.0, 4.0),
        x=lgr.State(initial=0, final=3),
        phase={"tf": lgr.between(0.5, 5)},
    )
    assert solved(problem, 6.5).phase.tf == pytest.approx(2, rel=1e-6)


def test_a_jump_in_a_black_box_is_refused(failed):
    solution = failed(two_media(black_box(SPEEDS["where"])))
    assert solution.status == lgr.Status.NOT_SMOOTH and "test_junctions.py" in solution.message


def test_a_sliding_mode_is_refused_by_its_line(failed, one_state):
    """No control outweighs the jump, so from either side x is driven onto it."""
    problem = one_state(lambda t, y, u, s: u.u - 3 * np.sign(y.x), u=lgr.Control(lower=-1, upper=1))
    assert "np.sign(y.x)" in failed(problem).message


@pytest.mark.parametrize("seed", range(25))
def test_random_piecewise_problems(seed):
    assert piecewise.outcome(seed) == "right"
