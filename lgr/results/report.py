"""What `Solution.verify` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..support.arrays import Floats
from .text import printable


class Finding(NamedTuple):
    """The worst case of one kind, relative to the size of the quantity."""

    size: float = 0.0
    what: str = ""

    def __str__(self) -> str:
        return f"{self.size:.1e}  {self.what}" if self.size else "0"


@dataclass(frozen=True)
class Report:
    """A solution against an integration of its dynamics under its control.

    Attributes
    ----------
    ok
        Whether the interval drift and the constraints are within `tolerance`, and the solution
        is `optimal`.
    optimal
        Whether the Hamiltonian is continuous and the costates are of a finite size.
    findings
        Each figure below with the name and the time of its worst case.
    interval_drifts
        By phase, the drift within each interval of the mesh.
    """

    ok: bool
    tolerance: float
    findings: dict[str, Finding]
    interval_drifts: dict[str, Floats]
    optimal: bool = True

    @property
    def drift(self) -> float:
        """From the start of each phase. It does not count for `ok`: unstable dynamics drift."""
        return self.findings["drift"].size

    @property
    def interval_drift(self) -> float:
        """Restarting from the solution in each interval."""
        return self.findings["interval drift"].size

    @property
    def violation(self) -> float:
        """Of bounds and path constraints between the points, and of the end conditions."""
        return self.findings["violation"].size

    @property
    def hamiltonian_variation(self) -> float:
        """In the phases that do not depend on time, and NaN if there is none."""
        return self.findings.get("Hamiltonian variation", Finding(np.nan)).size

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        title = f"Verification {'passed' if self.ok else 'FAILED'} (limit {self.tolerance:.0e})"
        lines = (f"  {name:22} {finding}" for name, finding in self.findings.items())
        doubt = ["The Hamiltonian or a costate shows that this is no optimum."] * (not self.optimal)
        return printable("\n".join([title, *lines, *doubt]))
