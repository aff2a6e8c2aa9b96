import pytest

import lgr
from problems import goddard

AWKWARD = ["=1+1", "<b>$\\x$</b>", 'a,"b"\n', "time", "θ", "\x1b[2J", "007"]


@pytest.fixture(scope="module")
def rocket():
    return lgr.solve(goddard.build())


@pytest.fixture(scope="module")
def awkward():
    phase = lgr.Phase(
        states={name: lgr.State(initial=1, unit="$^") for name in AWKWARD},
        controls={"θ": lgr.Control(size=2, lower=0, upper=1)},
        dynamics=lambda t, y, u, s: dict.fromkeys(AWKWARD, 1),
        t0=0,
        tf=1,
    )
    parameters = {name: lgr.Parameter(value=1) for name in AWKWARD}
    return lgr.solve(
        lgr.Problem({"@SUM": phase}, objective=lambda e, s: 0, parameters=parameters, name="<i>$")
    )
