"""The window's problem, linearised at its solution: the covariance and the next arrival cost.

The unknowns θ = (ξ, w) have the unit normal distribution, and determine all else through the
equations. So the residuals are v ≈ v* + J (θ - θ*), and the covariance of θ is (I + JᵀJ)⁻¹. The
same with the first step alone is a step of the square-root Kalman filter, whose result is the next
window's prior (Kühl, Diehl, Kraus, Schlöder and Bock, 2011). No sample is counted twice.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse.linalg import splu

from ..analysis.result import Result
from ..definition.unknowns import equation_name
from ..support.arrays import Floats, Indices
from .window import DEVIATION, DISTURBANCE, RESIDUAL, SAMPLE, Model


class Normal(NamedTuple):
    """A distribution whose covariance is root rootᵀ."""

    mean: Floats
    root: Floats


class Linearised:
    """Raises RuntimeError if the equations are singular or not finite there."""

    def __init__(self, result: Result, model: Model, steps: int) -> None:
        (phase,), nlp = result.phases.values(), result.nlp
        own, functions, mesh = phase.layout, phase.functions, phase.mesh
        parameters = functions.parameters.split(nlp.layout.parameters)
        estimated = np.concatenate([[], *(np.ravel(parameters[n]) for n in model.estimated.sizes)])
        nodes = mesh.starts[np.searchsorted(mesh.breaks, (np.arange(steps) + 1 - 1e-9) / steps)]

        def by_step(name: str) -> Indices:
            return own.controls[functions.controls.rows.get(name, slice(0))][:, nodes - 1].T

        #: The numbers of the variables: z and v by step, and θ with the first step's in front.
        self.z = np.hstack([own.states[:, nodes].T, np.tile(estimated, (steps, 1))]).astype(np.intp)
        self.v, self.theta = (
            by_step(RESIDUAL),
            np.append(parameters[DEVIATION], by_step(DISTURBANCE)),
        )
        self.first = model.count + by_step(DISTURBANCE).shape[1]
        algebraic = [functions.path.rows[equation_name(name)] for name in model.phase.algebraic]
        equations = [
            own.defects,
            own.path[functions.path.rows[SAMPLE], nodes - 1],
            nlp.layout.events,
        ]
        rows = np.concatenate([*equations, *(own.path[k] for k in algebraic)], axis=None)
        following = (
            own.states,
            own.controls[functions.algebraic],
            self.v,
            self.z[0, len(own.states) :],
        )
        dependent = np.concatenate(following, axis=None)
        jacobian, scale = nlp.jacobian_matrix(result.run.x).tocsr()[rows], nlp.variable_scale
        right = np.c_[jacobian[:, self.theta].toarray(), nlp.constraints(result.run.x)[rows]]
        if not (np.isfinite(jacobian.data).all() and np.isfinite(right).all()):
            raise RuntimeError("the model is not finite")
        changes = np.zeros((nlp.n, right.shape[1]))
        changes[dependent] = (
            -splu(jacobian[:, dependent].tocsc()).solve(right) * scale[dependent, None]
        )
        #: The variables, moved onto the equations, and their derivatives by θ.
        self.values, self.slopes = (
            result.variables + changes[:, -1],
            changes[:, :-1] / scale[self.theta],
        )

    def _posterior(self, z: Indices, v: Indices, count: int) -> Normal:
        """Of some variables z, given some residuals v, which depend on the first so many of θ."""
        theta, jacobian = self.values[self.theta[:count]], self.slopes[v, :count]
        q, r = np.linalg.qr(np.vstack([np.eye(count), jacobian]))
        root = solve_triangular(r, self.slopes[z, :count].T, trans="T", check_finite=False).T
        mean = self.values[z] - root @ (q.T @ np.append(theta, self.values[v]))
        return Normal(mean, np.linalg.qr(root.T)[1].T)

    def after_first_step(self) -> Normal:
        return self._posterior(self.z[0], self.v[0], self.first)

    def at_end(self) -> Normal:
        """Its mean is that of a Gauss-Newton step, which knows of no bound."""
        return self._posterior(self.z[-1], self.v.ravel(), len(self.theta))
