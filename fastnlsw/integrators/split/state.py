"""The state of a splitting."""

from dataclasses import dataclass
from typing import Self

from ...aliases import ComplexArray, RealArray
from ...engine.layout import Block, WorkArray
from ...engine.space import Space
from ...terms.equation import Equation
from ..branches import Branches
from ..initial import InitialData
from ..protocol import Stored, stored_block


@dataclass(frozen=True)
class SplitState:
    """ψ in a work array, and Y± as [branch, component, mode]. At ε = 0 there are no branches.

    It is its own `Moment`, once it owes no kick. For an absorber the work array has χ as its
    companion.
    """

    space: Space
    eps2: float
    work: WorkArray
    branches: ComplexArray
    absorbed: RealArray

    @classmethod
    def started(cls, equation: Equation, eps2: float, data: InitialData) -> Self:
        """Return the state of the data, in the data's own arrays."""
        space = equation.space
        branches = data.modes if eps2 else space.modes(0, equation.components)
        work = (
            cls._new_work(equation, eps2) if eps2 and equation.absorber.present else data.force.work
        )
        companion = space.companion(work)

        def split(block: Block) -> None:
            modes, mu2 = data.modes[..., block.span], space.mu2(block)
            space.write(work, block, modes[0])
            if eps2:
                modes[...] = Branches(eps2).split(mu2, *modes)
            if companion:
                space.write(companion, block, Branches(eps2).momentum(mu2, modes))

        space.map(split)
        return cls(space, eps2, work, branches, data.absorbed.copy())

    @staticmethod
    def _new_work(equation: Equation, eps2: float) -> WorkArray:
        return equation.space.work_array(
            equation.components, bool(eps2) and equation.absorber.present
        )

    @property
    def _fields(self) -> dict[str, WorkArray]:
        companion = self.space.companion(self.work)
        return {"psi": self.work} | ({"chi": companion} if companion else {})

    @classmethod
    def restored(cls, equation: Equation, eps2: float, stored: Stored) -> Self:
        """Return a stored state."""
        space, components = equation.space, equation.components
        branches = space.modes(2 if eps2 else 0, components)
        absorbed = stored.absorbed(components)
        state = cls(space, eps2, cls._new_work(equation, eps2), branches, absorbed)

        def fill(block: Block) -> None:
            arrays = stored_block(stored, state.shapes(), space.pencil_range(block))
            for name, work in state._fields.items():
                work.data[space.pencil_offsets(work, block)] = arrays[name]
            if eps2:
                branches[..., block.span] = space.from_pencils(arrays["branches"], block)

        space.map(fill)
        return state

    def copy(self) -> Self:
        """Return the same state in arrays of its own."""
        work = self.space.work_array(len(self.work.planes), "chi" in self._fields)
        branches = self.space.modes(*self.branches.shape[:2])
        work.data[...], branches[...] = self.work.data, self.branches
        return type(self)(self.space, self.eps2, work, branches, self.absorbed.copy())

    def psi(self, block: Block) -> ComplexArray:
        """Return ψ̂."""
        if self.eps2:
            return self.branches[0, :, block.span] + self.branches[1, :, block.span]
        return self.space.read(self.work, block)

    def modes(self, block: Block) -> tuple[ComplexArray, ComplexArray]:
        """Return ψ̂ and ψ̂_t."""
        if not self.eps2:
            return (self.psi(block),) * 2
        return Branches(self.eps2).join(self.space.mu2(block), self.branches[..., block.span])

    def rows(self, block: Block) -> ComplexArray:
        """Return Y±, or ψ̂ at ε = 0, as [row, mode]."""
        found = self.branches[..., block.span] if self.eps2 else self.psi(block)
        return found.reshape(-1, found.shape[-1])

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Return the shapes of the exported arrays."""
        fields = dict.fromkeys(self._fields, self.space.stored_work_shape(len(self.work.planes)))
        return {"branches": self.space.stored_shape(*self.branches.shape[:2])} | fields

    def export(self, block: Block) -> dict[str, ComplexArray]:
        """Return a block of the arrays by pencils."""
        offsets = self.space.pencil_offsets(self.work, block)
        fields = {name: work.data[offsets] for name, work in self._fields.items()}
        return {"branches": self.space.to_pencils(self.branches[..., block.span], block)} | fields
