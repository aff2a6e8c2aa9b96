"""The branches of a recording, grouped by the quantity that decides them.

Whatever is not smooth in a graph is a node that looks at one number and asks between which
thresholds it lies: a comparison, a sign, a floor, a remainder or a table's cell. Nodes whose
numbers differ by a factor and an offset alone, as in x < 1 and 2 - x < 0, form one `Switch`.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..errors import Site
from ..functions.operation import Floats
from ..tables.pieces import rough_knots
from ..tables.spline import Spline
from .graph import Call, Graph

ORDERS = (np.less, np.less_equal, np.greater, np.greater_equal)
EQUALITIES = (np.equal, np.not_equal)
SIGNS = (np.sign, np.signbit, np.arctan2)
#: Where between whole numbers each function steps.
STAIRS: dict[Any, float] = {np.floor: 0.0, np.ceil: 0.0, np.trunc: 0.0, np.rint: 0.5}
QUOTIENTS: dict[Any, Any] = {np.floor_divide: np.floor, np.remainder: np.floor, np.fmod: np.trunc}
LOGIC = (np.logical_and, np.logical_or, np.logical_xor, np.logical_not)
TESTS = (*ORDERS, *EQUALITIES, *LOGIC, np.signbit, np.isnan, np.isinf, np.isfinite)
PIECEWISE_CONSTANT = {*TESTS, *STAIRS, np.sign, np.floor_divide}
# Thresholds and coefficients that agree to this many digits are the same.
DIGITS = 12

#: A sum of nodes, each with its coefficient. The key None holds the constant term.
Form = dict[int | None, float]


class Member(NamedTuple):
    """A branch whose own number is `factor` times its switch's argument, plus `offset`."""

    node: int
    #: Which of a table's arguments it is, and otherwise 0.
    axis: int
    factor: float
    offset: float


@dataclass(eq=False)
class Switch:
    """A quantity, the argument, whose range is cut into cells on which the function is smooth.

    Attributes
    ----------
    argument, inputs
        Its node, and the rows of the input on which it depends.
    reach
        The least and the greatest value that the inputs' bounds allow it.
    thresholds
        Sorted. The `stairs` add one wherever factor * argument + offset is whole.
    knots
        Those of tables that are smooth across them.
    """

    argument: int
    inputs: frozenset[int]
    reach: tuple[float, float]
    #: Its argument's terms: a coefficient, and the row if it multiplies an input.
    terms: list[tuple[float, int | None]]
    site: Site | None = None
    members: list[Member] = field(default_factory=list)
    thresholds: Floats = field(default_factory=lambda: np.empty(0))
    stairs: list[tuple[float, float]] = field(default_factory=list)
    knots: Floats = field(default_factory=lambda: np.empty(0))

    @property
    def rough(self) -> bool:
        lower, upper = self.reach
        return bool(self.stairs or ((self.thresholds > lower) & (self.thresholds < upper)).any())

    def cell(self, values: Floats) -> Floats:
        """The thresholds below and above each value, (2, P)."""
        lower, upper = self.reach
        if np.isfinite(upper):  # A threshold there belongs to the cell that can be reached.
            values = np.minimum(values, upper - 10.0**-DIGITS * abs(upper) - 1e-300)
        edges = np.concatenate([[-np.inf], self.thresholds, [np.inf]])
        above = np.searchsorted(self.thresholds, np.maximum(values, lower), side="right")
        below, over = edges[above], edges[above + 1]
        for factor, offset in self.stairs:
            whole = np.floor(factor * values + offset)
            ends = (whole - offset) / factor, (whole + 1 - offset) / factor
            below, over = np.fmax(below, np.minimum(*ends)), np.fmin(over, np.maximum(*ends))
        return np.array([below, over])


class Structure:
    """What some outputs of a graph depend on, and where they are not smooth."""

    def __init__(self, graph: Graph, outputs: list[int], bounds: Floats) -> None:
        self.graph, self.outputs, self.bounds = graph, outputs, bounds
        self.order = graph.ancestors(outputs)
        #: By node, a bit for each input on which it depends.
        self.inputs: dict[int, int] = {}
        #: The nodes that change smoothly with some input, and not only by steps.
        self.gliding: set[int] = set()
        self._forms: dict[int, Form] = {}
        self._switches: dict[Any, Switch] = {}
        for number in self.order:
            self._trace(number)
        seen = self._seen()
        for number in seen:
            self._add_branches(number)
        for number in seen:  # An equality has no cell of its own, but must follow its switch.
            if graph.nodes[number][0] in EQUALITIES:
                self._join(number, 0, self._difference(*graph.nodes[number][1]), new=False)
        self.switches = [s for s in self._switches.values() if s.rough]
        #: Those that hold a smooth table and nothing rough.
        self.tables = [s for s in self._switches.values() if len(s.knots) and not s.rough]
        #: Those with a threshold that can be reached but not passed.
        self.marginal = [
            s for s in self._switches.values() if (s.thresholds[:, None] == s.reach).any()
        ]
        #: The lengths of vectors, which have the tip of a cone at the origin.
        self.cones = [n for n in seen if self._is_cone(n)]

    def _trace(self, number: int) -> None:
        operator, args, row = self.graph.nodes[number]
        bits = 1 << row if operator == "input" else 0
        for arg in args:
            bits |= self.inputs[arg]
        self.inputs[number] = bits
        if operator == "input" or (
            operator not in PIECEWISE_CONSTANT
            and not self.gliding.isdisjoint(args[1:] if operator == "select" else args)
            and not ((spline := spline_of(operator)) and max(spline.orders) == 1)
        ):
            self.gliding.add(number)

    def _seen(self) -> list[int]:
        """The nodes that reach an output other than through a seamless choice."""
        if not self.graph.seamless:
            return self.order
        seen = set(self.outputs)
        for number in reversed(self.order):
            if number in seen and number not in self.graph.seamless:
                seen.update(self.graph.nodes[number][1])
        return sorted(seen - self.graph.seamless)

    def form(self, root: int) -> Form:
        """A node as a sum of nodes that are not themselves sums or multiples."""
        pending = [root]
        while pending:
            terms = self._terms(number := pending[-1])
            if missing := [n for n, _ in terms or () if n not in self._forms]:
                pending += missing
                continue
            pending.pop()
            if number in self.graph.constants:
                self._forms[number] = {None: self.graph.constants[number]}
            else:
                self._forms[number] = self._sum(terms) if terms else {number: 1.0}
        return self._forms[root]

    def _terms(self, number: int) -> list[tuple[int, float]] | None:
        (operator, args, _), constants = self.graph.nodes[number], self.graph.constants
        if operator in (np.add, np.subtract):
            return [(args[0], 1.0), (args[1], 1.0 if operator is np.add else -1.0)]
        if operator is np.negative:
            return [(args[0], -1.0)]
        if operator is np.divide and constants.get(args[1]):
            return [(args[0], 1 / constants[args[1]])]
        if operator is np.multiply and not constants.keys().isdisjoint(args):
            constant, other = args if args[0] in constants else args[::-1]
            return [(other, constants[constant])]
        return None

    def _sum(self, terms: list[tuple[int, float]]) -> Form:
        total: Form = {}
        for number, factor in terms:
            for atom, coefficient in self.form(number).items():
                total[atom] = total.get(atom, 0.0) + factor * coefficient
        return {atom: coefficient for atom, coefficient in total.items() if coefficient}

    def _difference(self, a: int, b: int) -> Form:
        return self._sum([(a, 1.0), (b, -1.0)])

    def _add_branches(self, number: int) -> None:
        operator, args, _ = self.graph.nodes[number]
        if operator in ORDERS:
            self._join(number, 0, self._difference(*args), np.zeros(1))
        elif operator in SIGNS:
            self._join(number, 0, self.form(args[0]), np.zeros(1))
        elif operator in STAIRS:
            self._join(number, 0, self.form(args[0]), stair=STAIRS[operator])
        elif operator in QUOTIENTS:
            self._trace(quotient := self.graph.divide(*args))
            self._join(number, 0, self.form(quotient), stair=0.0)
        elif spline := spline_of(operator):
            for d, axis in enumerate(spline.axes):
                knots = axis.breaks if spline.orders[d] > 2 else None
                self._join(number, d, self.form(args[d]), rough_knots(spline, d), knots)

    def _join(
        self,
        number: int,
        axis: int,
        form: Form,
        thresholds: Floats | None = None,
        knots: Floats | None = None,
        stair: float | None = None,
        new: bool = True,
    ) -> None:
        """Add a branch, which decides by `form`, to its switch."""
        atoms = sorted(atom for atom in form if atom is not None)
        if self.gliding.isdisjoint(atoms) or not np.isfinite(list(form.values())).all():
            return  # It changes only when another branch does, if at all.
        factor, offset = form[atoms[0]], form.get(None, 0.0)
        key = tuple((atom, f"{form[atom] / factor:.{DIGITS}g}") for atom in atoms)
        if key not in self._switches:
            if not new:
                return
            self._switches[key] = self._switch({atom: form[atom] / factor for atom in atoms})
        switch = self._switches[key]
        if knots is not None:
            switch.knots = np.union1d(switch.knots, (knots - offset) / factor)
        if thresholds is not None:
            if not len(thresholds):
                return
            switch.thresholds = _distinct([*switch.thresholds, *(thresholds - offset) / factor])
        if stair is not None:
            switch.stairs.append((factor, offset + stair))
        switch.members.append(Member(number, axis, factor, offset))
        switch.site = switch.site or self.graph.sites[number]

    def _switch(self, form: dict[int, float]) -> Switch:
        graph, argument, bits, terms = self.graph, self.graph.constant(0.0), 0, []
        for atom, coefficient in form.items():
            argument = graph.add(argument, graph.multiply(graph.constant(coefficient), atom))
            bits |= self.inputs[atom]
            operator, _, row = graph.nodes[atom]
            terms.append((coefficient, row if operator == "input" else None))
        return Switch(argument, rows_of(bits), _reach(terms, self.bounds), terms)

    def holds_within(self, bounds: Floats) -> bool:
        """Whether other bounds on the inputs leave every branch as it is."""
        return all(
            _reach(switch.terms, bounds) == switch.reach
            for switch in self._switches.values()
            if len(switch.thresholds) or switch.stairs
        )

    def _is_cone(self, number: int) -> bool:
        operator, args, _ = self.graph.nodes[number]
        if operator is not np.sqrt or number not in self.gliding:
            return operator is np.hypot and self.gliding.issuperset(args)

        def is_square(atom: int | None) -> bool:
            operator, args, _ = (None, (), None) if atom is None else self.graph.nodes[atom]
            return operator is np.multiply and args[0] == args[-1]

        return all(c > 0 and is_square(atom) for atom, c in self.form(args[0]).items())

    def axes_of(self, cone: int) -> dict[int, float]:
        """By input row, its factor in a cone that is a length of inputs. Empty for any other."""
        nodes = self.graph.nodes
        operator, args, _ = nodes[cone]
        sides = dict.fromkeys(args, 1.0)
        if operator is np.sqrt:
            sides = {nodes[n][1][0]: c**0.5 for n, c in self.form(args[0]).items() if n is not None}
        axes = {}
        for side, factor in sides.items():
            (atom, coefficient), *others = self.form(side).items()
            if others or atom is None or nodes[atom][0] != "input":
                return {}
            axes[nodes[atom][2]] = factor * abs(coefficient)
        return axes


def _reach(terms: list[tuple[float, int | None]], bounds: Floats) -> tuple[float, float]:
    ranges = [
        sorted((coefficient * bounds[:, row]).tolist()) if row is not None else (-np.inf, np.inf)
        for coefficient, row in terms
    ]
    return sum(low for low, _ in ranges), sum(high for _, high in ranges)


def spline_of(operator: Any) -> Spline | None:
    operation = operator.operation if isinstance(operator, Call) else None
    return operation if isinstance(operation, Spline) else None


def rows_of(bits: int) -> frozenset[int]:
    return frozenset(row for row in range(bits.bit_length()) if bits >> row & 1)


def _distinct(thresholds: list[float]) -> Floats:
    ordered = np.sort(thresholds)
    return ordered[np.append(True, np.diff(ordered) > 10.0**-DIGITS * np.abs(ordered[1:]))]
