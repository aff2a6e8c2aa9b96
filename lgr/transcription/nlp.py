"""The sparse nonlinear program, with cyipopt's callbacks."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array

from ..formulation.endpoints import ENDS
from ..formulation.scaling.sizes import NOISE
from ..support.arrays import Floats, Indices, clip, finite
from ..support.copies import altered
from .batch import batched
from .block import Block, Entries, add_product, merge
from .equations import PhaseBlock, endpoint_blocks, linear_terms, side_blocks
from .layout import Layout
from .samples import sample_blocks

# The size of the scaled objective's gradient. At 1, the barrier terms of a mesh's many bounds
# would outweigh it in the early iterations.
OBJECTIVE_WEIGHT = 8.0


class NLP:
    """Minimise `objective(x)` for lb <= x <= ub and cl <= `constraints(x)` <= cu.

    Everything is scaled. In the user's units the variables are `x * variable_scale`, the
    rows `constraints(x) * constraint_scale` and the objective `objective(x) *
    objective_scale`, where the last factor is negative for a problem that maximises.
    Each pattern is fixed, and holds each of its entries once.
    """

    def __init__(
        self, layout: Layout, clip_inputs: bool = False, *, confined: bool = False
    ) -> None:
        """`confined` is another name for `clip_inputs`."""
        #: Whether the user's functions get x clipped to its bounds.
        self.clip_inputs = clip_inputs or confined
        #: The optimisers keep here what they work out from the patterns alone.
        self.symbolic: dict[Hashable, Any] = {}
        self.layout, formulation = layout, layout.formulation
        self.n, self.m = int(layout.variables.count), int(layout.rows.count)
        lower, upper, self.variable_scale, start = layout.variables.arrays()
        self.lb, self.ub, start = (own / self.variable_scale for own in (lower, upper, start))
        lower, upper, self.constraint_scale, _ = layout.rows.arrays()
        self.cl, self.cu = lower / self.constraint_scale, upper / self.constraint_scale
        sign = -1.0 if formulation.problem.maximize else 1.0
        self.objective_scale = sign * float(layout.scaling.end_outputs[0]) / OBJECTIVE_WEIGHT
        row_sizes = np.append(self.constraint_scale, self.objective_scale)
        self.phase_blocks = {
            n: PhaseBlock(p, layout, row_sizes) for n, p in formulation.phases.items()
        }
        #: By phase, and under ENDS, the blocks of its functions. The first has their main rows.
        self.blocks_of: dict[str, list[Block]] = {
            name: [
                block,
                *side_blocks(block.phase, layout, row_sizes),
                *sample_blocks(block.phase, layout, row_sizes),
            ]
            for name, block in self.phase_blocks.items()
        }
        self.blocks_of[ENDS] = list(endpoint_blocks(layout, row_sizes))
        self.blocks = [block for blocks in self.blocks_of.values() for block in blocks]
        self._set_up_jacobian(row_sizes)
        self._batches = batched(self.blocks)
        self._point, self._results = b"", dict[str, Floats]()
        self.x0 = self.with_integrals(clip(start, self.lb, self.ub))

    @property
    def confined(self) -> bool:
        return self.clip_inputs

    @confined.setter
    def confined(self, value: bool) -> None:
        self.clip_inputs = value

    def _set_up_jacobian(self, row_sizes: Floats) -> None:
        """The objective's gradient is found as a last row of the Jacobian."""
        rows, columns, values = linear_terms(self.layout)
        values = values * self.variable_scale[columns] / row_sizes[rows]
        self._linear = rows.astype(np.uint32), columns.astype(np.uint32), values
        linear = Entries(rows, columns, np.ones(len(rows), dtype=bool))
        rows, columns, places = merge(
            [linear, *(b.jacobian_entries() for b in self.blocks)], self.n
        )
        self._linear_places = places[0]
        for block, own in zip(self.blocks, places[1:], strict=True):
            block.place_jacobian(own)
        self._count = count = int(np.searchsorted(rows, self.m))
        self._jacobian_structure = rows[:count], columns[:count]
        self._gradient_columns = columns[count:]

    @cached_property
    def _constant(self) -> Floats:
        """The Jacobian's entries that no variable changes."""
        constant = np.zeros(self._count + len(self._gradient_columns) + 1)
        constant[self._linear_places] = self._linear[2]
        for block in self.blocks:
            block.add_steady(constant)
        return constant

    def moved(
        self, layout: Layout, lb: Floats, ub: Floats, x0: Floats, rows: Floats | None = None
    ) -> NLP:
        """A copy for a layout that differs in its fixed values alone. The patterns are shared.

        `rows` are the bounds of the constraints, (2, m), if they change.
        """
        _ = self.hessianstructure(), self.quantities
        blocks = {name: [b.moved(layout) for b in own] for name, own in self.blocks_of.items()}
        every = [block for own in blocks.values() for block in own]
        same = layout.parameter_values is self.layout.parameter_values and all(
            own is self.layout.phases[name] and not layout.formulation.phases[name].signals.count
            for name, own in layout.phases.items()
        )
        return altered(
            self,
            *([] if same else ["_constant"]),
            layout=layout,
            lb=lb,
            ub=ub,
            cl=self.cl if rows is None else rows[0],
            cu=self.cu if rows is None else rows[1],
            _domain=(lb, ub),
            x0=np.minimum(np.maximum(x0, lb), ub),
            blocks_of=blocks,
            blocks=every,
            _batches=batched(every),
            phase_blocks={name: blocks[name][0] for name in layout.phases},
            _point=b"",
        )

    @property
    def limits(self) -> tuple[Floats, Floats]:
        """The lower and the upper bounds of the variables and then the rows."""
        return np.concatenate([self.lb, self.cl]), np.concatenate([self.ub, self.cu])

    @cached_property
    def quantities(self) -> Indices:
        """For each variable, the number of its state or control, or one of its own."""
        starts = self.layout.variables.quantities()
        return np.arange(len(starts)).repeat(np.diff(starts, append=self.n))

    @cached_property
    def _hessian_structure(self) -> tuple[Indices, Indices]:
        rows, columns, places = merge([b.hessian_entries() for b in self.blocks], self.n)
        for block, own in zip(self.blocks, places, strict=True):
            block.place_hessian(own)
        return rows, columns

    def with_integrals(self, x: Floats) -> Floats:
        """x with each integral at its quadrature."""
        phases = self.layout.phases.values()
        if len(integrals := np.concatenate([own.integrals for own in phases])):
            rows = np.concatenate([own.quadratures for own in phases])
            x[integrals] -= finite(self.constraints(x)[rows])
        return np.asarray(clip(x, self.lb, self.ub))

    def has_tiny_integral(self, x: Floats) -> bool:
        """Whether one is so small that a converged row may leave it wrong, even in its sign.

        A step may also have rounded it to zero, which only its row can tell from a true zero.
        """
        return any(
            abs(value) < NOISE and (value != 0 or self._values(x)[row] != 0)
            for own in self.layout.phases.values()
            for value, row in zip(x[own.integrals].tolist(), own.quadratures, strict=True)
        )

    def prepare(self, second_order: bool) -> None:
        """Do now the set-up that would otherwise wait for the first evaluation."""
        if second_order:
            self.hessianstructure()
        for block in self.blocks:
            block.evaluator.prepare(second_order)

    @cached_property
    def _domain(self) -> tuple[Floats, Floats]:
        """The bounds, with those that a control lacks where its arc or its spline implies them."""
        lower, upper = self.lb, self.ub
        for name, own in self.layout.phases.items():
            if own.grid.holds_limits or own.splines:
                bounds = self.layout.formulation.phases[name].control_bounds[..., None]
                lower, upper = lower.copy(), upper.copy()
                for side in (lower, upper):
                    scaled = bounds / self.variable_scale[own.controls]
                    side[own.controls] = clip(side[own.controls], *scaled)
        return lower, upper

    def free_memory(self) -> None:
        """Forget what can be worked out again."""
        self.symbolic, self._point, self._results = {}, b"", {}
        vars(self).pop("_constant", None)

    def visit(self, x: ArrayLike) -> Floats:
        """Hand a point to the blocks, unless they have it already."""
        point = np.ascontiguousarray(x, dtype=np.float64)
        if point.shape != (self.n,):
            raise ValueError(f"x must have shape ({self.n},), not {np.shape(x)}.")
        key = point.tobytes()
        if key != self._point:
            self._point, self._results = key, {}
            inputs = clip(point, *self._domain) if self.clip_inputs else point
            for block in self._batches:
                block.gather(inputs)
        return point

    def _values(self, x: ArrayLike) -> Floats:
        point = self.visit(x)
        if "values" not in self._results:
            values = np.zeros(self.m + 2)
            add_product(*self._linear, point, values)
            for block in self._batches:
                block.add_values(values)
            self._results["values"] = values
        return self._results["values"]

    def _differentiate(self) -> None:
        values = self._constant.copy()
        for block in self._batches:
            block.add_jacobian(values)
        self._results.update(jacobian=values[: self._count], gradient=values[self._count : -1])

    def objective(self, x: ArrayLike) -> float:
        return float(self._values(x)[self.m])

    def constraints(self, x: ArrayLike) -> Floats:
        return self._values(x)[: self.m].copy()

    def gradient(self, x: ArrayLike) -> Floats:
        self.visit(x)
        if "gradient" not in self._results:
            self._differentiate()
        gradient = np.zeros(self.n)
        gradient[self._gradient_columns] = self._results["gradient"]
        return gradient

    def add_row_gradients(self, x: ArrayLike, rows: Indices, weights: Floats, out: Floats) -> None:
        """Add the gradients of a few constraints, each times its weight."""
        self.visit(x)
        if "jacobian" not in self._results:
            self._differentiate()
        all_rows, columns = self._jacobian_structure
        for row, weight in zip(rows, weights, strict=True):
            own = slice(all_rows.searchsorted(row), all_rows.searchsorted(row + 1))
            out[columns[own]] += weight * self._results["jacobian"][own]

    def jacobianstructure(self) -> tuple[Indices, Indices]:
        return self._jacobian_structure

    def jacobian(self, x: ArrayLike) -> Floats:
        self.visit(x)
        if "jacobian" not in self._results:
            self._differentiate()
        return self._results.pop("jacobian")  # The caller now owns it, and no copy is made.

    def hessianstructure(self) -> tuple[Indices, Indices]:
        """The lower triangle."""
        return self._hessian_structure

    def hessian(self, x: ArrayLike, multipliers: ArrayLike, objective_factor: float) -> Floats:
        """The Hessian of objective_factor * objective + multipliers @ constraints."""
        self.visit(x)
        weights = np.ascontiguousarray(multipliers, dtype=np.float64)
        if weights.shape != (self.m,):
            raise ValueError(f"multipliers must have shape ({self.m},), not {weights.shape}.")
        values = np.zeros(len(self._hessian_structure[0]) + 1)
        for block in self._batches:
            block.add_hessian(weights, float(objective_factor), values)
        return values[:-1]

    def jacobian_matrix(self, x: ArrayLike) -> coo_array:
        """The constraints' Jacobian, as a `scipy.sparse.coo_array`."""
        return coo_array((self.jacobian(x), self._jacobian_structure), shape=(self.m, self.n))

    def hessian_matrix(
        self, x: ArrayLike, multipliers: ArrayLike, objective_factor: float = 1.0
    ) -> coo_array:
        """The Lagrangian's Hessian with both triangles, as a `scipy.sparse.coo_array`."""
        values, (rows, columns) = (
            self.hessian(x, multipliers, objective_factor),
            self._hessian_structure,
        )
        below = rows != columns
        coordinates = np.append(rows, columns[below]), np.append(columns, rows[below])
        return coo_array((np.append(values, values[below]), coordinates), shape=(self.n, self.n))

    def __repr__(self) -> str:
        return f"<NLP of {self.n} variables and {self.m} constraints>"
