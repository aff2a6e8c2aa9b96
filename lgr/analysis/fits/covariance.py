"""The covariance of parameters that were fitted to data.

After Betts (2010): with R the weighted residuals' Jacobian and A that of the active constraints,
it is the parameters' block of the inverse of [[RᵀR, Aᵀ], [A, 0]].
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...optimisers.ipopt.stages import kkt_stages
from ...optimisers.ldl import Factors, analyse
from ...support.arrays import Flags, Floats, Indices, flags
from ...transcription.grid import NONE
from ...transcription.samples import SampleBlock
from ..iterate import Iterate

# Each variable is held in place by a share of the data's curvature in it, and a far smaller share
# of the largest, which is for a move by its own magnitude. Both are just above rounding.
OWN_PRIOR, COMMON_PRIOR = 1e-14, 1e-19
# A variance that changes by this share under priors a hundred times stronger is not the data's.
UNDETERMINED = 0.3
# The active constraints give this much, since some may repeat others.
GIVE = 1e-26
# A scaled variable or row this near to its bound is held by it.
ACTIVE = 1e-7


class Uncertainty(NamedTuple):
    """Of the free parameters' components. What the data do not fix has no finite variance."""

    covariance: Floats
    undetermined: Flags


def _active_constraints(result: Iterate, parameters: Indices) -> tuple[Flags, Flags]:
    """The variables that can move, and the rows that hold them. As in curve_fit, parameters can."""
    nlp, x = result.nlp, result.run.x
    values = nlp.constraints(x)
    rows = np.minimum(values - nlp.cl, nlp.cu - values) < ACTIVE
    free = (nlp.lb < nlp.ub) & (
        (np.minimum(x - nlp.lb, nlp.ub - x) > ACTIVE)
        | (np.abs(result.run.bound_multipliers) < 1e-5)
    )
    free[parameters] = True
    entries = nlp.jacobianstructure()
    in_events = flags(nlp.n, entries[1][flags(nlp.m, nlp.layout.events)[entries[0]]])
    for own in nlp.layout.phases.values():  # An integral that nothing bounds only follows.
        follows = (free[own.integrals]) & ~in_events[own.integrals]
        free[own.integrals[follows]], rows[own.quadratures[follows]] = False, False
    return free, rows


def _information(result: Iterate, freedom: int) -> sparse.csr_array:
    """RᵀR. Data without a sigma share one, which is estimated from their residuals."""
    nlp, parts = result.nlp, {True: [], False: []}  # type: ignore[var-annotated]
    nlp.visit(result.run.x)
    squares, counts = 0.0, {True: 0, False: 0}
    for block in nlp.blocks:
        if isinstance(block, SampleBlock):
            given, weights = block.fit.data.sigma is not None, block.fit.weights
            values, rows, columns = block.residual_entries(block.fit.evaluator)
            parts[given].append(sparse.coo_array((values, (rows, columns)), (weights.size, nlp.n)))
            counts[given] += int(np.count_nonzero(weights))
            squares += 0.0 if given else float(block.evaluator.values(block.x).sum())
    spare = counts[False] * (1 - freedom / sum(counts.values()))
    variance = max(squares, 1e-200) / spare if spare > 0 else np.inf
    jacobian = sparse.vstack(
        [*parts[True], *(own / np.sqrt(variance) for own in parts[False])]
    ).tocsr()
    return (jacobian.T @ jacobian).tocsr()


def uncertainty(result: Iterate) -> Uncertainty:
    nlp, numbers = result.nlp, result.nlp.layout.parameters
    parameters = numbers[numbers != NONE]
    free, rows = _active_constraints(result, parameters)
    constraints = nlp.jacobian_matrix(result.run.x).tocsr()[rows][:, free].tocoo()
    m, n = constraints.shape
    information = sparse.tril(_information(result, n - m)[free][:, free])
    largest, places = abs(information).max(), (free.cumsum() - 1)[parameters]
    entries = information.coords, (n + constraints.row, constraints.col), [np.arange(n + m)] * 2
    stages = kkt_stages(nlp)[:, np.append(free, rows)]
    factors = Factors(analyse(n + m, *np.hstack(entries), *stages))

    def inverse(strength: float) -> Floats:
        priors = strength * (OWN_PRIOR * information.diagonal() / largest + COMMON_PRIOR)
        values = information.data / largest, constraints.data, priors, np.full(m, -GIVE)
        if factors.factor(np.concatenate(values), negligible=0.0) is None:
            raise RuntimeError
        return np.array([factors.solve(flags(n + m, [i]))[places] for i in places]) / largest

    try:
        if not 0 < largest < np.inf:
            raise RuntimeError
        covariance, held = inverse(1.0), inverse(100.0)
        loose = ~(np.abs(np.diag(covariance - held)) <= UNDETERMINED * np.diag(covariance))
    except RuntimeError:  # The matrix is singular.
        covariance, loose = np.zeros((len(places), len(places))), np.ones(len(places), dtype=bool)
    sizes = result.nlp.variable_scale[parameters]
    covariance = (covariance + covariance.T) / 2 * np.outer(sizes, sizes)
    covariance[loose], covariance[:, loose] = np.inf, np.inf
    return Uncertainty(covariance, loose)
