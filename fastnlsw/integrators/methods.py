"""The integrator behind each method's name."""

from ..aliases import Method
from .adams.integrator import Adams
from .protocol import Integrator
from .split.integrator import Split

INTEGRATORS: dict[Method, type[Integrator]] = {
    "ewi": Adams,
    "damped": Adams,
    "two-scale": Adams,
    "split": Split,
}
