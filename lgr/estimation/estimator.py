"""`Estimator`."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hyperarray.signals import guarded

from ..analysis.solutions.extract import by_name
from ..definition.changes import checked_signals, known
from ..definition.checks import column, function_of, numbers, optional_dict, spread
from ..definition.copies import Copied
from ..definition.problem import Problem
from ..definition.signal import Signal
from ..definition.variables import Variable
from ..errors import ConvergenceWarning, ProblemError, listing
from ..formulation.formulation import Formulation
from ..mesh import Mesh
from ..results.solution import Solution
from ..solving.solve import WARN
from ..solving.solver import Solver, last_result
from ..strategy.settings import checked_problem
from ..support.arrays import Floats, clip
from ..support.caps import MOST_ESTIMATED, MOST_WINDOW, refuse_above
from .linear import Linearised, Normal
from .reading import as_stated
from .record import Record, Step
from .window import MEAN, RECORD, ROOT, Model, window_problem

POINTS_PER_STEP = 4


@dataclass(frozen=True, eq=False)
class Estimate:
    """The states at the newest sample's `time`, and the estimated parameters.

    `standard_errors` are by name, and `covariance` is between the components of the states and then
    the parameters. Both come from the linearised model, without its bounds. `solution` is the
    trajectory over the window.
    """

    time: float
    states: dict[str, Any]
    parameters: dict[str, Any]
    standard_errors: dict[str, Any]
    covariance: Floats
    solution: Solution

    def __repr__(self) -> str:
        lines = [f"Estimate at t = {self.time:.8g}: {self.solution.status.words}"]
        for name, value in (self.states | self.parameters).items():
            pairs = zip(np.ravel(value), np.ravel(self.standard_errors[name]), strict=True)
            lines.append(f"  {name}  " + ", ".join(f"{v:.8g} +- {e:.2g}" for v, e in pairs))
        return "\n".join(lines)


def _deviations(value: Any, size: int | None, what: str) -> Floats:
    found = spread(numbers(value, what, finite=True), size, what)
    if (found < 0).any():
        raise ProblemError(f"{what} is a standard deviation, so cannot be negative.")
    return found


def _prior(problem: Problem, prior: Any) -> tuple[list[str], Normal]:
    """The parameters to estimate, and the distribution of the states and then of those."""
    (phase,), given = problem.phases.values(), optional_dict(prior, "prior")
    variables, rows = {**phase.states, **problem.parameters}, []
    if len(variables) < len(phase.states) + len(problem.parameters):
        raise ProblemError("a state and a parameter share a name, so prior is unclear. Rename one.")
    for name in given:
        known(name, variables, "state or parameter", "prior")
    if lacking := [
        n for n, v in variables.items() if n not in given and getattr(v, "value", None) is None
    ]:
        raise ProblemError(
            f"prior has nothing for {listing(lacking)}. Give each a (mean, deviation)."
        )
    for name in (name for name in variables if name in given):
        what, size = f"prior[{name!r}]", variables[name].size
        if not np.iterable(given[name]) or len(given[name]) != 2:
            raise ProblemError(
                f"{what} must be (mean, standard deviation), not {given[name]!r:.60}."
            )
        mean, deviation = given[name]
        rows.append(
            [spread(numbers(mean, what, True), size, what), _deviations(deviation, size, what)]
        )
    mean, deviations = np.concatenate(rows, axis=1)
    refuse_above(
        MOST_ESTIMATED, len(mean), "the number of estimated values", "Use a smaller model."
    )
    return [name for name in problem.parameters if name in given], Normal(mean, np.diag(deviations))


def _bare(problem: Problem, measure: Callable[..., Any]) -> Problem:
    """Only what the estimator takes from it, with the measurement as an output."""
    (phase,) = problem.phases.values()
    path = {name: own for name, own in phase.path.items() if own.at is None and own.soft is None}
    phase = replace(phase, path=path, integrals={}, data={}, outputs={"the measurement": measure})
    return replace(
        problem,
        phases=dict.fromkeys(problem.phases, phase),
        objective=lambda e, s: 0.0,
        events={},
        links=(),
    )


class Estimator:
    """Estimates a problem's states, and some of its parameters, from the last few samples.

    It takes the dynamics, bounds, path constraints and parameters of a problem of one phase. On a
    linear model with no active bound it is the Kalman filter, whatever the window.

    Parameters
    ----------
    measure, sigma
        A function `f(t, y, u, s)` of what is measured, and its standard deviation: one number, or
        one for each row.
    prior
        A (mean, standard deviation) at the first sample, for each state and for each parameter to
        be estimated.
    noise
        By state, the standard deviation of a disturbance that is added to its rate, and held
        between samples.
    window
        The number of samples that each estimate is fitted to. Earlier ones count through the prior.
    """

    _problem: Problem
    _model: Model
    _solver: Solver
    _window: int
    _sigma: Floats
    _bounds: Floats
    _guesses: dict[str, Floats]
    _signals: dict[str, Signal]
    _steps: list[Step]
    #: The distributions at the start of the window, and at the newest sample.
    _prior: Normal
    _last: Normal

    def __init__(
        self,
        problem: Problem,
        *,
        measure: Callable[..., Any],
        sigma: ArrayLike,
        prior: Mapping[str, tuple[ArrayLike, ArrayLike]],
        noise: Mapping[str, ArrayLike] | None = None,
        window: int = 10,
        **solve_options: Any,
    ) -> None:
        if len(checked_problem(problem).phases) > 1:
            raise ProblemError(f"an Estimator takes one phase, not {listing(problem.phases)}.")
        for own in problem.phases.values():
            if own.delays or any(isinstance(state, Copied) for state in own.states.values()):
                raise ProblemError("an Estimator takes a model without delays or scenarios.")
        if not isinstance(window, Integral) or isinstance(window, bool) or window < 1:
            raise ProblemError(f"window must be a positive whole number, not {window!r:.60}.")
        refuse_above(MOST_WINDOW, window, "window", "Use fewer samples.")
        if refused := sorted(solve_options.keys() & {"collocation", "guess"}):
            raise ProblemError(f"an Estimator chooses its own {refused[0]}. Leave that option out.")
        function_of(measure, "t, y, u, s", "measure")
        estimated, self._prior = _prior(problem, prior)
        probe = guarded(lambda: Formulation(_bare(problem, measure), "auto"))
        (functions,), (guess,) = probe.phases.values(), probe.guess.phases.values()
        phase, rows = functions.definition, functions.outputs["the measurement"].outputs
        self._sigma = _deviations(sigma, rows, "sigma")
        if not self._sigma.all():
            raise ProblemError("sigma must be above zero.")
        by_state = {name: np.zeros(own.size or 1) for name, own in phase.states.items()}
        for name, value in optional_dict(noise, "noise").items():
            size = known(name, phase.states, "state", "noise").size
            by_state[name] = _deviations(value, size, f"noise[{name!r}]")
        record = Record({n: own.size for n, own in phase.controls.items()}, problem.signals, rows)
        self._problem, self._signals = problem, dict(problem.signals)
        self._model = model = Model(
            problem, record, estimated, np.concatenate([*by_state.values()])
        )
        variables = [*phase.states.values(), *(problem.parameters[name] for name in estimated)]
        self._bounds = np.hstack([Variable.bounds(own) for own in variables])
        #: The controls that were last given, and their guesses, which serve a first sample.
        self._controls: dict[str, Floats] = {}
        start = np.zeros(1)
        guesses = functions.controls.split(guess.controls(start)) | functions.states.split(
            guess.states(start)
        )
        self._guesses = {name: np.ravel(guesses[name]) for name in phase.controls}
        self._steps, self._window, self._last = list[Step](), int(window), self._prior
        idle = self._step(guess.t0, guess.t0, np.full(rows, np.nan), {}, self._signals)
        unknown = [
            *range(model.states.count),
            *functions.u.start + np.flatnonzero(functions.algebraic),
        ]
        unknown += [
            functions.s.start + i
            for n in estimated
            for i in range(probe.parameters.count)[probe.parameters.rows[n]]
        ]
        binding, constraints = functions.depends[functions.c][:, unknown].any(axis=1), {}
        for name in phase.path:
            own = functions.path.rows[name]
            if kept := np.flatnonzero(binding[own]).tolist():
                constraints[name] = kept, functions.path.bounds[:, own][:, kept]
        restated = window_problem(
            problem, model, measure, constraints, record.signal([idle] * self._window), self._prior
        )
        options = {"mesh": Mesh.uniform(self._window, POINTS_PER_STEP), "verbose": False}
        self._solver = Solver(restated, collocation="flipped", **options | solve_options)

    def _step(self, t0: float, tf: float, sample: Floats, controls: Any, signals: Any) -> Step:
        missing, now = np.isnan(sample), self._guesses | controls
        rows = {"sample": np.where(missing, 0.0, sample), "weight": ~missing / self._sigma}
        rows |= {f"control {name}": value for name, value in now.items()}
        rows |= {f"move {name}": now[name] - value for name, value in self._controls.items()}
        return self._model.record.step(t0, tf, rows, signals)

    def _sample(self, measured: Any) -> Floats:
        sample = column(measured, "measured").ravel()
        if len(sample) != len(self._sigma) or np.isinf(sample).any():
            raise ProblemError(
                f"measured must be {len(self._sigma)} finite number(s), as measure returns, with "
                f"NaN for a missing one, not {measured!r:.60}."
            )
        return sample

    def update(
        self,
        t: float,
        measured: ArrayLike,
        *,
        controls: Mapping[str, ArrayLike] | None = None,
        signals: Mapping[str, Signal] | None = None,
    ) -> Estimate:
        """Take a sample, in which NaN is a missing value.

        `controls` are those that were held since the last sample, and `signals` count from then on.
        Both stay until given again. Wrong input raises `ProblemError`, and changes nothing.
        """
        time, sample, stated = (
            numbers(t, "t", finite=True),
            self._sample(measured),
            self._model.phase,
        )
        if np.ndim(time):
            raise ProblemError(f"t must be one number, not {t!r:.60}.")
        before = self._steps[-1].tf if self._steps else time
        if self._steps and time <= before:
            raise ProblemError(
                f"t is {time:.12g}, but the last sample was at {before:.12g}. Give the samples in "
                "order, and those of one time together."
            )
        held = dict(self._controls)
        for name, value in optional_dict(controls, "controls").items():
            size, what = (
                known(name, stated.controls, "control", "controls").size,
                f"controls[{name!r}]",
            )
            held[name] = spread(numbers(value, what, finite=True), size, what)
        if self._steps and (lacking := [name for name in stated.controls if name not in held]):
            raise ProblemError(f"controls lacks {listing(lacking)}, as held since the last sample.")
        current = self._signals | checked_signals(self._problem, optional_dict(signals, "signals"))
        earlier = self._steps[1:]
        if not self._steps:
            earlier = [self._step(time, time, np.nan * sample, held, current)] * (self._window - 1)
        steps = [*earlier, self._step(before, time, sample, held, current)]
        estimate, self._prior, self._last = guarded(lambda: self._estimate(steps))
        self._steps, self._controls, self._signals = steps, held, current
        if not estimate.solution.success:
            warnings.warn(estimate.solution.message, ConvergenceWarning, stacklevel=2)
        return estimate

    def _estimate(self, steps: list[Step]) -> tuple[Estimate, Normal, Normal]:
        """With the next window's prior, and the distribution at the newest sample.

        After a failed solve they are one step of the extended Kalman filter or, failing that, the
        last ones.
        """
        model, prior, last, token = self._model, self._prior, self._last, WARN.set(False)
        try:
            solution = self._solver.solve(
                parameters={MEAN: prior.mean, ROOT: prior.root.ravel()},
                signals={RECORD: model.record.signal(steps)},
            )
        finally:
            WARN.reset(token)
        result = last_result(self._solver)
        with suppress(RuntimeError), np.errstate(all="ignore"):
            linear = Linearised(result, model, self._window)
            found = linear.after_first_step(), linear.at_end()
            if all(np.isfinite(part).all() for own in found for part in own):
                prior, last = found  # The prior is a cost, whose centre may lie past a bound.
                mean = result.variables[linear.z[-1]] if solution.success else last.mean
                last = last._replace(mean=clip(mean, *self._bounds))

        def named(values: Floats) -> tuple[dict[str, Any], dict[str, Any]]:
            states, parameters = np.split(values, [model.states.count])
            return by_name(model.states, states), by_name(model.estimated, parameters)

        covariance = last.root @ last.root.T
        errors = named(np.sqrt(np.diag(covariance)))
        shown = as_stated(solution, model, steps)
        return (
            Estimate(steps[-1].tf, *named(last.mean), errors[0] | errors[1], covariance, shown),
            prior,
            last,
        )

    def __repr__(self) -> str:
        return f"<Estimator of {self._problem.name or 'a problem'}, over {self._window} samples>"
