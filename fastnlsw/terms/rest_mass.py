"""What takes the mass out of a massless Klein–Gordon field, which is stepped as if it had one."""

from ..aliases import ComplexArray
from ..engine.space import Space
from ..model.problem import Problem, frame_of
from .points import PointBlock
from .term import Linearisation, Term


class RestMass(Term):
    """+wψ, where the `offset` w is the borrowed m²c², in the frame's units."""

    argument = "mass"
    is_multiplier = True

    def __init__(self, problem: Problem, space: Space) -> None:
        super().__init__(problem, space)
        self.offset = frame_of(problem).offset

    @property
    def is_present(self) -> bool:
        return bool(self.offset)

    @property
    def conserves_mass(self) -> bool:
        return True

    @property
    def is_cubic(self) -> bool:
        return True

    def force(self, block: PointBlock) -> ComplexArray:
        return self.offset * block.psi

    def energy(self, block: PointBlock) -> float:
        return -self.offset * float(block.rho.sum())

    def linearise(self, block: PointBlock, increment: float) -> Linearisation:
        return Linearisation(f=self.offset)
