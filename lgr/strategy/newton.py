"""Where Newton's method is tried before IPOPT."""

from __future__ import annotations

from contextlib import suppress

from scipy import sparse

from ..analysis.result import Result
from ..formulation.formulation import Formulation
from ..optimisers.ipopt.callbacks import Monitor, Run
from ..optimisers.ipopt.options import Options
from ..optimisers.newton.conditions import Conditions
from ..optimisers.newton.run import MOST_STEPS, TESTS, run_newton
from ..transcription.nlp import NLP
from .plans import Plan
from .start.multipliers import Duals

# After this many failures in a row, a solve leaves its other runs to IPOPT.
MOST_FAILURES = 2
# On a new mesh with more points, the steps seldom find the active limits, unless the start has
# this share of them.
NEW_MESH_POINTS, SIMILAR = 2500, 0.25


def worth_trying(plan: Plan) -> bool:
    similar = plan.warm is not None and plan.warm.points >= SIMILAR * plan.points
    return similar or plan.points <= NEW_MESH_POINTS


def suits_newton(formulation: Formulation) -> bool:
    """From a crude guess, a corner or a control without curvature needs IPOPT's barrier."""
    return not formulation.rough and all(
        (phase.curved | phase.held | phase.algebraic).all() and not phase.branching.cones
        for phase in formulation.phases.values()
    )


def allows_newton(ipopt: Options) -> bool:
    """Whether the user's options ask nothing of IPOPT that Newton's method could not keep to."""
    return all(
        name in TESTS or (name == "max_iter" and value >= MOST_STEPS)
        for name, value in ipopt.items()
    )


def is_strict(result: Result) -> bool:
    """Whether the inertia shows a result to be a strict local minimum."""
    with suppress(MemoryError):
        conditions = Conditions(result.nlp, None)
        return conditions.factor(*conditions.linearised(result.nlp, result.run))
    return False


class Attempts:
    """Those of one solve. `conditions` are kept for as long as the NLPs share their patterns."""

    def __init__(self, conditions: Conditions | None = None) -> None:
        self.conditions, self.failures = conditions, 0

    def run(
        self,
        nlp: NLP,
        duals: Duals,
        penalty: sparse.coo_array | None,
        options: Options,
        monitor: Monitor,
        cold: bool,
    ) -> Run | None:
        if self.failures >= MOST_FAILURES:
            return None
        try:
            if self.conditions is None or not self.conditions.serves(nlp):
                self.conditions = None  # The old factors' memory serves the new.
                self.conditions = Conditions(nlp, penalty, patient=False)
        except MemoryError:
            return None
        run = run_newton(self.conditions, nlp, duals, options, monitor, cold)
        self.failures = 0 if run else self.failures + (not cold)
        return run
