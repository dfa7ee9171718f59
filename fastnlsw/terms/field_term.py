"""A term that is one field, such as V or S, which a host may replace."""

from numpy.typing import DTypeLike

from ..domain.grid import Grid
from ..engine.space import Space
from ..model.fields import Sampler, Varying
from ..model.problem import Problem, samplers_of
from .term import Term
from .tiled_field import TiledField


class FieldTerm(TiledField, Term):
    """The term whose field is the problem's own of the name `argument`, times this factor."""

    def __init__(self, problem: Problem, space: Space, factor: float = 1.0) -> None:
        super().__init__(problem, space, self._sampler_of(problem), factor)

    @classmethod
    def _sampler_of(cls, problem: Problem) -> Sampler | None:
        sampler: Sampler | None = getattr(samplers_of(problem), cls.argument)
        return sampler

    @classmethod
    def memory(cls, problem: Problem, grid: Grid, dtype: DTypeLike) -> int:
        return cls.size_of(cls._sampler_of(problem), grid.size, dtype)

    @property
    def is_present(self) -> bool:
        return self.sampler is not None

    @property
    def is_cubic(self) -> bool:
        return True

    def varying(self, peak_density: float) -> list[Varying]:
        return [self.sampler] if self.sampler and self.is_time_dependent else []
