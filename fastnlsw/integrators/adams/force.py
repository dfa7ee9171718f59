"""F̂ as a scheme sees it, for any branches, and the polynomial that it follows in time."""

from collections.abc import Callable
from typing import NamedTuple

from ...aliases import ComplexArray
from ...engine.layout import Block, WorkArray
from ...equation.equation import Equation
from ...equation.passes import ForceEvaluator
from .scheme import Scheme


class LocalPolynomial(NamedTuple):
    """A block of Y± at one step, and τʲ dʲF̂/dtʲ there for each j below the order."""

    branches: ComplexArray
    derivatives: list[ComplexArray]


class HarmonicForce(ForceEvaluator):
    """F̂ for any ψ̂, both as [harmonic, component, mode]."""

    def __init__(self, equation: Equation, scheme: Scheme, work: WorkArray | None = None) -> None:
        self._scheme = scheme
        rows = scheme.harmonics * equation.components
        work = work or equation.space.work_array(rows, scheme.needs_chi)
        super().__init__(equation, scheme.force_form, work)

    def evaluate_branches(self, read: Callable[[Block], ComplexArray], t: float) -> bool:
        """Do as `evaluate` does from Y±, which also give the χ that an absorber needs."""
        space = self._equation.space
        companion = space.companion(self.work)

        def psi(block: Block) -> ComplexArray:
            branches = read(block)
            if companion:
                mu2 = self._equation.linear.symbol(block)
                space.write(companion, block, self._scheme.branches.chi(mu2, branches))
            return branches.sum(axis=0)

        return self.evaluate(psi, t)

    def __getitem__(self, block: Block) -> ComplexArray:
        force = super().__getitem__(block)
        return force.reshape(self._scheme.harmonics, self._equation.components, -1)
