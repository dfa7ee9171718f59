"""F̂ as a scheme sees it, for any branches, and the polynomial that it follows in time."""

from typing import NamedTuple

from ...aliases import ComplexArray, RealArray
from ...engine.layout import Block, WorkArray
from ...equation.equation import Equation
from ...equation.passes import ForceEvaluator
from .scheme import Scheme

#: The modes in a block, times its harmonics and components.
_BLOCK_NUMBERS = 1 << 14


class LocalPolynomial(NamedTuple):
    """A block of |μ|² + c, of Y± at one step, and of τʲ dʲF̂/dtʲ there, as `algebra.py` has them."""

    mu2: RealArray
    branches: ComplexArray
    derivatives: ComplexArray


def block_size(scheme: Scheme, equation: Equation) -> int:
    """Return the modes in a block whose many temporaries stay in cache."""
    return _BLOCK_NUMBERS // (scheme.harmonics * equation.components)


class HarmonicForce(ForceEvaluator):
    """F̂ for any ψ̂, both as [harmonic, component, mode]."""

    def __init__(self, equation: Equation, scheme: Scheme, work: WorkArray | None = None) -> None:
        self._scheme = scheme
        rows = scheme.harmonics * equation.components
        work = work or equation.space.work_array(rows, scheme.needs_chi)
        super().__init__(equation, scheme.force_form, work)

    def write_branches(self, block: Block, branches: ComplexArray) -> None:
        """Set a block of ψ from Y±, and of the χ that an absorber needs. Y± may be padded."""
        space = self._equation.space
        branches = branches[..., : block.size]
        space.write(self.work, block, branches[0] + branches[1])
        if self._scheme.needs_chi and (companion := space.companion(self.work)):
            mu2 = self._equation.linear.symbol(block)
            space.write(companion, block, self._scheme.branches.chi(mu2, branches))

    def __getitem__(self, block: Block) -> ComplexArray:
        force = super().__getitem__(block)
        return force.reshape(self._scheme.harmonics, self._equation.components, -1)
