"""Putting the running cost into the objective that IPOPT sees.

In the NLP an integral is a variable Q, tied to its quadrature by a row ρ = 0. IPOPT would start
with no curvature from the integrand, and its line search would count lowering Q alone as progress.
So it is given J + y ρ with y = -∂J/∂Q, which has the same optima. If J is linear in Q and nothing
else uses it, Q then drops out: it is fixed, and its row is zero and has no bounds.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...support.arrays import Floats, Indices, finite
from ...transcription.nlp import NLP


class RunningCost(NamedTuple):
    """The rows ρ with their weights y, and the variables and rows that drop out."""

    rows: Indices
    weights: Floats
    dropped_variables: Indices
    dropped_rows: Indices


def running_cost(nlp: NLP) -> RunningCost:
    ends, phases = nlp.layout.formulation.endpoints, nlp.layout.phases
    variables = np.concatenate([own.integrals for own in phases.values()])
    rows = np.concatenate([own.quadratures for own in phases.values()])
    if not len(rows):
        return RunningCost(rows, np.empty(0), variables, rows)
    with np.errstate(all="ignore"):  # A scaled row has the slope 1 in its scaled variable.
        weights = -finite(nlp.gradient(nlp.x0)[variables])
    unbounded = np.isinf(nlp.lb[variables]) & np.isinf(nlp.ub[variables])
    dropped = unbounded & ends.linear_integrals & (weights != 0)
    used = weights != 0
    return RunningCost(rows[used], weights[used], variables[dropped], rows[dropped])
