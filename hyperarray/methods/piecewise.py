"""A model as smooth pieces: where it changes from one to the next, and each by itself."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from ..errors import Site, raising_site
from ..functions.operation import Floats
from ..fused.branches import Structure, Switch, rows_of, spline_of
from ..fused.graph import Call, Graph
from ..fused.program import Program
from ..fused.replay import Frozen, Replay, Rounded
from .model import Model


class Opaque(NamedTuple):
    """Code whose branches cannot be seen: a part with no recording, or a black box in one."""

    name: str
    site: Site | None
    #: Maps the model's inputs (n, P) to the rows that the code gives.
    values: Callable[[Floats], Floats]
    inputs: frozenset[int]


class Piecewise:
    """The `switches` and `cones` of a model whose inputs lie within `bounds` (2, n)."""

    def __init__(self, model: Model, bounds: Floats) -> None:
        self.model, self.inputs = model, len(model.sample)
        whole = model.faithful()
        recorded = [part for part in model.parts if whole or part.faithful()]
        source = model if whole else Model.join(recorded) if recorded else None
        self.graph, outputs = source.recording() if source else (Graph(), [])
        self.structure = Structure(self.graph, outputs, bounds)
        self.switches, self.cones = self.structure.switches, self.structure.cones
        self._unrecorded = [part for part in model.parts if part not in recorded]
        #: By output, its node, or its part and its row there.
        self._sources: list[int | tuple[Model, int]] = []
        starts = dict(zip(recorded, accumulate([0, *(p.outputs for p in recorded)]), strict=False))
        for part in model.parts:
            rows = range(part.outputs)
            self._sources += [
                outputs[starts[part] + i] if part in starts else (part, i) for i in rows
            ]

    @cached_property
    def opaque(self) -> list[Opaque]:
        found = [
            Opaque(part.name, raising_site(part.obstacle), part, frozenset(range(self.inputs)))
            for part in self._unrecorded
        ]
        calls: dict[tuple[str, Site | None], list[int]] = {}
        for number in self.structure.order:
            operator, args, _ = self.graph.nodes[number]
            if isinstance(operator, Call) and not spline_of(operator):
                key = operator.operation.name, self.graph.sites[number]
                calls.setdefault(key, []).append(number)
            elif operator == "item" and (block := self.graph.nodes[args[0]][0]).rough:
                calls.setdefault((block.name, self.graph.sites[number]), []).append(number)
        for (name, site), numbers in calls.items():
            inputs = frozenset().union(*(rows_of(self.structure.inputs[n]) for n in numbers))
            found.append(Opaque(name, site, Program(self.graph, numbers), inputs))
        return found

    def uses(self, row: int) -> list[bool]:
        """Whether each output may depend on an input, if only through a branch."""
        bits = self.structure.inputs
        return [not isinstance(s, int) or bool(bits[s] >> row & 1) for s in self._sources]

    def nodes_of(self, outputs: Iterable[int]) -> set[int]:
        """All that some outputs are computed from, as far as they are recorded."""
        sources = (self._sources[k] for k in outputs)
        return set(self.graph.ancestors(s for s in sources if isinstance(s, int)))

    def branching(self) -> list[bool]:
        """Whether each output may hold a branch."""
        rough = {member.node for switch in self.switches for member in switch.members}
        for number in self.structure.order:
            operator, args, _ = self.graph.nodes[number]
            if (
                isinstance(operator, Call)
                or getattr(operator, "rough", False)
                or not rough.isdisjoint(args)
            ):
                rough.add(number)
        return [not isinstance(source, int) or source in rough for source in self._sources]

    def signals(self, along: int, given: Collection[int]) -> tuple[Program, frozenset[int]] | None:
        """The largest expressions in one input and some `given` ones, and the inputs they use.

        Polynomials are left out, as they hide nothing.
        """
        nodes, bits = self.graph.nodes, self.structure.inputs
        foreign = ~sum(1 << row for row in {along, *given})
        own = {n for n in self.structure.order if bits[n] >> along & 1 and not bits[n] & foreign}
        polynomial: set[int] = set()
        for number in sorted(own):
            operator, args, _ = nodes[number]
            plain = operator in ("input", np.add, np.subtract, np.multiply, np.negative) or (
                operator is np.divide and args[1] not in own
            )
            if plain and polynomial.issuperset(own.intersection(args)):
                polynomial.add(number)
        if own == polynomial:
            return None
        used = {arg for n in self.structure.order if n not in own for arg in nodes[n][1]}
        largest = sorted((own - polynomial) & {*used, *self.structure.outputs})
        return Program(self.graph, largest), frozenset().union(*(rows_of(bits[n]) for n in largest))

    @cached_property
    def _waves(self) -> list[int]:
        nodes = self.graph.nodes
        return [n for n in self.structure.order if nodes[n][0] in (np.sin, np.cos)]

    def frequencies(self, row: int) -> list[float]:
        """The factors with which an input enters the arguments of sines and cosines."""
        nodes, node = self.graph.nodes, self.graph.node("input", (), row)
        waves = (n for n in self._waves if self.structure.inputs[n] >> row & 1)
        return [abs(k) for n in waves if (k := self.structure.form(nodes[n][1][0]).get(node))]

    def program(self, switches: Sequence[Switch]) -> Program:
        """From the inputs to the arguments of some switches."""
        return Program(self.graph, [switch.argument for switch in switches])

    @cached_property
    def measures(self) -> Program:
        """From the inputs to each switch's argument, and then each cone's length."""
        return Program(self.graph, [*(s.argument for s in self.switches), *self.cones])

    def frozen(self, outputs: Sequence[int], arguments: bool = False) -> Model:
        """Some outputs, and then the switches' `arguments`, as `replay.Frozen` gives them."""
        nodes = [switch.argument for switch in self.switches] * arguments
        return self._replayed(Frozen(self.structure, self.inputs), outputs, nodes, np.nan)

    def rounded(self, outputs: Sequence[int]) -> Model:
        """Some outputs, as `replay.Rounded` gives them."""
        return self._replayed(Rounded(self.structure, self.inputs), outputs, [], 0.0)

    def _replayed(
        self, replay: Replay, outputs: Sequence[int], nodes: list[int], neutral: float
    ) -> Model:
        original, count = self.model, self.model.sample.shape[1]
        extra = np.repeat([neutral, 0.0], [len(self.switches), len(self.cones)])
        sample = np.vstack([original.sample, np.repeat(extra[:, None], count, axis=1)])
        # Each run of rows from one source is a part, so that it keeps its best method.
        runs: list[tuple[Model | None, list[int]]] = []
        for source in [*(self._sources[k] for k in outputs), *nodes]:
            part, item = (None, source) if isinstance(source, int) else source
            if not runs or runs[-1][0] is not part:
                runs.append((part, []))
            runs[-1][1].append(item)

        def model(part: Model | None, items: list[int]) -> Model:
            def rows(x: Any) -> Any:
                if part is not None:
                    return part(x[: self.inputs])[items]
                return np.stack([np.zeros_like(x[0]) + row for row in replay(x, items)])

            twin = Model(rows, sample, original.varied, (part or original).name)
            twin.warned = (part or original).warned
            return twin

        return Model.join([model(*run) for run in runs])
