import io

import numpy as np
import pytest

import lgr
from problems import moon_lander

AWKWARD = ["=1+1", "<b>$\\x$</b>", 'a,"b"\n', "time", "θ", "\x1b[2J", "007"]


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
    assert lines[0].startswith("pass") and lines[2].endswith("solve for the times of the junctions")
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    lgr.solve(moon_lander.build())
    assert "infeasibility" in capsys.readouterr().err


def test_plots(rocket, awkward):
    figure = rocket.plot(show=False)
    labels = [axes.get_ylabel() for axes in figure.axes]
    assert labels[:5] == ["h (ft)", "v (ft/s)", "m (slug)", "T (lbf)", "costate of h"]
    heights = figure.axes[0].lines[0].get_ydata()
    assert (heights[0], heights[-1]) == pytest.approx((0, rocket.objective))
    assert len(rocket.plot(["T"], show=False).axes) == 1
    for figure in (
        awkward.plot(AWKWARD[:2]),
        awkward.plot_mesh(show=False),
        rocket.plot_mesh(show=False),
    ):
        figure.savefig(io.BytesIO())
