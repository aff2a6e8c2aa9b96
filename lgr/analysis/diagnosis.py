"""Why a solve failed, in the user's own names."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from hyperarray.backend import non_finite_origin

from ..formulation.phase import FINISH, FRACTION, START
from ..results.status import Status
from ..support.arrays import Floats
from ..transcription.block import Block
from ..transcription.equations import SiteBlock
from ..transcription.grid import NONE
from ..transcription.nlp import NLP
from ..transcription.register import Register
from ..transcription.samples import SampleBlock
from .arcs.limits import NEAR
from .jumps.crossings import unseen_jump
from .result import FLYABLE, Result
from .verdict import Verdict

# How many violated constraints and how many input values a message lists.
LISTED, INPUTS = 5, 12
# A scaled violation below this is not worth listing.
NEGLIGIBLE = 1e-7

STUCK = {
    Status.INFEASIBLE,
    Status.RESTORATION_FAILED,
    Status.ITERATION_LIMIT,
    Status.STEP_FAILED,
    Status.STALLED,
}
UNREFINED = {
    Status.PASS_LIMIT,
    Status.POINT_LIMIT,
    Status.RESOLUTION_LIMIT,
    Status.STAGNATED,
    Status.TIME_LIMIT,
}


def explain(result: Result, verdict: Verdict, tolerance: float, cap: float | None) -> str:
    """The status's advice, with the facts of this solve. `cap` is the limit that ended it."""
    status, facts = verdict.status, list(filter(None, [verdict.facts, result.run.facts]))
    if (
        status not in (Status.SOLVED, Status.NOT_SMOOTH, Status.NOT_OPTIMAL)
        and result.error > tolerance
    ):
        facts.append(_refinement(result, tolerance, cap))
    if (
        status != Status.SOLVED
        and result.error <= FLYABLE * tolerance
        and status in (*STUCK, *UNREFINED, Status.INTERRUPTED)
    ):
        facts.append("This trajectory can be flown, though it may not be optimal.")
    if result.converged and result.treatment.knots:
        facts.append(_own_grid(result))
    if status == Status.TOO_FEW_DEGREES_OF_FREEDOM:
        nlp = result.nlp
        equalities, free = (nlp.cl == nlp.cu).sum(), (nlp.lb < nlp.ub).sum()
        facts.append(f"On this mesh there are {equalities} equalities and {free} free variables.")
    if status in (Status.UNBOUNDED, Status.DIVERGED) and not result.converged:
        sizes = np.abs(result.run.x)
        for phase in result.phases.values():
            sizes[phase.layout.integrals] = 0.0  # They only follow.
        label = _place(result, result.nlp.layout.variables, int(np.argmax(sizes)))
        facts.append(f"The variable that grew most is {label}.")
    if status in STUCK and not result.converged:
        facts += _violations(result)
    if status in (Status.INFEASIBLE, Status.RESTORATION_FAILED) and not result.converged:
        facts += _saturated(result)
    if status in STUCK | UNREFINED:
        facts += _jumps(result)
    if status in (*STUCK, Status.INVALID_NUMBER) and result.run.non_finite:
        found = _non_finite(result.nlp, *result.run.non_finite)
        facts.append(
            found
            if status == Status.INVALID_NUMBER
            else f"On the way, {found[0].lower()}{found[1:]}"
        )
    return "\n".join([status.advice, *facts])


def _own_grid(result: Result) -> str:
    count = sum(len(result.phases[name].knots) for name in result.treatment.knots)
    return (
        "Left free at every point, the controls did not settle: they may not be unique, or may "
        f"want to chatter or to jump. They are linear between {count} knots, and more would "
        f"gain up to about {result.gain_from_freedom:.0e} of the objective."
    )


def _refinement(result: Result, tolerance: float, cap: float | None) -> str:
    name = max(result.errors, key=lambda n: result.errors[n].total.max())
    phase, k = result.phases[name], np.argmax(result.errors[name].total)
    left, right = phase.t0 + (phase.tf - phase.t0) * phase.mesh.breaks[[k, k + 1]]
    return (f"The cap is {cap}. " if cap else "") + (
        f"The estimated error is {result.error:.1e} against a tolerance of {tolerance:g}, "
        f"and is largest from t = {left:.6g} to {right:.6g}{phase.functions.place}."
    )


def _jumps(result: Result) -> list[str]:
    """The first jump that the trajectory meets, which may be what is in the way."""
    for name, phase in result.phases.items():
        with suppress(Exception):  # An iterate that failed may lie where the model does too.
            if sentence := unseen_jump(phase):
                return [sentence]
            for switch in result.crossings[name].jumping:
                return [sliding(phase.functions.branching.place(switch))]
    return []


def sliding(place: str) -> str:
    return (
        "The trajectory may slide along a jump, as with dry friction, where it should cross it. "
        f"The jump is{place}"
    )


def _time(result: Result, register: Register, number: int) -> float | None:
    """The time of a variable or a row that belongs to a point."""
    for phase in result.phases.values():
        own = phase.layout
        rows = register is result.nlp.layout.rows
        for numbers in (own.defects, own.path) if rows else (own.states, own.controls):
            for point in np.nonzero(numbers == number)[1]:
                mesh = phase.mesh
                fractions = mesh.fractions if numbers is own.states else mesh.point_fractions
                return float(phase.time(fractions)[point])
    return None


def _place(result: Result, register: Register, number: int) -> str:
    t = _time(result, register, number)
    return register.label(number) + ("" if t is None else f" at t = {t:.6g}")


def _violations(result: Result) -> list[str]:
    """The worst violation of each of the most violated constraints."""
    nlp, scaled, lines = result.nlp, np.nan_to_num(result.violations), dict[str, str]()
    for row in np.argsort(-scaled)[:2000].tolist():
        if scaled[row] < NEGLIGIBLE or len(lines) == LISTED:
            break
        label, amount = nlp.layout.rows.label(row), scaled[row] * nlp.constraint_scale[row]
        if label not in lines:
            lines[label] = f"  {_place(result, nlp.layout.rows, row)}, by {amount:.3g}"
    return ["The constraints most violated are:", *lines.values()] if lines else []


def _saturated(result: Result) -> list[str]:
    """The controls that are on a bound at most points, and so may be too weak."""
    names = []
    for phase in result.phases.values():
        functions, (lower, upper) = phase.functions, phase.functions.control_bounds[..., None]
        gaps = np.minimum(phase.controls - lower, upper - phase.controls)
        near = (gaps < NEAR * phase.sizes[functions.u, None]) & (lower < upper)
        names += [
            f"{functions.controls.labels[i]!r}{functions.place}"
            for i in np.flatnonzero(near.mean(axis=1) > 0.5)
        ]
    listed = ", ".join(names[:LISTED])
    return [f"These controls are on a bound most of the time: {listed}."] if names else []


def _non_finite(nlp: NLP, order: int, x: Floats) -> str:
    nlp.visit(x)
    free = np.append(nlp.lb < nlp.ub, False)  # The last entry serves the index NONE.
    for block in (blocks[0] for blocks in nlp.blocks_of.values()):
        evaluator, sparsity = block.evaluator, block.evaluator.sparsity
        with np.errstate(all="ignore"):
            values = (evaluator.values, evaluator.first, evaluator.second)[order](block.x)
        table = (np.arange(len(values))[None], sparsity.first, sparsity.second)[order]
        matters = free[block.columns[table[1:]]].all(axis=0)
        for point, entry in np.argwhere((~np.isfinite(values) & matters).T)[:1]:
            return _describe(nlp, block, table[:, entry].tolist(), point, values[entry, point])
    samples = (block for block in nlp.blocks if isinstance(block, SampleBlock))
    found = next(filter(None, (_in_data(block, order) for block in samples)), None)
    return found or "A value overflowed when it was scaled or summed."


def _in_data(block: SampleBlock, order: int) -> str | None:
    evaluator, x = block.fit.evaluator, block.x[: block.width]
    with np.errstate(all="ignore"):
        values = (evaluator.values, evaluator.first, evaluator.second)[order](x)
    outputs = (np.arange(len(values)), evaluator.sparsity.first[0], evaluator.sparsity.second[0])[
        order
    ]
    for point, entry in np.argwhere(~np.isfinite(values).T)[:1]:
        origin = non_finite_origin(block.fit.model, outputs[entry], x[:, point], order)
        kind = ("The function", "A derivative", "A second derivative")[order]
        text = (
            f"{kind} of {block.fit.model.name} is not finite at t = {block.fit.times[point]:.6g}."
        )
        return text + (f"\nIt comes from {origin}" if origin else "")
    return None


def _describe(nlp: NLP, block: Block, entry: list[int], point: int, value: float) -> str:
    x, (output, *by) = block.x[: block.width, point], entry
    if isinstance(block, SiteBlock):
        model, (inputs, outputs) = block.phase.model, block.phase.labels()
        t = x[START] + x[FRACTION] * (x[FINISH] - x[START])
        where, shown = (
            f" at t = {t:.6g}",
            list(range(block.phase.s.stop + block.phase.signals.count)),
        )
    else:
        ends = nlp.layout.formulation.endpoints
        model, (inputs, outputs), where, shown = ends.model, ends.labels(), "", []
    used = block.evaluator.sparsity.first[1, block.evaluator.sparsity.first[0] == output].tolist()
    constants = [i for i in shown if block.columns[i, point] == NONE]
    shown = sorted(shown, key=lambda i: i not in used + constants) if shown else used
    kind = ("", "The derivative of ", "The second derivative of ")[len(by)]
    subject = kind + outputs[output] + " by " * bool(by) + " and ".join(repr(inputs[i]) for i in by)
    text = f"{subject[0].upper()}{subject[1:]} is {'NaN' if np.isnan(value) else 'infinite'}{where}"
    if shown:
        text += ", with " + ", ".join(f"{inputs[i]} = {x[i]:.6g}" for i in sorted(shown[:INPUTS]))
    origin = non_finite_origin(model, output, x, len(by))
    return f"{text}." + (f"\nIt comes from {origin}" if origin else "")
