"""Optimal control by Legendre-Gauss-Radau collocation, from models in plain numpy."""

from hyperarray import one_point

from .definition.constraints import Constraint, Integral
from .definition.data import Data
from .definition.delay import Delay
from .definition.problem import Link, Phase, Problem
from .definition.signal import Signal
from .definition.variables import Algebraic, Control, Parameter, State, between
from .errors import ConvergenceWarning, ProblemError, SensitivityError
from .estimation import Estimate, Estimator
from .kinds.scenarios.ensemble import scenarios
from .mesh import Mesh
from .released import keep_old_modules
from .results.files import FileError, load
from .results.phase import Arc, PhaseSolution
from .results.sensitivity import PhaseSensitivity, Sensitivity
from .results.solution import Solution
from .results.status import Status
from .solving.simulate import simulate
from .solving.solve import solve, transcribe
from .solving.solver import Solver
from .sweeps import sweep
from .transcription.nlp import NLP

keep_old_modules()

__version__ = "0.3.0"
__all__ = [
    "NLP",
    "Algebraic",
    "Arc",
    "Constraint",
    "Control",
    "ConvergenceWarning",
    "Data",
    "Delay",
    "Estimate",
    "Estimator",
    "FileError",
    "Integral",
    "Link",
    "Mesh",
    "Parameter",
    "Phase",
    "PhaseSensitivity",
    "PhaseSolution",
    "Problem",
    "ProblemError",
    "Sensitivity",
    "SensitivityError",
    "Signal",
    "Solution",
    "Solver",
    "State",
    "Status",
    "between",
    "load",
    "one_point",
    "scenarios",
    "simulate",
    "solve",
    "sweep",
    "transcribe",
]
