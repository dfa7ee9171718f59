"""The terms of F in iψ_t − ε²ψ_tt + Δψ + F = 0. `term.py` says what one must do.

Import the module of each further term here, so that it is registered.
"""

from . import coupling, extra, long_range, rotating_frame  # noqa: F401
