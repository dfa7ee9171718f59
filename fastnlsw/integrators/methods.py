"""The integrator behind each method's name. No other module outside their folders names one."""

from ..aliases import MethodName
from .adams.integrator import Adams
from .estimation import AdaptiveIntegrator
from .options import SolverOptions
from .protocol import Integrator
from .segment import Method
from .split.integrator import Split

INTEGRATORS: dict[MethodName, type[Integrator]] = {
    "ewi": Adams,
    "damped": Adams,
    "two-scale": Adams,
    "split": Split,
}
#: The method for a fixed step, unless the user names another. It is the paper's.
DEFAULT_METHOD = Method("ewi", 2)
#: The method with which a run of format 1 met a tol.
FORMAT_1_TOL_METHOD = Method("two-scale", 4)


def adaptive_integrators(options: SolverOptions) -> list[type[AdaptiveIntegrator]]:
    """Return the integrators that step control can use, for any name and order that is wanted."""
    named = [kind for name, kind in INTEGRATORS.items() if options.wanted_name in (None, name)]
    return [
        kind
        for kind in dict.fromkeys(named)
        if issubclass(kind, AdaptiveIntegrator) and options.wanted_order in (None, *kind.orders)
    ]


def adaptive_integrator(method: Method) -> type[AdaptiveIntegrator]:
    """Return the integrator of a method that step control has chosen."""
    kind = INTEGRATORS[method.name]
    assert issubclass(kind, AdaptiveIntegrator)
    return kind
