"""The same state on another grid."""

from ...engine.transfer import transfer
from ...equation.state import ArrayState, stored_rows
from ...integrators.options import SolverOptions
from ..discretise import discretise
from .cells import Cells


def regridded(state: ArrayState, cells: Cells, options: SolverOptions) -> ArrayState:
    """Return a state with this many cells, and with an equation of its own unless it has them."""
    old = state.equation
    if cells == old.space.grid.cells:
        return state
    new = discretise(old.current_problem(), options, old.space.ranks.comm, cells)
    new.take_over_from(old)
    array = new.space.modes(2, new.components)
    rows = stored_rows(old)
    transfer(old.space, lambda block: state.array[:rows, :, block.span], new.space, array[:rows])
    return ArrayState(new, state.t, state.step, state.eps2, array, state.absorbed)
