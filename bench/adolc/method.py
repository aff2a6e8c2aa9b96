"""The method object that hands a recording to the bridge."""

from __future__ import annotations

import ctypes
from typing import Any

import numpy as np

from hyperarray import Evaluator, Method, Model
from hyperarray.functions.operation import Floats
from hyperarray.fused.graph import Call
from hyperarray.methods.sparsity import structural_sparsity
from hyperarray.tables.spline import Spline

from .library import Unavailable, load

MOST_ARGUMENTS = 4


class AdolCEvaluator(Evaluator):
    """The structs of bridge.cpp hold only longs and pointers, so each is a row of integers."""

    def __init__(self, model: Model) -> None:
        super().__init__(model, structural_sparsity(model), AdolC.name)
        self.library, self._kept = load(), list[Any]()
        codes = {name: i for i, name in enumerate(self.library.operator_names().decode().split())}
        graph, outputs = model.recording()
        place = {number: i for i, number in enumerate(graph.ancestors(outputs))}
        nodes, constants, tables = [], list[float](), list[list[int]]()
        for number in place:
            operator, args, detail = graph.nodes[number]
            name = (
                operator.operation.name
                if isinstance(operator, Call)
                else getattr(operator, "__name__", operator)
            )
            if name not in codes or len(args) > MOST_ARGUMENTS:
                raise Unavailable(f"ADOL-C cannot run {model.name}, which calls {name}.")
            if name == "constant":
                detail, constants = len(constants), [*constants, detail]
            elif name == "table":
                detail, tables = len(tables), [*tables, self._table(operator.operation)]
            padded = [place[a] for a in args] + [0] * (MOST_ARGUMENTS - len(args))
            nodes.append([codes[name], len(args), *padded, detail or 0])
        arrays = (nodes, [place[n] for n in outputs], model.varied, np.array(constants), tables)
        header = [len(nodes), len(outputs), len(model.varied), *map(self._address, arrays)]
        self.function = ctypes.c_void_p(self._address(header))
        self.place = np.zeros(len(model.sample), dtype=np.intp)
        self.place[list(model.varied)] = np.arange(len(model.varied))

    def _address(self, values: Any) -> int:
        """Of a contiguous copy that lives as long as this object."""
        dtype = values.dtype if isinstance(values, np.ndarray) else np.int64
        self._kept.append(np.ascontiguousarray(values, dtype=dtype))
        return int(self._kept[-1].ctypes.data)

    def _table(self, spline: Spline) -> list[int]:
        fields = [len(spline.axes)]
        for d, axis in enumerate(spline.axes):
            stride = int(np.prod(spline.coefficients.shape[d + 1 :]))
            fields += [*axis.basis.shape[:2], stride, *map(self._address, axis)]
        fields += [0] * 6 * (MOST_ARGUMENTS - len(spline.axes))
        return [*fields, self._address(spline.coefficients)]

    def _run(self, driver: Any, rows: int, x: Floats, *weights: Floats) -> Floats:
        out = np.zeros((x.shape[1], rows, len(self.model.varied)))
        arrays = [np.ascontiguousarray(a, dtype=np.float64) for a in (x, *weights)]
        pointers = [ctypes.c_void_p(a.ctypes.data) for a in (*arrays, out)]
        if out.size and driver(
            self.function, *pointers[:-1], ctypes.c_long(len(out)), pointers[-1]
        ):
            out[:] = np.nan
        return np.moveaxis(out, 0, -1)

    def first(self, x: Floats) -> Floats:
        outputs, inputs = self.sparsity.first
        return self._run(self.library.jacobians, self.model.outputs, x)[outputs, self.place[inputs]]

    def hessian(self, x: Floats, weights: Floats) -> Floats:
        rows, columns = self.place[self.sparsity.pairs]
        return self._run(self.library.hessians, len(self.model.varied), x, weights)[rows, columns]

    def second(self, x: Floats) -> Floats:
        units = np.eye(self.model.outputs)[..., None] * np.ones(x.shape[1])
        hessians = np.array([self.hessian(x, unit) for unit in units])
        return hessians[self.sparsity.second[0], self.sparsity.pair_of]


class AdolC(Method):
    """Automatic differentiation by ADOL-C, retaped at every point of every evaluation."""

    name = "ad"

    def prepare(self, model: Model) -> Evaluator:
        return AdolCEvaluator(model)
