"""The optimality conditions of an NLP, and the matrix of their derivatives.

Variables and rows are treated alike, as the n + m *limits* with the values v = [x, c(x)]. Each
has a *side*: -1 or 1 if it is held on its lower or upper bound, and 0 if it is free. With the
rows' multipliers y and the Lagrangian's gradient g and Hessian W, a step solves

    [ W + Σ   Aᵀ ] [ dx ]     [ g where free, and Σ (x - bound) where held ]
    [ A      -Δ  ] [ dy ] = - [ c - bound where held, and 0 where free     ]

Σ is huge for a held variable and Δ for a free row, so one pattern serves every set of sides.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...support.arrays import Flags, Floats, Indices, Short, clip
from ...transcription.block import add_product
from ...transcription.nlp import NLP
from ..ipopt.callbacks import Run
from ..ipopt.caution import masses
from ..ipopt.stages import kkt_stages
from ..ldl import Factors, analyse, joined

# Σ of a fixed variable and Δ of a free row, against entries of about 1.
RIGID = 1e100
# Σ of a variable on a bound, and 1 / Δ of an inequality. As they give a little, held limits that
# repeat each other keep their multipliers, where the matrix would otherwise be singular.
FIRM = 1e10
# Δ of the equalities, if some repeat others.
GIVE = 1e-11
# The least pivot, relative to its column, and the size below which a column counts as zero.
PIVOT, NEGLIGIBLE = 1e-3, 1e-18
# Below this share of its phase, a variable's test is tightened in proportion, by up to a factor.
USUAL_MASS, TIGHTEST = 1e-2, 1e-3
EQUALITY, INEQUALITY, IDLE = range(3)


class Conditions:
    """For all NLPs with the patterns of this one. A `penalty` adds x'Rx / 2 to the objective.

    Attributes
    ----------
    equal
        The limits whose bounds are equal, which are always held.
    moving
        The variables that are not fixed, and do not merely follow as an integral does.
    kinds
        Each limit's. Only fixed variables enter an idle row, which can be checked but not held.
    weights
        Of each variable's slope, in the test of convergence.
    masses
        Each limit's share of its phase. A multiplier is this times a force.
    factored
        The sides for which the factors were found, if they are undamped and those of a minimum.
    lacks_rank
        Whether the last inertia showed that the held limits repeat each other.
    """

    def __init__(self, nlp: NLP, penalty: sparse.coo_array | None, patient: bool = True) -> None:
        self.n, self.size = nlp.n, nlp.n + nlp.m
        self.penalty = None if penalty is None else penalty.tocsr()
        self.rows, self.columns = nlp.jacobianstructure()
        everything = np.arange(self.size)
        self._of_hessian = nlp.hessianstructure()
        self._of_penalty = None if penalty is None else sparse.tril(penalty)
        self._constant = np.empty(0) if self._of_penalty is None else self._of_penalty.data
        key = "analysis", None if penalty is None else np.array(penalty.coords).tobytes()
        if key not in nlp.symbolic:
            nlp.symbolic[key] = analyse(self.size, *self._pattern(), *kkt_stages(nlp))
        self.factors = Factors(nlp.symbolic[key], patient)
        self.factored: Indices | None = None
        self.equal: Flags = np.concatenate([nlp.lb == nlp.ub, nlp.cl == nlp.cu])
        self.kinds, self.lacks_rank = np.where(self.equal, EQUALITY, INEQUALITY), False
        movable = ~self.equal[: self.n]
        self.kinds[self.n :][np.bincount(self.rows, movable[self.columns], nlp.m) == 0] = IDLE
        self._damped = np.concatenate([masses(nlp), np.zeros(nlp.m)])
        self.moving: Flags = (self._damped[: self.n] > 0) & movable
        self.masses = np.concatenate([self._damped[: self.n], np.ones(nlp.m)])
        for own in nlp.layout.phases.values():
            self.masses[own.integrals], self.masses[self.n + own.path] = 1.0, own.grid.mesh.shares
        self.weights = 1 / clip(self.masses[: self.n] / USUAL_MASS, TIGHTEST, 1.0)
        variables = everything < self.n
        self._if_free = np.where(variables, 0.0, -RIGID)
        self._if_held = np.where(
            variables, np.where(self.equal, RIGID, FIRM), np.where(self.equal, 0.0, -1 / FIRM)
        )
        self.diagonal, self._sides = self._if_free, everything
        phases = nlp.layout.formulation.phases
        slacks = [own.controls[phases[name].slack] for name, own in nlp.layout.phases.items()]
        self._slacks = np.concatenate(slacks, axis=None)
        eased = np.isin(self.columns, self._slacks) & (self.kinds[self.n + self.rows] == INEQUALITY)
        self._eased = self.n + self.rows[eased], self.columns[eased]

    def _pattern(self) -> tuple[Short, Short]:
        """The rows and the columns of the matrix's entries."""
        diagonal = np.arange(self.size)
        parts = [self._of_hessian, (self.n + self.rows, self.columns), (diagonal, diagonal)]
        return joined(parts + ([] if self._of_penalty is None else [self._of_penalty.coords]))

    def serves(self, nlp: NLP) -> bool:
        """Whether an NLP is the one that these were made for, or was moved from it."""
        return nlp.jacobianstructure()[0] is self.rows

    def let_equalities_give(self, give: float) -> None:
        """Set their Δ, which is otherwise 0."""
        self._if_held[self.n :][self.equal[self.n :]] = -give

    def slopes(self, nlp: NLP, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The Lagrangian's gradient, and the Jacobian's entries."""
        gradient, jacobian = nlp.gradient(x), nlp.jacobian(x)
        add_product(self.columns, self.rows, jacobian, y, gradient)
        if self.penalty is not None:
            gradient += self.penalty @ x
        return gradient, jacobian

    def factor(
        self, hessian: Floats, jacobian: Floats, sides: Indices, damping: float = 0.0
    ) -> bool:
        """Whether the matrix is that of a strict local minimum, with `damping` times the masses."""
        diagonal = np.where(sides, self._if_held, self._if_free)
        if damping:
            diagonal += damping * self._damped
        like_last = self.factors.ready and sides.tobytes() == self._sides.tobytes()
        minimum = self.factor_with(hessian, jacobian, diagonal, NEGLIGIBLE, like_last)
        self._sides = sides.copy()
        self.factored = self._sides if minimum and not damping else None
        return minimum

    def factor_with(
        self,
        hessian: Floats,
        jacobian: Floats,
        diagonal: Floats,
        negligible: float = NEGLIGIBLE,
        like_last: bool = False,
    ) -> bool:
        """The same for any diagonal [Σ, -Δ]."""
        self.diagonal, self.factored = diagonal, None
        values = np.concatenate([hessian, jacobian, diagonal, self._constant])
        inertia = self.factors.factor(values, PIVOT, negligible, like_last)
        if inertia is None and (broken := ~np.isfinite(values)).any():
            # A model may have no derivative at a fixed end, where none is needed.
            fixed, (rows, columns) = diagonal >= RIGID, self._pattern()
            values[broken & (fixed[rows] | fixed[columns])] = 0.0
            inertia = self.factors.factor(values, PIVOT, negligible)
        self.lacks_rank = inertia is not None and inertia.positive > self.n
        return inertia is not None and inertia.positive == self.n

    def own_curvature(self, hessian: Floats) -> Floats:
        """The diagonal of W, from its entries."""
        rows, columns = self._of_hessian
        return np.bincount(rows, hessian * (rows == columns), self.n).astype(float)

    def sides_of(
        self, values: Floats, multipliers: Floats, lower: Floats, upper: Floats
    ) -> Indices:
        """A limit is held if its force exceeds its slack, as at the end of a run of IPOPT."""
        force = multipliers / self.masses
        sides = (force > upper - values).astype(np.intp) - (force < lower - values)
        sides[self.equal] = 1
        sides[self.kinds == IDLE] = 0
        return sides

    def hold_idle_slacks(self, sides: Indices) -> None:
        """A slack has no curvature, so only a held row or its bound can determine it."""
        if len(self._slacks):
            rows, columns = self._eased
            eases = np.bincount(columns, sides[rows] != 0, self.n)[self._slacks]
            sides[self._slacks[eases == 0]] = -1

    def linearised(self, nlp: NLP, run: Run) -> tuple[Floats, Floats, Indices]:
        """The arguments of `factor` at the end of a run."""
        with np.errstate(all="ignore"):
            values = np.concatenate([run.x, nlp.constraints(run.x)])
            hessian, jacobian = nlp.hessian(run.x, run.multipliers, 1.0), nlp.jacobian(run.x)
        multipliers = np.concatenate([run.bound_multipliers, run.multipliers])
        return hessian, jacobian, self.sides_of(values, multipliers, *nlp.limits)
