"""The search for integer controls: relax, round, and solve again with the modes in that order."""

from __future__ import annotations

import time
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from ..definition.changes import Changes
from ..definition.problem import Problem
from ..formulation.formulation import Formulation
from ..formulation.revision import revised
from ..kinds.delays.functions import undelayed
from ..kinds.integers.modes import Modes, modes_of
from ..kinds.integers.relaxation import drop_forbidden, effects, mean_weights, relaxed
from ..kinds.integers.rounding import Rounding, switch_count
from ..kinds.integers.schedule import Schedule, as_signal, scheduled
from ..kinds.ordinary import with_guess
from ..kinds.restatement import probe_of
from ..results.solution import Solution
from ..strategy.progress import Progress
from ..strategy.settings import Settings
from ..support.arrays import Indices
from .requests import checked_guess, restated_request, solve_restated
from .series import Series

#: By phase, the mode on each part.
Sequences = Mapping[str, Indices]
# An objective within this share of the relaxed one is near enough.
NEAR = 1e-3
# So many of the best roundings are solved, or the second number if those fail.
TRIED, MOST_TRIED = 4, 10
# The numbers of switches that are tried in the search for the fewest.
COUNTS = 0, 1, 2, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128
# With several starts, roundings of up to so many switches are solved from each of them.
FEW = 4
# The most neighbours that are tried where the switches are held to a grid, and the iterations that
# each may take.
NEIGHBOURS, ITERATIONS = 400, 30
# The relaxation is solved to this tolerance, unless the solve's own is looser.
RELAXED_TOLERANCE = 1e-5
NOT_FEASIBLE = (
    "No rounding of the integer controls that was tried gave a solution. Allow more switches, a "
    "shorter dwell or more parts in hold, or make a constraint soft."
)
NOT_NEAR = "No rounding that was tried came within 0.1% of the relaxed optimum."


def _relaxation(
    problem: Problem, progress: Progress, began: float, options: dict[str, Any]
) -> tuple[Solution, dict[str, Modes], Problem, Problem]:
    """Its solution, the modes, the problem with any guess put in, and that problem relaxed."""
    settings = Settings.checked(*(options[name] for name in Settings._fields))
    guess = checked_guess(options["guess"])
    start = with_guess(problem, guess) if guess else problem
    modes = modes_of(start)
    drop_forbidden(start, modes)
    mixed = relaxed(start, modes)
    own = options | {
        "guess": None,
        "tolerance": max(settings.tolerance, RELAXED_TOLERANCE),
        "refine": True,  # Or it would be no bound.
        "time_limit": settings.time_limit and settings.time_limit / 2,
    }
    return solve_restated(progress, began, problem=mixed, **own), modes, start, mixed


class _Search:
    def __init__(self, problem: Problem, progress: Progress, began: float, options: dict[str, Any]):
        self.progress, self.began, self.sign = progress, began, -1.0 if problem.maximize else 1.0
        self.settings = Settings.checked(*(options[name] for name in Settings._fields))
        self.relaxed, self.modes, start, mixed = _relaxation(problem, progress, began, options)
        self.problem = with_guess(start, self.relaxed)
        self.options = options | {"guess": None, "starts": 1}
        self.roundings, self.sequences = {}, {}
        probe = Formulation(probe_of(undelayed(with_guess(mixed, self.relaxed))), "auto")
        for name, own in self.modes.items():
            own.phase, phase = self.problem.phases[name], self.relaxed.phases[name]
            duration = phase.tf - phase.t0
            rounding = self.roundings[name] = Rounding(own, own.grid(duration), duration)
            self.sequences[name] = rounding.sequences(
                mean_weights(phase, own, rounding.ends),
                effects(probe.phases[name], probe.guess, own, rounding.ends),
            )
        self.tried: dict[bytes, tuple[Solution, Sequences]] = {}

    @property
    def over(self) -> bool:
        limit = self.settings.time_limit or np.inf
        return self.progress.interrupted or time.perf_counter() - self.began > limit

    def merit(self, solution: Solution) -> tuple[bool, float]:
        return not solution.success, self.sign * solution.objective if solution.success else 0.0

    def best(self) -> tuple[Solution, Sequences]:
        """Of those that are as good to the tolerance, the one with the fewest switches."""
        failed, least = min(self.merit(own) for own, _ in self.tried.values())
        limit = failed, least + self.settings.tolerance * abs(least)
        good = [own for own in self.tried.values() if self.merit(own[0]) <= limit]
        return min(good, key=lambda own: 0 if failed else sum(map(switch_count, own[1].values())))

    def near(self, solution: Solution) -> bool:
        bound = self.relaxed.objective
        return solution.success and self.sign * (solution.objective - bound) <= NEAR * abs(bound)

    def _schedules(self, sequences: Sequences) -> dict[str, Schedule]:
        return {n: Schedule(self.roundings[n].ends, own) for n, own in sequences.items()}

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        shown, self.progress.visible = self.progress.visible, False
        try:
            yield
        finally:
            self.progress.visible = shown

    def solved(self, sequences: Sequences, starts: int = 1) -> Solution:
        key = np.concatenate([[starts], *sequences.values()]).tobytes()
        if key not in self.tried:
            own = scheduled(self.problem, self.modes, self._schedules(sequences))
            options = self.options | {
                n: own.by_phase(self.options[n]) for n in ("mesh", "collocation")
            }
            options |= {"mesh": options["mesh"] or own.meshes or None, "starts": starts}
            with self._quietly():
                found = solve_restated(self.progress, self.began, **options, problem=own.problem)
            action = f"round to {sum(map(switch_count, sequences.values()))} switches"
            for record in found.history[-1:]:
                self.progress.finish(replace(record, action=action, status=found.status))
            self.tried[key] = own.read_back(found), sequences
        return self.tried[key][0]

    def with_at_most(self, count: int) -> Solution:
        """Where any control is free to, the others keep to their own limits as well."""
        return self.solved(
            {
                n: next(s for s in own if switch_count(s) <= count)
                for n, own in self.sequences.items()
            }
        )

    def fewest(self) -> Solution | None:
        """The rounding with the fewest switches that comes near the relaxed optimum, if any."""
        for before, count in zip((-1, *COUNTS), COUNTS, strict=False):
            if self.near(self.with_at_most(count)):
                counts = range(before + 1, count)
                least = bisect_left(counts, True, key=lambda k: self.near(self.with_at_most(k)))
                return self.with_at_most(counts.start + least)
            if self.over:
                break
        return None

    def among_the_best(self) -> None:
        for rank in range(MOST_TRIED if self.relaxed.success else 1):
            self.solved({n: own[min(rank, len(own) - 1)] for n, own in self.sequences.items()})
            if self.over or (self.best()[0].success and rank + 1 >= TRIED):
                break

    def from_several_starts(self) -> None:
        """A few switching times are searched far more easily than the relaxed weights."""
        most = max(map(switch_count, self.best()[1].values()))
        for count, first in product(range(min(most, FEW) + 1)[::-1], range(2)):
            pools = {
                n: [s for s in own if switch_count(s) == count] or [self.best()[1][n]]
                for n, own in self.sequences.items()
            }
            trial = {n: own[min(first, len(own) - 1)] for n, own in pools.items()}
            if self.over or not self.solved(trial).success:  # Fewer switches would fail too.
                break
            self.solved(trial, self.settings.starts)

    def improve_on_grids(self) -> None:
        """Move the switches that cannot move by themselves, a part at a time, while that gains."""
        (best, sequences), names = (
            self.best(),
            [n for n, own in self.modes.items() if not own.timed],
        )
        if not names or not best.success or self.near(best) or self.over:
            return
        with self._quietly():
            objective, left = self._neighbourhood(sequences), NEIGHBOURS
            least, seen, gained = (
                objective(sequences),
                {(n, own.tobytes()) for n, own in sequences.items()},
                True,
            )
            while gained and not self.over:
                gained = False
                for name in names:
                    for number in range(switch_count(sequences[name]) + 1):
                        for own in self.roundings[name].neighbours(sequences[name], number):
                            if left <= 0 or self.over or (name, own.tobytes()) in seen:
                                continue
                            seen.add((name, own.tobytes()))
                            trial, left = {**sequences, name: own}, left - (1 if self.quick else 20)
                            if (value := objective(trial)) < least:
                                least, sequences, gained = value, trial, True
                                break
        if not self.over:
            self.solved(sequences)

    def _neighbourhood(self, sequences: Sequences) -> Any:
        """From other sequences to their merit. It is quick if only signals differ."""
        own = scheduled(self.problem, self.modes, self._schedules(sequences))
        options: dict[str, Any] = self.options | {
            "ipopt": {"max_iter": ITERATIONS},
            "mesh": None,
            "collocation": "auto",
        }
        restatement, request = restated_request(own.problem, **options)
        self.quick = not (own.origins or restatement.origins)
        if not self.quick:
            return lambda trial: self.merit(self.solved(trial))
        series = Series(request, request.formulate())

        def objective(trial: Sequences) -> tuple[bool, float]:
            schedules = self._schedules(trial)
            signals = {m.weights: as_signal(m, schedules[n]) for n, m in self.modes.items()}
            changed = revised(series.formulation, series.formulation.ends, Changes(signals=signals))
            assert changed is not None
            series.formulation = changed
            series.source = lambda: replace(
                request.problem, signals={**request.problem.signals, **signals}
            )
            return self.merit(series.solve(request, self.progress, self.began, series.kept is None))

        return objective


def solve_integers(progress: Progress, began: float, problem: Problem, **options: Any) -> Solution:
    search, found, note = _Search(problem, progress, began, options), None, ""
    controls = [own for modes in search.modes.values() for own in modes.controls.values()]
    if search.relaxed.success and any(
        own.hold is None and own.dwell is None and own.switches is None for own in controls
    ):
        found = search.fewest()
        note = "" if found else NOT_NEAR
    else:
        search.among_the_best()
        search.improve_on_grids()
    if search.settings.starts > 1 and any(own.timed for own in search.modes.values()):
        search.from_several_starts()
    best, bound = search.best()[0], search.relaxed
    if (
        search.sign * (bound.objective - best.objective) > NEAR * abs(bound.objective)
        and best.success
    ):
        # It has left the relaxation's valley, so the bound is found again from there.
        found, again = best, options | {"guess": best, "starts": 1}
        bound = _relaxation(problem, progress, began, again)[0]
    found = found or best
    if not found.success and not search.over:
        note = (
            NOT_FEASIBLE
            if bound.success
            else f"The relaxed problem failed too: {bound.status.words}."
        )
    return found.amended(
        {},
        message=f"{found.message}\n{note}".strip(),
        relaxed_objective=bound.objective if bound.success else np.nan,
        timings=found.timings.within(time.perf_counter() - began),
        source=lambda: problem,
    )
