"""A spectral solver for the nonlinear Schrödinger equation with wave operator,

    i ψ_t − ε²ψ_tt + Δψ + f(|ψ|²)ψ = 0.

The names here are the public interface. The submodules are private.
"""

from .analysis.measures import error, evaluate, norm, resample
from .analysis.transform import Transform
from .domain.grid import Grid
from .drivers.many import SolveManyError, solve_many
from .drivers.solve import solve
from .errors import AccuracyWarning, BlowUpError, NoWaveError, PerformanceWarning, SolverWarning
from .model.kernels import dipolar, poisson
from .model.klein_gordon import KleinGordon
from .model.nonlinearity import cubic, cubic_quintic, power, saturable
from .model.part import Part
from .model.problem import Problem
from .model.state import Solution, State
from .runs.output.dataset import open_dataset
from .runs.output.plots import plot
from .runs.runner import load, resume, run
from .standing.finding import ground_state, standing_wave
from .standing.wave import StandingWave, Wave
from .stepping.stepper import Stepper
from .version import __version__

__all__ = [
    "AccuracyWarning",
    "BlowUpError",
    "Grid",
    "KleinGordon",
    "NoWaveError",
    "Part",
    "PerformanceWarning",
    "Problem",
    "Solution",
    "SolveManyError",
    "SolverWarning",
    "StandingWave",
    "State",
    "Stepper",
    "Transform",
    "Wave",
    "__version__",
    "cubic",
    "cubic_quintic",
    "dipolar",
    "error",
    "evaluate",
    "ground_state",
    "load",
    "norm",
    "open_dataset",
    "plot",
    "poisson",
    "power",
    "resample",
    "resume",
    "run",
    "saturable",
    "solve",
    "solve_many",
    "standing_wave",
]
