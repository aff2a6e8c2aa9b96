"""The Newton step that a converged run has left undone.

An optimiser stops when its scaled residuals are small, which a poor scaling can make them anywhere.
Newton's step is the same in any scaling (Deuflhard, 2004), and so shows what is really left.

It is the predictor step of an interior-point method, which aims at complementarity. Each limit acts
as a spring of the stiffness multiplier / slack, so none has to be called active or inactive.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from scipy import sparse

from ...support.arrays import Floats, finite
from ...transcription.nlp import NLP
from ..ipopt.callbacks import Remainder, Run
from .conditions import FIRM, GIVE, IDLE, RIGID, Conditions

# If the optimum is not isolated, these shares of each variable's own curvature are added in turn,
# as in Marquardt's method, until the matrix is that of a minimum.
RIDGES = (0.0, 1e-9, 1e-6, 1e-3, 1.0)


def _springs(values: Floats, multipliers: Floats, lower: Floats, upper: Floats) -> Floats:
    """Each limit's stiffness, and the force with which it is drawn to the bound that it pushes."""
    upwards = multipliers > 0
    gaps = np.where(upwards, upper, lower) - values
    slack, force = np.maximum(np.where(upwards, gaps, -gaps), 0.0), np.abs(multipliers)
    near = np.where(force > 0, np.minimum(force / slack, FIRM), 0.0)
    # A run keeps only the difference of a limit's two multipliers. The barrier gives the other.
    products = (force * slack)[(lower < upper) & (force > 0) & (slack < np.inf)]
    barrier = np.median(products) if len(products) else 0.0
    far = np.minimum(finite(barrier / (np.where(upwards, lower, upper) - values) ** 2), FIRM)
    return np.array([near + far, np.where(slack < np.inf, finite(near * gaps), multipliers)])


def _undetermined(conditions: Conditions, nlp: NLP) -> Floats:
    """The masses of the variables that the dynamics leave open. Any flat direction moves one."""
    masses = conditions.masses[: nlp.n] * conditions.moving
    for own in nlp.layout.phases.values():
        masses[own.states[:, 1:]] = 0.0
    return masses


def remainder(nlp: NLP, run: Run, penalty: sparse.coo_array | None) -> Remainder:
    """Its step is zero without second derivatives, or if the matrix cannot be factored."""
    with np.errstate(all="ignore"):
        gradient, jacobian = nlp.gradient(run.x), nlp.jacobian(run.x)
        gradient += 0.0 if penalty is None else penalty @ run.x
        step = np.zeros(nlp.n)
        with suppress(MemoryError):
            step = _step(Conditions(nlp, penalty), nlp, run) if run.exact else step
    return Remainder(step, gradient, nlp.constraints(run.x), jacobian)


def _step(conditions: Conditions, nlp: NLP, run: Run) -> Floats:
    n, (lower, upper), equal = nlp.n, nlp.limits, conditions.equal
    values = np.concatenate([run.x, nlp.constraints(run.x)])
    stiffness, pull = _springs(
        values, np.concatenate([run.bound_multipliers, run.multipliers]), lower, upper
    )
    slopes, jacobian = conditions.slopes(nlp, run.x, run.multipliers)
    hessian = nlp.hessian(run.x, run.multipliers, 1.0)
    diagonal = np.concatenate([stiffness[:n], -np.minimum(1 / stiffness[n:], RIGID)])
    right = np.concatenate([pull[:n] - slopes - run.bound_multipliers, -pull[n:] * diagonal[n:]])
    diagonal[:n][equal[:n]], right[equal] = RIGID, (lower - values)[equal]
    idle = conditions.kinds == IDLE
    diagonal[idle], right[idle] = -RIGID, 0.0
    own = np.abs(conditions.own_curvature(finite(hessian)))
    own = np.where(own > 0, own, _undetermined(conditions, nlp))
    for ridge in RIDGES:
        diagonal[n:][(equal & ~idle)[n:]] = -GIVE * bool(ridge)
        ridged = diagonal + np.append(ridge * own, np.zeros(nlp.m))
        if conditions.factor_with(hessian, jacobian, ridged, negligible=0.0):
            break
    if not conditions.factors.ready:
        return np.zeros(n)
    return finite(conditions.factors.solve(finite(right))[:n])
