import pytest

import lgr


def test_limits(one_state):
    with pytest.raises(lgr.ProblemError, match="limit of 5,000"):
        lgr.State(size=10**9)
    with pytest.raises(lgr.ProblemError, match="limit of 5,000"):
        one_state(x=lgr.State(size=4000), u=lgr.Control(size=4000))
    with pytest.raises(lgr.ProblemError, match="limit of 200,000,000"):
        lgr.solve(
            one_state(lambda t, y, u, s: -y.x, x=lgr.State(size=100)),
            mesh=lgr.Mesh.uniform(200_000),
        )
