"""The first solves on ASSET: its scheme of order 7, refined from 10 segments to 1e-6."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from asset_asrl import OptimalControl, VectorFunctions

from .statements import STATEMENTS, Statement


def _phase(own: Statement) -> Any:
    """Its columns are the states, the cost so far if there is one, the time and the controls."""
    size, summed = len(own.initial), int(own.rest is not None)
    arguments = OptimalControl.ODEArguments(size + summed, own.controls)
    x, u = arguments.XVec().tolist()[:size], [arguments.UVar(i) for i in range(own.controls)]
    rates = own.rates(VectorFunctions, arguments.TVar(), x, u)
    rates += [own.effort(u)] if summed else []
    ode = OptimalControl.ODEBase(VectorFunctions.stack(rates), size + summed, own.controls)
    ends, controls = own.guesses()
    start = [*own.initial, *[0.0] * summed, 0.0]
    finish = [*ends, *[0.0] * summed, own.duration]
    guess = np.linspace(start + [controls[0]] * len(u), finish + [controls[1]] * len(u), 50)
    phase, fixed = ode.phase("LGL7", list(guess), 10), np.flatnonzero(~np.isnan(own.final)).tolist()
    phase.addBoundaryValue("First", range(len(start)), start)
    phase.addBoundaryValue(
        "Last", [*fixed, len(start) - 1], [*(own.final[i] for i in fixed), own.duration]
    )
    bounds = own.bounds | {len(start) + i: own.limits for i in range(own.controls)}
    for column, (lower, upper) in bounds.items():
        phase.addLUVarBound("Path", column, float(lower), float(upper))
    if summed:
        phase.addValueObjective("Last", size, 1.0)
    else:
        radius, speed = VectorFunctions.Arguments(2).tolist()
        phase.addEqualCon("Last", speed - 1 / VectorFunctions.sqrt(radius), [0, 3])
        phase.addValueObjective("Last", 0, -1.0)
    return phase


def _solve(own: Statement) -> float:
    phase = _phase(own)
    phase.setThreads(1, 1)
    phase.setAdaptiveMesh(True)
    phase.setMeshTol(1e-6)
    phase.PrintMeshInfo = False
    phase.optimizer.set_PrintLevel(3)
    for test in ("KKTtol", "EContol", "IContol", "Bartol"):
        setattr(phase.optimizer, test, 1e-8)
    phase.optimize()
    return float(phase.optimizer.LastObjVal)


def first(name: str) -> Callable[[], float]:
    return partial(_solve, STATEMENTS[name])
