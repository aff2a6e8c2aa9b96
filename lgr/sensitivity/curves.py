"""From the changes of a phase's variables to those of its curves, on a mesh that resolves them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..analysis.iterate import PhaseIterate
from ..analysis.result import Result
from ..formulation.scaling.sizes import NOISE
from ..mesh import Mesh
from ..strategy.plans import warm_plan
from ..strategy.progress import Progress
from ..strategy.refinement.hp import split, to_legendre
from ..strategy.search import Search
from ..strategy.settings import Settings
from ..support.arrays import Flags, Floats
from ..transcription.grid import NONE, Grid

# A mesh that suits the solution may still be too coarse for its derivative, as when the solution
# is at rest. An interval is halved if its highest Legendre coefficient is this share of the whole,
UNRESOLVED = 5e-5
# and that is done up to so many times.
MOST_HALVINGS = 6


def _slopes(mesh: Mesh, values: Floats) -> Floats:
    """By the fraction, at the collocation points, of states (rows, N + 1) or controls (rows, N)."""
    slopes = np.empty((len(values), mesh.size))
    for n, k, support in mesh.groups():
        fractions = mesh.fractions[support].ravel()
        on_support = mesh.interpolate(values, fractions, np.repeat(k, n + 1))
        own = on_support.reshape(len(values), len(k), n + 1) @ mesh.rule(n).D.T
        slopes[:, support[:, :-1]] = 2 * own / mesh.widths[k, None]
    return slopes


class Change:
    """A phase's part of a change in the NLP's variables, in the user's units."""

    def __init__(self, phase: PhaseIterate, change: Floats) -> None:
        self.phase, own = phase, phase.layout
        self.states, self.controls = change[own.states], change[own.controls]
        self.integrals = change[own.integrals]
        self.times = np.where(own.times == NONE, 0.0, change[own.times])

    def at(self, fractions: Floats) -> tuple[Floats, Floats]:
        """Of the states and the controls at fixed fractions, which the nodes leave with their arcs.

        At a junction, where a state has a corner, it gets the mean of the two sides.
        """
        phase, mesh, corners = self.phase, self.phase.mesh, self.phase.grid.corner_fractions
        stretched = self.times[0] + (self.times[-1] - self.times[0]) * corners
        lag = np.interp(fractions, corners, (stretched - self.times) / (phase.tf - phase.t0 or 1.0))
        states, controls = (mesh.interpolate(v, fractions) for v in (self.states, self.controls))
        if lag.any():
            slopes, reach = _slopes(mesh, phase.states), 1e-9 * mesh.widths.min()
            for side in (fractions - reach, fractions + reach):
                states += lag * mesh.interpolate(slopes, fractions, mesh.interval_of(side)) / 2
            controls += lag * mesh.interpolate(_slopes(mesh, phase.controls), fractions)
        return states, controls

    def unresolved(self) -> Flags:
        """By interval."""
        mesh, found = self.phase.mesh, np.zeros(self.phase.mesh.intervals, dtype=bool)
        states = self.states / self.phase.sizes[self.phase.functions.y, None]
        largest = np.abs(states).max(axis=1, keepdims=True)
        states /= np.maximum(largest, NOISE * largest.max() + 1e-300)
        for n, k, support in mesh.groups():
            highest = states[:, support] @ to_legendre(n, n + 1, mesh.flipped)[-1]
            found[k] = np.abs(highest).max(axis=0) > UNRESOLVED
        return found & (mesh.points > 1)


def solved_on(
    result: Result, grids: dict[str, Grid], settings: Settings, free: bool = False
) -> Result | None:
    """The same optimum on other grids, and with controls that are `free` at every point."""
    search = Search(result.formulation, settings._replace(time_limit=None), Progress(False), 0.0)
    plan = warm_plan(result, "", grids)
    plan = plan.treated(knots={}) if free else plan
    found = search.run(replace(plan, scaling=result.nlp.layout.scaling))
    return found if found.converged else None


def on_finer_mesh(result: Result, coarse: dict[str, Flags], settings: Settings) -> Result | None:
    """With the `coarse` intervals halved. None if there are none, or that is not solved."""
    if not any(flags.any() for flags in coarse.values()) or 2 * result.points > settings.least_cap:
        return None
    grids = {
        name: split(result.grids[name], {k: [0.5] for k in np.flatnonzero(flags).tolist()})
        for name, flags in coarse.items()
    }
    return solved_on(result, result.grids | grids, settings)
