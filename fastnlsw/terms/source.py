"""The source, which adds −S to F and 2 Re(S̄ψ) to the energy density."""

import numpy as np

from ..aliases import ComplexArray
from ..model.fields import SOURCE
from .field_term import FieldTerm
from .points import PointBlock
from .term import Linearisation


class Source(FieldTerm):
    """−S. It supplies mass at the rate 2∫ Im(ψ̄S)."""

    argument = "source"
    role = SOURCE

    def force(self, block: PointBlock) -> ComplexArray:
        return np.broadcast_to(-self.values(block.planes), block.psi.shape)

    def energy(self, block: PointBlock) -> float:
        overlap = (self.values(block.planes).conj() * block.psi).real
        return 2 * float(overlap.sum(dtype=float))

    def linearise(self, block: PointBlock, increment: float) -> Linearisation:
        return Linearisation()
