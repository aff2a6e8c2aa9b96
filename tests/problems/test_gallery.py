"""Every problem reaches its known optimum unaided, in any units."""

import dataclasses

import numpy as np
import pytest

import lgr
from bench import gallery
from problems import shuttle


@pytest.mark.parametrize("name", gallery.NAMES)
def test_optimum(name):
    solution = gallery.solve(gallery.module(name).build())
    assert gallery.reached(name, solution), solution
    assert solution.error <= 1e-7 and solution.verify().ok
    assert name != "hypersensitive" or solution.phase.mesh.size < 400


def test_heating_limited_shuttle():
    solution = lgr.solve(shuttle.build(heating_limit=70))
    assert (solution.objective, solution.phase.tf) == pytest.approx((30.6255, 2198.67), rel=1e-5)


@pytest.mark.parametrize("name", ["climb", "soaring", "orbit_raising"])
def test_a_perturbed_guess(name):
    problem = gallery.module(name).build()
    assert gallery.reached(
        name, gallery.solve(gallery.perturbed(problem, lgr.solve(problem, refine=False), 0))
    )


class Scaled:
    """Variables, or the ends of a phase, with each value divided by a factor."""

    def __init__(self, values, factor):
        self.values, self.factor = values, factor

    def __getattr__(self, name):
        return self.values[name] / self.factor

    __getitem__ = __getattr__

    def __iter__(self):
        return (value / self.factor for value in self.values)


def restated(problem, length=1.0, time=1.0, cost=1.0, slack=1.0):
    """A one-phase problem with states and controls times `length` and time times `time`.

    `slack` widens the bounds that the optimum stays well clear of.
    """
    (phase,), optimum = problem.phases.values(), lgr.solve(problem, tolerance=1e-3).phase

    def times(value, factor):
        if isinstance(value, type(lgr.between())):
            return lgr.between(value.lower * factor, value.upper * factor)
        return (
            (lambda f: value(f) * factor)
            if callable(value)
            else None
            if value is None
            else np.multiply(value, factor)
        )

    def variable(v, solved):
        fields = {
            n: times(getattr(v, n), length)
            for n in ("lower", "upper", "guess", "initial", "final")
            if hasattr(v, n)
        }
        for side, sign in (("lower", -1), ("upper", 1)):
            if sign * getattr(v, side) > 1.5 * np.abs(solved).max():
                fields[side] *= slack
        return dataclasses.replace(v, **fields)

    def along(function):
        return lambda t, y, u, s: function(t / time, Scaled(y, length), Scaled(u, length), s)

    def at_ends(function):
        def call(e, s):
            ends = {"initial": Scaled(e.initial, length), "final": Scaled(e.final, length)}
            return function(
                type(
                    "Ends", (), {**ends, "tf": e.tf / time, "integrals": Scaled(e.integrals, time)}
                ),
                s,
            )

        return call

    def converted(items, convert):
        return {
            n: dataclasses.replace(item, function=convert(item.function))
            for n, item in items.items()
        }

    new = lgr.Phase(
        states={n: variable(v, optimum.states[n]) for n, v in phase.states.items()},
        controls={n: variable(v, optimum.controls[n]) for n, v in phase.controls.items()},
        dynamics=lambda *a: {
            n: rate * length / time for n, rate in along(phase.dynamics)(*a).items()
        },
        path=converted(phase.path, along),
        integrals=converted(phase.integrals, along),
        **{n: times(getattr(phase, n), time) for n in ("t0", "tf", "time_guess")},
    )
    return dataclasses.replace(
        problem,
        phases=new,
        objective=lambda e, s: cost * at_ends(problem.objective)(e, s),
        events=converted(problem.events, at_ends),
    )


@pytest.mark.parametrize(
    "change",
    [
        {"length": 1e3, "cost": 1e-6},
        {"length": 1e-3, "cost": 1e6},
        {"time": 1 / 3600},
        {"slack": 1e3},
    ],
    ids=str,
)
@pytest.mark.parametrize(
    "name",
    [
        "robot",
        "climb",
        "station",
        "brachistochrone",
        "bryson_denham",
        "hypersensitive",
        "orbit_raising",
        "moon_lander",
    ],
)
def test_other_units(name, change):
    module = gallery.module(name)
    solution = gallery.solve(restated(module.build(), **change))
    assert solution.success
    assert solution.objective / change.get("cost", 1) == pytest.approx(module.OPTIMUM, rel=1e-5)
