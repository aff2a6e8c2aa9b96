"""The branches of a set of the user's functions, and its smooth stand-ins."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from hyperarray import Evaluator, Method, Model
from hyperarray.backend import Piecewise, Switch, quoted

from ...support.arrays import Flags, Floats, Indices, finite
from ..outputs import nudged

#: The stand-ins of `Piecewise`, and the arguments of the switches in the frozen one.
Form = Literal["frozen", "rounded", "arguments"]

# An argument's size is its change for this share of the inputs' sizes, over that share.
PROBE = 1e-2


def cells(switches: Sequence[Switch], values: Floats) -> Floats:
    """The thresholds below and above each of the values (switches, P), as (2, switches, P)."""
    found = [switch.cell(row) for switch, row in zip(switches, values, strict=True)]
    return np.reshape(found, (len(switches), 2, values.shape[1])).swapaxes(0, 1)


def middle(cell: Floats) -> Floats:
    """A value well inside each cell (2, ...)."""
    below, above = cell
    with np.errstate(invalid="ignore"):
        beyond = np.where(np.isfinite(below), below + np.abs(below) + 1, above - np.abs(above) - 1)
        return np.where(np.isfinite(below + above), (below + above) / 2, beyond)


class Branching:
    """A model's switches and cones.

    An *anchor* is a value of a switch's argument that stands for its whole cell, and NaN stands
    for a switch that is left to decide for itself. Arrays of them have a row for each switch.
    """

    def __init__(self, model: Model, bounds: Floats, method: Method) -> None:
        self.model, self.bounds, self.method = model, bounds, method
        self.piecewise = Piecewise(model, bounds)
        self.switches, self.cones = self.piecewise.switches, len(self.piecewise.cones)
        self.count = len(self.switches)
        self._models: dict[tuple[Form, tuple[int, ...]], Model] = {}
        self._evaluators: dict[tuple[int, tuple[int, ...]], Evaluator] = {}

    def using(self, inputs: Iterable[int]) -> Flags:
        """Whether each switch depends on any of some inputs."""
        rows = {i % self.bounds.shape[1] for i in inputs}
        return np.array([not switch.inputs.isdisjoint(rows) for switch in self.switches], bool)

    def place(self, switch: int) -> str:
        """The user's line, to end a sentence."""
        return quoted(self.switches[switch].site) or f" in {self.model.name}"

    def arguments(self, x: Floats) -> Floats:
        return self.piecewise.measures(x)[: self.count]

    def cells(self, values: Floats) -> Floats:
        return cells(self.switches, values)

    def anchors(self, values: Floats) -> Floats:
        """The same for all values in a cell."""
        return np.where(np.isnan(values), np.nan, middle(self.cells(values)))

    def cell_bounds(self, anchors: Floats) -> Floats:
        """Bounds (2, switches, P) that keep to the anchors' cells, if nothing else does."""
        if not self.count:
            return np.empty((2, *anchors.shape))
        below, above = self.cells(anchors)
        least, most = np.reshape([s.reach for s in self.switches], (-1, 2)).T[..., None]
        live = np.isnan(anchors)
        below[live | (below <= least)], above[live | (above >= most)] = -np.inf, np.inf
        return np.array([below, above])

    def sizes(self, x: Floats, input_sizes: Floats) -> Floats:
        """The typical size near x of each switch's argument, and then of each cone's length."""
        measures, x = self.piecewise.measures, x[:, np.linspace(0, x.shape[1] - 1, 32).astype(int)]
        values = measures(x)
        with np.errstate(all="ignore"):
            change = np.abs(measures(nudged(x, PROBE * input_sizes, self.bounds)) - values) / PROBE
        sizes = np.quantile(np.nan_to_num(change, posinf=0), 0.75, axis=1)
        largest = np.abs(finite(values)).max(axis=1)
        return np.where(sizes > 0, sizes, np.where(largest > 0, largest, 1.0))

    def stand_in(self, form: Form, outputs: Iterable[int] | None = None) -> Model:
        """After the model's own inputs it takes a row for each switch and each cone."""
        rows = tuple(range(self.model.outputs) if outputs is None else outputs)
        if (form, rows) not in self._models:
            pieces = self.piecewise
            self._models[form, rows] = (
                pieces.frozen((), arguments=True)
                if form == "arguments"
                else (pieces.frozen if form == "frozen" else pieces.rounded)(rows)
            )
        return self._models[form, rows]

    def evaluator(self, model: Model, also: Iterable[int] = ()) -> Evaluator:
        """For a model that lives as long as this object, varied by further inputs `also`."""
        varied = tuple(sorted({*model.varied, *(i % self.bounds.shape[1] for i in also)}))
        if (id(model), varied) not in self._evaluators:
            own = model if varied == model.varied else model.varying(varied)
            self._evaluators[id(model), varied] = self.method.prepare(own)
        return self._evaluators[id(model), varied]


class Thrust(NamedTuple):
    """A cone that is the length of some controls, each times a factor. All may be zero."""

    #: Its place among the measures and the settings, after the switches.
    row: int
    controls: Indices
    factors: Floats

    def lengths(self, controls: Floats) -> Floats:
        return np.asarray(np.linalg.norm(self.factors[:, None] * controls[self.controls], axis=0))


def thrusts_of(branching: Branching, controls: slice, outputs: Iterable[int]) -> list[Thrust]:
    """Those on which some outputs depend."""
    structure, (lower, upper), found = branching.piecewise.structure, branching.bounds, []
    used = branching.piecewise.nodes_of(outputs) if structure.cones else set()
    for row, cone in enumerate(structure.cones, start=branching.count):
        axes = structure.axes_of(cone) if cone in used else {}
        if axes and all(
            controls.start <= i < controls.stop and lower[i] <= 0 <= upper[i] for i in axes
        ):
            found.append(
                Thrust(row, np.array(list(axes)) - controls.start, np.array([*axes.values()]))
            )
    return found
