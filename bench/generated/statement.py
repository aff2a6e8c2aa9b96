"""A problem in its natural units, and disguises that change its statement but not its optimum."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

import lgr

#: From the lists of states, controls and parameters.
Function = Callable[[Sequence[Any], Sequence[Any], Sequence[Any]], Any]

#: The chance of each.
DISGUISES = {
    "units": 0.6,  # Each variable has its own, from 1e-6 to 1e6.
    "offset": 0.2,  # Some states are large and vary little.
    "loose bounds": 0.4,  # They never bind, and lie up to 1e9 times too far out.
    "clock": 0.3,  # Time has another unit and origin.
    "cost unit": 0.5,
    "cost as state": 0.2,
    "limits as constraints": 0.4,  # Path constraints stand in for the bounds that bind.
    "poor guess": 0.15,  # The controls' guesses are 1e-9 to 1e3 times their size.
}


class Quantity(NamedTuple):
    """A state, control or parameter. `size` is its largest value at the optimum, roughly."""

    size: float
    initial: float | None = None
    final: float | None = None
    lower: float = -np.inf
    upper: float = np.inf
    guess: float | None = None
    growth: float = 1.0

    @property
    def level(self) -> float:
        """What an offset is a multiple of. Its rounding is multiplied by the dynamics' `growth`."""
        return self.size / self.growth


class Samples(NamedTuple):
    state: int
    times: Any
    values: Any
    sigma: float | None


@dataclass(frozen=True)
class Statement:
    """The cost is the integral of `running`, or else the misfit of `samples`.

    A `horizon` of two numbers bounds a free final time. A fit has `estimates` and `errors`.
    """

    states: list[Quantity]
    controls: list[Quantity]
    rates: Function
    running: Function | None
    horizon: float | tuple[float, float]
    optimum: float
    parameters: list[Quantity] = field(default_factory=list)
    samples: Samples | None = None
    estimates: Any = None
    errors: Any = None


class Disguise:
    """Stated values are `unit * (natural + offset)`, by name."""

    def __init__(self, random: np.random.Generator, statement: Statement, never: str = "") -> None:
        self.worn = [n for n, p in DISGUISES.items() if random.random() < p and n not in never]
        self.statement, self.random = statement, random
        groups = {"x": statement.states, "u": statement.controls, "p": statement.parameters}
        self.names = {key: [f"{key}{i}" for i in range(len(own))] for key, own in groups.items()}
        self.quantities = {f"{key}{i}": q for key, own in groups.items() for i, q in enumerate(own)}
        self.unit = {name: self._factor("units", -6, 6) for name in self.quantities}
        self.offset = {
            name: own.level * 10 ** random.uniform(1, 3) * (name[0] == "x" and self._some("offset"))
            for name, own in self.quantities.items()
        }
        self.tick, self.worth = self._factor("clock", -3, 5), self._factor("cost unit", -8, 8)
        self.t0 = self.tick * random.choice([0, 24, 2026]) * ("clock" in self.worn)

    def _factor(self, disguise: str, least: float, most: float) -> float:
        return float(10 ** (self.random.uniform(least, most) * (disguise in self.worn)))

    def _some(self, disguise: str) -> bool:
        return self.random.random() < 0.6 and disguise in self.worn

    def stated(self, name: str, value: Any) -> Any:
        return None if value is None else self.unit[name] * (value + self.offset[name])

    def _natural(self, y: Any, u: Any, s: Any) -> list[list[Any]]:
        return [
            [values[name] / self.unit[name] - self.offset[name] for name in self.names[key]]
            for key, values in (("x", y), ("u", u), ("p", s))
        ]

    def _fields(self, name: str, path: dict[str, lgr.Constraint]) -> dict[str, Any]:
        """A variable's bounds and guess. Limits that become constraints are added to `path`."""
        own = self.quantities[name]
        lower, upper, guess = own.lower, own.upper, own.guess
        limited = np.isfinite([lower, upper]).any()
        if limited and name[0] != "p" and "limits as constraints" in self.worn:
            path[name] = lgr.Constraint(
                lambda t, y, u, s: (y if name[0] == "x" else u)[name] / self.unit[name],
                lower=lower + self.offset[name],
                upper=upper + self.offset[name],
            )
            lower, upper = -np.inf, np.inf
        if self._some("loose bounds"):
            room = own.size * self.random.choice([4, 30, 1e3, 1e9])
            lower, upper = max(lower, -room), min(upper, room)
        if name[0] == "u" and "poor guess" in self.worn:
            guess = float(np.clip(own.size * 10 ** self.random.uniform(-9, 3), lower, upper))
        values = {"lower": lower, "upper": upper, "guess": guess}
        return {key: self.stated(name, value) for key, value in values.items()}

    def _times(self) -> dict[str, Any]:
        horizon = self.statement.horizon
        if isinstance(horizon, tuple):
            return {"t0": self.t0, "duration": lgr.between(*np.multiply(self.tick, horizon))}
        return {"t0": self.t0, "duration": self.tick * horizon}

    def _data(self, samples: Samples) -> lgr.Data:
        name = self.names["x"][samples.state]
        return lgr.Data(
            lambda t, y, u, s: y[name],
            self.t0 + self.tick * samples.times,
            self.stated(name, samples.values),
            sigma=samples.sigma and samples.sigma * self.unit[name],
        )

    def problem(self) -> lgr.Problem:
        statement, path = self.statement, dict[str, lgr.Constraint]()
        as_state = "cost as state" in self.worn and statement.running is not None

        def running(t: Any, y: Any, u: Any, s: Any) -> Any:
            assert statement.running
            return self.worth / self.tick * statement.running(*self._natural(y, u, s))

        def dynamics(t: Any, y: Any, u: Any, s: Any) -> dict[str, Any]:
            pairs = zip(self.names["x"], statement.rates(*self._natural(y, u, s)), strict=True)
            rates = {name: self.unit[name] / self.tick * rate for name, rate in pairs}
            return rates | ({"cost": running(t, y, u, s)} if as_state else {})

        def objective(e: Any, s: Any) -> Any:
            if statement.samples is None:
                return e.final.cost if as_state else e.integrals.cost
            unit = 1.0 if statement.samples.sigma else self.unit[f"x{statement.samples.state}"]
            return self.worth / unit**2 * e.misfits.data

        states = {
            name: lgr.State(
                initial=self.stated(name, own.initial),
                final=self.stated(name, own.final),
                **self._fields(name, path),
            )
            for name, own in zip(self.names["x"], statement.states, strict=True)
        }
        phase = lgr.Phase(
            states=states | ({"cost": lgr.State(initial=0)} if as_state else {}),
            controls={name: lgr.Control(**self._fields(name, path)) for name in self.names["u"]},
            dynamics=dynamics,
            path=path,
            integrals={"cost": lgr.Integral(running)} if statement.running and not as_state else {},
            data={"data": self._data(statement.samples)} if statement.samples else {},
            **self._times(),
        )
        parameters = {name: lgr.Parameter(**self._fields(name, path)) for name in self.names["p"]}
        return lgr.Problem(phase, objective=objective, parameters=parameters)
