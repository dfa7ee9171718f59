"""A spectral solver for the nonlinear Schrödinger equation with wave operator,

    i ψ_t − ε²ψ_tt + Δψ + f(|ψ|²)ψ = 0.

The names here are the public interface. The submodules are private.
"""

from .analysis import error, evaluate, norm, resample
from .driver import solve
from .errors import AccuracyWarning, BlowUpError, PerformanceWarning, SolverWarning
from .grid import Grid
from .nonlinearity import cubic, cubic_quintic, power, saturable
from .part import Part
from .problem import Problem
from .runs.plots import plot
from .runs.runner import load, resume, run
from .state import Solution, State
from .stepper import Stepper
from .transform import Transform
from .version import __version__

__all__ = [
    "AccuracyWarning",
    "BlowUpError",
    "Grid",
    "Part",
    "PerformanceWarning",
    "Problem",
    "Solution",
    "SolverWarning",
    "State",
    "Stepper",
    "Transform",
    "__version__",
    "cubic",
    "cubic_quintic",
    "error",
    "evaluate",
    "load",
    "norm",
    "plot",
    "power",
    "resample",
    "resume",
    "run",
    "saturable",
    "solve",
]
