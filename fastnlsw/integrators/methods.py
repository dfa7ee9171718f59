"""The integrator behind each method's name."""

from ..aliases import Method
from .adams.integrator import Adams
from .protocol import Integrator

INTEGRATORS: dict[Method, type[Integrator]] = {"ewi": Adams, "two-scale": Adams}
