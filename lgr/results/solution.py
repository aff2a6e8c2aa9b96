"""The result of a solve."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from ..definition.problem import Problem
from ..errors import listing
from ..mesh import Mesh
from ..support.arrays import Floats
from .deferred import Deferring
from .phase import PhaseSolution
from .status import Status
from .text import as_html, summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .report import Report


class Record:
    """Fields by attribute or by `["name"]`."""

    def __getitem__(self, name: str) -> Any:
        if name not in self.keys():
            raise KeyError(name)
        return getattr(self, name)

    def keys(self) -> Any:
        return self.__dataclass_fields__.keys()  # type: ignore[attr-defined]


@dataclass(frozen=True)
class Timings(Record):
    """Seconds. `solver` is the optimiser's own time, and `setup` all that is outside its runs."""

    total: float
    setup: float
    functions: float
    derivatives: float
    solver: float

    def within(self, total: float) -> Timings:
        """As part of a longer search, the rest of which counts as setup."""
        return replace(self, total=total, setup=self.setup + total - self.total)


@dataclass(frozen=True)
class Pass(Record, Deferring):
    """One run on one mesh. `action` says why it was made, and `meshes` is by phase."""

    action: str
    meshes: dict[str, Mesh]
    points: int
    status: Status
    iterations: int
    objective: float
    error: float
    seconds: float
    #: "ldl" for our own factorisation, and otherwise IPOPT's name for the solver.
    linear_solver: str
    #: "ipopt", or "newton" if a few Newton steps passed IPOPT's test in its place.
    method: str = "ipopt"


@dataclass(frozen=True)
class Optimum(Record):
    """A local optimum, and how many of the `starts` reached it."""

    objective: float
    starts: int


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Deferring):
    """What `solve` found, in the user's units.

    `success` is true only if IPOPT converged, the result passed the tests of optimality and,
    when refining, the estimated `error` is within the tolerance. Multipliers are those of
    objective + multiplier * constraint. `methods` gives each function's derivative method.
    """

    status: Status
    message: str
    objective: float
    error: float
    phases: dict[str, PhaseSolution]
    parameters: dict[str, Any]
    sensitivities: dict[str, Any]
    event_multipliers: dict[str, Any]
    history: list[Pass]
    timings: Timings
    methods: dict[str, str]
    name: str
    tolerance: float
    #: An estimate of the true optimum less `objective`.
    objective_error: float = field(default_factory=lambda: math.nan, kw_only=True)
    #: With several starts, the distinct optima that they found, the best first.
    optima: list[Optimum] = field(default_factory=list, kw_only=True)
    #: After a fit to data: by free parameter, and between their components in order.
    standard_errors: dict[str, Any] = field(default_factory=dict, kw_only=True)
    covariance: Floats = field(default_factory=lambda: np.empty((0, 0)), kw_only=True)
    #: The part of `objective` that soft constraints cost, and how far each soft event is broken.
    penalty: float = field(default_factory=float, kw_only=True)
    violations: dict[str, Any] = field(default_factory=dict, kw_only=True)
    #: With integer controls, the optimum of the relaxation. It bounds the objective locally.
    relaxed_objective: float = field(default_factory=lambda: math.nan, kw_only=True)
    #: If the problem was solved as another, with slacks or more phases: the solution of that one.
    restated: list[Solution] = field(default_factory=list, kw_only=True)
    #: Gives the problem that was solved. It is neither pickled nor saved.
    source: Callable[[], Problem] | None = field(default=None, kw_only=True)

    @property
    def success(self) -> bool:
        return self.status == Status.SOLVED

    @property
    def iterations(self) -> int:
        """Over all meshes."""
        return sum(record.iterations for record in self.history)

    @property
    def phase(self) -> PhaseSolution:
        """The only phase."""
        if not self.phases:
            raise ValueError(f"this solution has no trajectory. {self.message}")
        if len(self.phases) != 1:
            raise ValueError(
                f"this solution has the phases {listing(self.phases)}: use solution.phases[name]."
            )
        return next(iter(self.phases.values()))

    def verify(self, problem: Problem | None = None, *, tolerance: float | None = None) -> Report:
        """Integrate the dynamics under the solved control, and compare.

        A loaded solution needs its `problem`. The report is `ok` if the drift within each
        interval and the constraints' violations are within `tolerance`, by default 100 times
        that of the solve, and the Hamiltonian and the costates are those of an optimum.
        """
        from ..verification.verify import verify

        if problem is None:
            if self.source is None:
                raise ValueError("a loaded solution holds no code: call solution.verify(problem).")
            problem = self.source()
        return verify(self, problem, tolerance)

    def plot(
        self, names: Sequence[str] | None = None, *, costates: bool = True, show: bool = True
    ) -> Figure:
        """Draw the variables, outputs, data and costates, or those of `names`, across all phases.

        With `show` the figure belongs to pyplot, and opens in a window if there is a screen.
        """
        from . import plot

        return plot.displayed(plot.trajectories(self, names, costates, show), show)

    def plot_mesh(self, *, show: bool = True) -> Figure:
        """Draw each pass's mesh and error."""
        from . import plot

        return plot.displayed(plot.mesh_history(self, show), show)

    def save(self, path: str | PathLike[str]) -> None:
        """Write one `.npz` file, at exactly this path, which `lgr.load` reads."""
        from .files import save

        save(self, path)

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write the trajectory, a row for each time of each phase."""
        from .files import write_atomically
        from .table import as_csv

        write_atomically(path, as_csv(self))

    def to_dataframe(self) -> Any:
        """The table of `to_csv` as a `pandas.DataFrame`."""
        from .table import as_dataframe

        return as_dataframe(self)

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "source": None}

    def __repr__(self) -> str:
        return summary(self)

    def _repr_html_(self) -> str:
        return as_html(self)
