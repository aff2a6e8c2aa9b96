"""Optimal control by Legendre-Gauss-Radau collocation, from models in plain numpy."""

from hyperarray import one_point

from .api import solve, transcribe
from .definition.problem import Constraint, Integral, Link, Phase, Problem
from .definition.variables import Control, Parameter, State, between
from .errors import ConvergenceWarning, ProblemError
from .mesh import Mesh
from .results.files import FileError, load
from .results.phase import Arc, PhaseSolution
from .results.solution import Solution
from .results.status import Status
from .sweeps import sweep
from .transcription.nlp import NLP

__all__ = [
    "NLP",
    "Arc",
    "Constraint",
    "Control",
    "ConvergenceWarning",
    "FileError",
    "Integral",
    "Link",
    "Mesh",
    "Parameter",
    "Phase",
    "PhaseSolution",
    "Problem",
    "ProblemError",
    "Solution",
    "State",
    "Status",
    "between",
    "load",
    "one_point",
    "solve",
    "sweep",
    "transcribe",
]
