"""The last look at a converged result, before it is called solved."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hyperarray import ModelError
from hyperarray.backend import quoted, witnesses

from ..errors import ProblemError
from ..formulation.endpoints import ENDS
from ..formulation.phase import PhaseFunctions
from ..results.status import Status
from ..support.arrays import Floats
from .iterate import Iterate, PhaseIterate
from .jumps.crossings import unseen_jump
from .optimality.hamiltonian import BLOWN_UP, Hamiltonian, allowed_variation, costate_size
from .result import Result

# On a mesh with a larger error than this, the costates are too poor to judge by.
JUDGEABLE = 1e-2


class Verdict(NamedTuple):
    """How a solve ends, with any facts beyond those that the result itself shows."""

    status: Status
    facts: str = ""


def hamiltonian_of(phase: PhaseIterate) -> Hamiltonian:
    return phase.derived(_hamiltonian)


def _hamiltonian(phase: PhaseIterate) -> Hamiltonian:
    functions, mesh, iterate = phase.functions, phase.mesh, phase.iterate
    weights = np.zeros((functions.model.outputs, mesh.size))
    weights[functions.a] = phase.costates[:, mesh.collocated]
    weights[functions.g] = phase.integrand_weights[:, None]
    weights *= np.sign(iterate.nlp.objective_scale)
    least = iterate.nlp.layout.scaling.end_outputs[0] / (phase.tf - phase.t0)
    return Hamiltonian(functions, phase.points, weights, phase.values, mesh.shares, least)


def blown_up_costate(result: Result) -> str | None:
    objective_size = max(own.end_outputs[0] for own in (result.nlp.layout.scaling, result.scaling))
    for phase in result.phases.values():
        functions = phase.functions
        size, state = costate_size(phase.costates, phase.sizes[functions.y], objective_size)
        if size > BLOWN_UP:
            return (
                f"The costate of {functions.states.labels[state]!r}{functions.place} is {size:.0e} "
                "times its natural size, as when one end condition follows from the others."
            )
    return None


def _hamiltonian_tells(functions: PhaseFunctions) -> bool:
    """Not if all controls are held or linear, H need not be constant, and nothing jumps."""
    pieces = functions.branching.piecewise
    jumps = pieces.switches or pieces.structure.marginal
    return bool(functions.autonomous or functions.curved.any() or jumps)


def _flawed_hamiltonian(phase: PhaseIterate, tolerance: float) -> Verdict | None:
    hamiltonian, times = hamiltonian_of(phase), phase.time(phase.mesh.point_fractions)
    (size, point), switch = hamiltonian.across_jump(phase.row_sizes)
    if switch and size > allowed_variation(tolerance) / 10:
        return Verdict(
            Status.NOT_SMOOTH,
            f"Near t = {times[point]:.6g} a control would do better on the other side of the jump"
            + quoted(switch.site),
        )
    flaws = [hamiltonian.jump(phase.row_sizes)]
    if phase.functions.autonomous:
        flaws.append(hamiltonian.variation(phase.mesh.interval_of_point))
    size, point = max(flaws)
    if size <= allowed_variation(tolerance):
        return None
    return Verdict(
        Status.NOT_OPTIMAL,
        f"The Hamiltonian{phase.functions.place} must be continuous, but changes by {size:.0%} of "
        f"its size near t = {times[point]:.6g}.",
    )


def _not_converged(result: Result, accuracy: float) -> Verdict | None:
    tests = result.convergence
    if not tests.feasible(accuracy):
        share, row = tests.worst_row()
        facts = (
            f"The {result.nlp.layout.rows.label(row)} is missed by {share:.1e} of its own terms."
        )
    elif not (tests.optimal(accuracy) or tests.fading):
        gain = tests.gain * abs(result.nlp.objective_scale)
        facts = f"A further step would still change the objective by about {gain:.1e}."
    else:
        return None
    return Verdict(Status.NOT_OPTIMAL, f"{facts} Give the variables a guess or a scale.")


def verdict(result: Result, tolerance: float, accuracy: float) -> Verdict:
    """`accuracy` is that of the tests of convergence."""
    if refusal := _not_converged(result, accuracy):
        return refusal
    phases = [phase for phase in result.phases.values() if phase.tf > phase.t0]
    if jump := next(filter(None, map(unseen_jump, phases)), None):
        return Verdict(Status.NOT_SMOOTH, jump)
    if flaw := blown_up_costate(result):
        return Verdict(Status.NOT_OPTIMAL, flaw)
    phases = [phase for phase in phases if _hamiltonian_tells(phase.functions)]
    for phase in phases if phases and result.error < max(JUDGEABLE, tolerance) else ():
        if refusal := _flawed_hamiltonian(phase, max(tolerance, result.error)):
            return refusal
    return Verdict(Status.SOLVED)


def other_model(result: Iterate) -> dict[str, Floats]:
    """By phase, inputs on the trajectory at which we have not solved the user's own functions.

    Raises ProblemError if one of them mixes these points.
    """
    nlp, found = result.nlp, {}
    nlp.visit(result.run.x)
    ends = result.formulation.endpoints
    functions = {name: phase.functions.evaluator for name, phase in result.phases.items()}
    for owner, evaluator in (functions | {ENDS: ends.evaluator}).items():
        block = nlp.blocks_of[owner][0]
        x = block.x[: block.width]
        try:
            found[owner] = witnesses(evaluator, x if x.shape[1] > 1 else np.repeat(x, 2, axis=1))
            for fit in result.phases[owner].functions.fits.values() if owner != ENDS else ():
                found[owner] = np.hstack([found[owner], witnesses(fit.evaluator, x)])
        except ModelError as error:
            raise ProblemError(str(error)) from None
    return {owner: x for owner, x in found.items() if x.size}
