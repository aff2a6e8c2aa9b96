"""The problem whose pickles and files each release has left here. Do not rename its functions."""

import hyperarray
import lgr

GAIN = hyperarray.Table([0, 1, 2, 3], [0, 1, 2, 3])


def dynamics(t, y, u, s):
    return {"x": GAIN(s.k) * u.u}


def effort(t, y, u, s):
    return u.u**2


def objective(e, s):
    return e.integrals.effort


def build(x=None, k=2):
    """From 0 to 1 the optimum is 1 / k²."""
    phase = lgr.Phase(
        states={"x": x or lgr.State(initial=0, final=1)},
        controls={"u": lgr.Control(lower=-5, upper=5)},
        dynamics=dynamics,
        integrals={"effort": lgr.Integral(effort)},
        path={"limit": lgr.Constraint(effort, upper=9)},
        t0=0,
        tf=1,
    )
    return lgr.Problem(phase, objective=objective, parameters={"k": lgr.Parameter(value=k)})


def sweep(folder):
    cases = [{"k": 1}, {"x": lgr.State(initial=0, final=3)}]
    return lgr.sweep(build, cases, executor="serial", folder=folder, mesh=lgr.Mesh.uniform(1, 2))
