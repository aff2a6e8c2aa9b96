"""The optimality conditions, linearised at a solution (Pirnay, López-Negrete and Biegler, 2012).

If some fixed variables change by δ, the free ones and the multipliers change by

    [ W + Σ   Aᵀ ] [ dx ]     [ W δ ]
    [ A      -Δ  ] [ dy ] = - [ A δ ]

with the matrix of `newton.conditions`, factored once. The limits that are held stay held.
"""

from __future__ import annotations

import numpy as np

from ..analysis.arcs.reported import arcs_of
from ..analysis.result import Result
from ..errors import SensitivityError
from ..optimisers.ldl import FrontTooLarge
from ..optimisers.newton.conditions import GIVE, Conditions
from ..support.arrays import Flags, Floats, finite
from ..transcription.nlp import NLP
from ..transcription.regularisation import regularisation_matrix

# An optimum is isolated if it stays a minimum with this share of each variable's own curvature
# taken away, and this multiple of what the optimiser's last error adds to that curvature.
WEAKENED, NOISE_MARGIN = 1e-7, 30.0
# A held limit that moves by this share of the response has been forced to.
FORCED = 1e-5


def _refuse_singular_arcs(result: Result) -> None:
    for name in result.treatment.regularised:
        phase = result.phases[name]
        for label, arcs in arcs_of(phase, result.error).items():
            for arc in (arc for arc in arcs if arc.kind == "singular"):
                raise SensitivityError(
                    f"the optimum is not isolated: {label!r}{phase.functions.place} is singular "
                    f"from t = {arc.start:.6g} to {arc.end:.6g}, where the cost has no curvature "
                    "in it. Add a small cost on its square, or difference two solves."
                )


class Linearised:
    """`nlp` is the result's own, or a copy in which more variables are fixed."""

    def __init__(self, result: Result, nlp: NLP) -> None:
        _refuse_singular_arcs(result)
        self.result, self.nlp = result, nlp
        try:
            penalty = regularisation_matrix(nlp)
            self.conditions = conditions = Conditions(nlp, penalty)
            hessian, jacobian, self.sides = conditions.linearised(nlp, result.run)
            matrices = hessian, jacobian
            for give in (0.0, GIVE):
                conditions.let_equalities_give(give)
                if conditions.factor(*matrices, self.sides) and self._isolated(*matrices):
                    return
        except FrontTooLarge:
            raise SensitivityError(
                "an interval has too many unknowns to factor. Use fewer points in each."
            ) from None
        raise SensitivityError(
            "the optimum is not isolated: other controls or parameters do as well, to second "
            "order, so it has no derivative. Add a small cost on what the objective leaves open."
        )

    def _isolated(self, hessian: Floats, jacobian: Floats) -> bool:
        """Multipliers that are only noise give a flat direction a curvature, which a step removes.

        The matrix has been factored, and is so again afterwards.
        """
        conditions, nlp, run, n = self.conditions, self.nlp, self.result.run, self.nlp.n
        with np.errstate(all="ignore"):
            slopes = finite(conditions.slopes(nlp, run.x, run.multipliers)[0])
            right = np.append(-slopes * (self.sides[:n] == 0), np.zeros(nlp.m))
            multipliers = (run.multipliers + conditions.factors.solve(right)[n:]) * (
                self.sides[n:] != 0
            )
            own, polished = (
                conditions.own_curvature(finite(entries))
                for entries in (hessian, nlp.hessian(run.x, multipliers, 1.0))
            )
        weakened = conditions.diagonal.copy()
        weakened[:n] -= WEAKENED * np.abs(own) + NOISE_MARGIN * np.abs(polished - own)
        return conditions.factor_with(hessian, jacobian, weakened) and conditions.factor(
            hessian, jacobian, self.sides
        )

    def pull(self, nlp: NLP, y: Floats, x: Floats, change: Floats) -> tuple[Floats, Floats]:
        """W δ and A δ, for an NLP at x with the multipliers y."""
        (moved,) = change.nonzero()
        with np.errstate(all="ignore"):
            matrices = nlp.hessian_matrix(x, y), nlp.jacobian_matrix(x)
        hessian, jacobian = (matrix.tocsc()[:, moved] @ change[moved] for matrix in matrices)
        return hessian, jacobian

    def response(self, hessian: Floats, jacobian: Floats) -> Floats:
        """dx of the free variables, from W δ and A δ."""
        n, conditions = self.nlp.n, self.conditions
        used: Flags = np.append(self.sides[:n] == 0, self.sides[n:] != 0)
        right = np.where(used, -np.append(hessian, jacobian), 0.0)
        if not np.isfinite(right).all():
            raise SensitivityError("the model has no finite derivative by that value here.")
        step = conditions.factors.solve(right)
        yielded = np.where(used[n:], conditions.diagonal[n:] * step[n:], 0.0)
        forced = np.abs(np.append(step[:n][~used[:n]], yielded)).max()
        if not forced <= FORCED * max(np.abs(step[:n]).max(), np.abs(right[n:]).max()):
            raise SensitivityError(
                "the solution has no derivative there: the limits and end conditions that it holds "
                "leave it no way to follow such a change."
            )
        return np.where(used[:n], step[:n], 0.0)
