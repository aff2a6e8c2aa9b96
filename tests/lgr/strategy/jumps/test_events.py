"""What happens at set times, however briefly."""

from dataclasses import replace

import numpy as np
import pytest

import lgr
from hyperarray import Table, black_box

HOURS = np.arange(24.0)
PRICES = np.random.default_rng(3).uniform(0.5, 2, 24)


@pytest.fixture
def delivery(one_state):
    """Ten units in a day at the cost price * u**2, whose least is 100 / integral of 1 / price."""

    def make(price, **phase):
        x = lgr.State(initial=0, final=10)
        return one_state(
            running=lambda t, y, u, s: price(t) * u.u**2, x=x, phase={"tf": 24, **phase}
        )

    return make


@pytest.fixture
def pump(one_state):
    """The best pump runs steadily, at the mean of the draw."""

    def make(draw, tf=1):
        x = lgr.State(initial=0, final=0)
        return one_state(lambda t, y, u, s: u.u - draw(t), x=x, phase={"tf": tf})

    return make


def five_minutes(t):
    return np.where((t >= 17) & (t < 17 + 1 / 12), 0.2, 1.0)


def test_five_cheap_minutes(solved, delivery):
    phase = solved(delivery(five_minutes), 100 / (24 + 4 / 12), 1e-9).phase
    assert phase.junctions == pytest.approx([17, 17 + 1 / 12]) and phase.mesh.size < 100


LOOKUPS = {
    "astype": lambda t: PRICES[np.minimum(t, 23).astype(int)],
    "astype, to the very end": lambda t: PRICES[t.astype(int)],
    "searchsorted": lambda t: PRICES[np.searchsorted(HOURS, t, "right") - 1],
    "digitize": lambda t: PRICES[np.digitize(t, HOURS[1:])],
    "table": Table(HOURS, PRICES, method="previous"),
    "black box": black_box(lambda t: PRICES[np.clip(t, 0, 23).astype(int)]),
}


@pytest.mark.parametrize("way", LOOKUPS)
def test_hourly_prices(solved, delivery, way):
    solved(delivery(LOOKUPS[way]), 100 / (1 / PRICES).sum(), 1e-8)


def test_a_periodic_tariff(solved, delivery):
    price = Table([0, 2, 8], [1, 3, 1], method="previous", outside="periodic")
    solved(delivery(price), 100 / (3 * (2 + 6 / 3)), 1e-9)


def test_a_spike_in_sampled_data(solved, pump):
    minutes = np.arange(1441.0)
    draw = np.where((minutes >= 410) & (minutes <= 415), 100.0, 1.0)
    solution = solved(
        pump(lambda t: np.interp(t, minutes, draw), 1440), (1440 + 6 * 99) ** 2 / 1440
    )
    assert solution.phase.mesh.intervals < 30


def test_a_thousand_knots_that_do_not_matter(pump):
    knots = np.linspace(0, 1, 1001)
    draw = 2 + np.sin(3 * knots)
    solution = lgr.solve(pump(lambda t: np.interp(t, knots, draw)))
    assert solution.objective == pytest.approx(np.trapezoid(draw, knots) ** 2, rel=2e-6)
    assert solution.phase.mesh.intervals < 30


@pytest.mark.parametrize("centre", [0.2345, 0.777])
def test_the_narrowest_smooth_pulse_that_is_promised(solved, pump, centre):
    width = 1 / 16_000
    solved(pump(lambda t: 1 + np.exp(-np.pi * ((t - centre) / width) ** 2) / width), 4, 1e-5)


def test_breaks_show_what_no_scan_would(solved, pump):
    start, width = 0.41, 1e-7
    draw = black_box(lambda t: 1 + ((t > start) & (t < start + width)) / width)
    problem = pump(draw)
    phase = replace(problem.phases["phase"], breaks=[start + width, start])
    solution = solved(replace(problem, phases=phase), 4, 1e-5)
    assert solution.phase.junctions == pytest.approx([start, start + width], abs=1e-12)


def test_breaks_cut_a_mesh_that_is_not_refined(delivery):
    solution = lgr.solve(delivery(five_minutes, breaks=[17, 17 + 1 / 12]), refine=False)
    assert solution.objective == pytest.approx(100 / (24 + 4 / 12), rel=1e-9)


@pytest.mark.parametrize("breaks", [[np.nan], "noon", [[1, 2]], [25]])
def test_wrong_breaks(delivery, breaks):
    with pytest.raises(lgr.ProblemError, match="breaks"):
        lgr.solve(delivery(five_minutes, breaks=breaks))


def test_verify_does_not_step_over_a_short_event(pump):
    steady = lgr.solve(pump(lambda t: 1 + 0 * t))
    assert steady.verify().ok
    for draw in (
        lambda t: 1 + 1e3 * (abs(t - 0.333) < 1e-4),
        lambda t: 1 + 1e3 * np.exp(-(((t - 0.333) / 1e-4) ** 2)),
    ):
        assert not steady.verify(pump(draw)).ok
