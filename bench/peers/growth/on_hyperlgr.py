"""A family as hyperlgr's user states it."""

from __future__ import annotations

from itertools import accumulate, pairwise
from typing import Any

import numpy as np

import lgr
from hyperarray import Table

from .families import NUMPY, Family, Function, Hourly, Leg

# That which CasADi's meshes give.
TOLERANCE = 1e-4


def _phase(family: Family, leg: Leg, times: dict[str, Any]) -> lgr.Phase:
    inputs = [
        Table(np.arange(len(own.values)), own.values, method=own.method)
        if isinstance(own, Hourly)
        else own
        for own in leg.inputs
    ]

    def stated(function: Function) -> Any:
        return lambda t, y, u, s: function(
            NUMPY,
            y.x,
            next(iter(u), None),
            next(iter(s), None),
            [w(t) if callable(w) else w for w in inputs],
        )

    (lower, upper), rates, fields = family.state_bounds, stated(family.rates), dict[str, Any]()
    state = lgr.State(
        size=len(leg.initial),
        initial=leg.initial,
        final=leg.final,
        lower=lower,
        upper=upper,
        guess=leg.guess,
    )
    if family.controls:
        (lower, upper), hold = family.control_bounds, family.mesh[0] if family.held else None
        fields["controls"] = {
            "u": lgr.Control(size=family.controls, lower=lower, upper=upper, hold=hold)
        }
    if family.clearance:
        fields["path"] = {"clear": lgr.Constraint(stated(family.clearance), lower=0)}
    if family.cost:
        fields["integrals"] = {"cost": lgr.Integral(stated(family.cost))}
    else:
        at = np.linspace(0, leg.duration, leg.samples.shape[1] + 1)[1:]
        fields["data"] = {"cost": lgr.Data(lambda t, y, u, s: y.x, at, leg.samples)}
    return lgr.Phase(
        states={"x": state}, dynamics=lambda *args: {"x": rates(*args)}, **fields, **times
    )


def problem(family: Family) -> lgr.Problem:
    ends, phases = [0.0, *accumulate(leg.duration for leg in family.legs)], {}
    for k, leg in enumerate(family.legs):
        times: dict[str, Any] = {"t0": 0, "tf": leg.duration}
        if family.timetable:
            times = {
                "t0": None if k else 0,
                "tf": ends[-1] if leg is family.legs[-1] else None,
                "duration": lgr.between(*family.timetable),
                "time_guess": ends[k : k + 2],
            }
        phases[f"leg {k + 1}"] = _phase(family, leg, times)
    guess = np.array(family.parameters)
    return lgr.Problem(
        phases,
        objective=lambda e, s: sum(
            (e[k].integrals if family.cost else e[k].misfits).cost for k in phases
        ),
        links=[lgr.Link(*pair) for pair in pairwise(phases) if family.timetable],
        parameters={"p": lgr.Parameter(size=len(guess), guess=guess)} if len(guess) else None,
    )


def solve(family: Family) -> float:
    solution = lgr.solve(problem(family), tolerance=TOLERANCE, verbose=False)
    return solution.objective if solution.success else np.nan
