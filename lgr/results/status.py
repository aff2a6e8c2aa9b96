"""How a solve ended. Each status carries its own advice."""

from __future__ import annotations

from enum import IntEnum


class Status(IntEnum):
    """IPOPT's return codes, and from 100 on our own."""

    SOLVED = 0
    ALMOST_SOLVED = 1
    INFEASIBLE = 2
    STEP_TOO_SMALL = 3
    UNBOUNDED = 4
    INTERRUPTED = 5
    FEASIBLE_POINT = 6
    ITERATION_LIMIT = -1
    RESTORATION_FAILED = -2
    STEP_FAILED = -3
    CPU_TIME_LIMIT = -4
    WALL_TIME_LIMIT = -5
    TOO_FEW_DEGREES_OF_FREEDOM = -10
    INVALID_PROBLEM = -11
    INVALID_OPTION = -12
    INVALID_NUMBER = -13
    IPOPT_EXCEPTION = -100
    FOREIGN_EXCEPTION = -101
    OUT_OF_MEMORY = -102
    INTERNAL_ERROR = -199
    PASS_LIMIT = 100
    POINT_LIMIT = 101
    RESOLUTION_LIMIT = 102
    STALLED = 103
    NOT_SMOOTH = 104
    NOT_OPTIMAL = 105
    STAGNATED = 106
    TIME_LIMIT = 107
    DIVERGED = 108
    INTEGRATION_FAILED = 109
    RAISED = 110
    WORKER_DIED = 111

    @property
    def words(self) -> str:
        return self.name.lower().replace("_", " ")

    @property
    def advice(self) -> str:
        """What happened, and what to try next."""
        return ADVICE[self]


SMOOTHNESS = "Look for a jump or a corner in the model, or a constraint that repeats another."
LOG = "Pass ipopt={'print_level': 5} to see IPOPT's log."
ROUGHNESS = "Loosen `tolerance`, or end a phase where the solution jumps or chatters."

ADVICE = {
    Status.SOLVED: "Solved.",
    Status.ALMOST_SOLVED: f"IPOPT stalled near an optimum, short of its tolerance. {SMOOTHNESS}",
    Status.INFEASIBLE: (
        "The problem appears infeasible: no trajectory near the guess meets all constraints. "
        "Relax one of them, or give a better guess."
    ),
    Status.STEP_TOO_SMALL: f"IPOPT's steps became too small to make progress. {SMOOTHNESS}",
    Status.UNBOUNDED: (
        "The objective appears unbounded: the iterates grow without limit. Add the bound that "
        "is missing, and check the objective's sign and `maximize`."
    ),
    Status.INTERRUPTED: "Interrupted. The best iterate is kept: pass it as `guess` to go on.",
    Status.FEASIBLE_POINT: (
        "IPOPT found a feasible point but did not show it to be optimal. Remove any constraint "
        "that repeats another."
    ),
    Status.ITERATION_LIMIT: (
        "IPOPT reached its iteration limit. Give a better guess, or raise the limit with "
        f"ipopt={{'max_iter': ...}}. {SMOOTHNESS}"
    ),
    Status.RESTORATION_FAILED: (
        "No feasible point was found, though the problem may have one. Give a better guess. "
        + SMOOTHNESS
    ),
    Status.STEP_FAILED: f"IPOPT could not compute a step. {SMOOTHNESS}",
    Status.CPU_TIME_LIMIT: "IPOPT reached its CPU time limit. Raise 'max_cpu_time' in `ipopt`.",
    Status.WALL_TIME_LIMIT: "IPOPT reached its time limit. Raise 'max_wall_time' in `ipopt`.",
    Status.TOO_FEW_DEGREES_OF_FREEDOM: (
        "There are too few degrees of freedom: more equalities than free variables. Free an end "
        "value or a time, add a control, or remove a condition that is given twice."
    ),
    Status.INVALID_PROBLEM: f"IPOPT rejected the problem. Check the bounds. {LOG}",
    Status.INVALID_OPTION: (
        f"IPOPT cannot use one of the options, such as a linear solver that it lacks. {LOG}"
    ),
    Status.INVALID_NUMBER: (
        "A function or a derivative is not finite. Bound the variables, or change the guess, "
        "so that the model stays within its domain."
    ),
    Status.IPOPT_EXCEPTION: f"IPOPT failed internally. {LOG}",
    Status.FOREIGN_EXCEPTION: f"A library that IPOPT calls failed. {LOG}",
    Status.OUT_OF_MEMORY: "There is too little memory. Use fewer points, or loosen `tolerance`.",
    Status.INTERNAL_ERROR: f"IPOPT reported an internal error. {LOG}",
    Status.STALLED: f"IPOPT stopped making progress. Give a better guess. {SMOOTHNESS}",
    Status.NOT_SMOOTH: (
        "The model jumps where the solver cannot follow it, so this trajectory is not known to be "
        "an optimum. Smooth the jump, with np.tanh for one, or end a phase there with an event."
    ),
    Status.NOT_OPTIMAL: (
        "IPOPT converged, but to a trajectory that fails a test of optimality. Give another "
        "guess, and look for a bound that is not meant or a condition that repeats another."
    ),
    Status.STAGNATED: (
        "Refinement stopped, since more points no longer lower the error. A control may chatter or "
        f"want to be an impulse, and then no optimum exists. {ROUGHNESS}"
    ),
    Status.TIME_LIMIT: (
        "The solve reached its `time_limit`. The best result so far is kept: pass it as `guess` to "
        "go on."
    ),
    Status.DIVERGED: (
        "The iterates grew without limit, perhaps only by passing between the mesh's points. "
        "Bound the variable that grew, or give a better guess."
    ),
    Status.INTEGRATION_FAILED: (
        "The simulation could not go on: a state blew up, a function is not finite, an algebraic "
        "equation has no solution, or the trajectory slides along a jump. What was reached is kept."
    ),
    Status.RAISED: "The case raised an exception. Solve it by itself to debug it.",
    Status.WORKER_DIED: "The case's process died. Look for a crash in compiled code, or no memory.",
    Status.PASS_LIMIT: f"Refinement reached its cap on passes, `max_passes`. {ROUGHNESS}",
    Status.POINT_LIMIT: (
        "Refinement reached its cap on points. If the error was still falling, raise `max_points`. "
        f"{ROUGHNESS}"
    ),
    Status.RESOLUTION_LIMIT: (
        f"The intervals that miss the tolerance can be cut no finer. {ROUGHNESS}"
    ),
}
