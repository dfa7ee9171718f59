"""The four error tables of Bao and Cai, computed and set beside the published values.

W. Bao and Y. Cai, "Uniform and optimal error estimates of an exponential wave integrator sine
pseudospectral method for the nonlinear Schrödinger equation with wave operator", arXiv:1305.6377.
`published_errors.csv` holds their figures exactly as printed.
"""

import csv
import dataclasses
import functools
import itertools
from collections.abc import Iterator
from importlib import resources
from typing import NamedTuple

import numpy as np

from ..analysis.measures import error
from ..compiled.threads import available_cores, map_threads
from ..control.fixed import FixedStep
from ..domain.grid import Grid
from ..integrators.adams.integrator import Adams
from ..model.nonlinearity import cubic
from ..model.problem import Problem
from ..model.state import State
from ..stepping import results
from ..stepping.arguments import fixed_step_options
from ..stepping.simulation import Simulation

#: The paper's reference has this step. Its own error shows in the tables, so it must be kept.
REFERENCE_TAU = 1e-6
#: The paper's finer meshes give the same errors as this one, to the printed digits.
FINEST_H = 1 / 8
TOLERANCE = 0.02

_TITLES = {
    1: "spatial error",
    2: "temporal error, well-prepared data",
    3: "temporal error, ill-prepared data",
    4: "ill-prepared data at tau = 0.8 eps²",
}


class Cell(NamedTuple):
    """One published error, for ε = 2^−level."""

    table: int
    alpha: int
    level: int
    h: float
    tau: float
    published: float

    @property
    def misprint(self) -> bool:
        """Whether this is the cell printed as 1.12e-2. The rates beside it imply 1.19e-2."""
        return (self.table, self.level, self.tau) == (3, 4, 0.05)

    def agrees(self, computed: float) -> bool:
        """Say whether a value is within 2% of the published one, or of its correction."""
        return abs(computed / (1.19e-2 if self.misprint else self.published) - 1) <= TOLERANCE


def cells() -> list[Cell]:
    """Return the 214 published errors."""
    text = resources.files(__package__).joinpath("published_errors.csv").read_text()
    rows = list(csv.reader(text.splitlines()))[1:]
    return [Cell(int(n), int(a), int(k), float(h), float(t), float(e)) for n, a, k, h, t, e in rows]


def problem(eps: float, alpha: float, h: float = FINEST_H) -> Problem:
    """Return the paper's problem: a Gaussian on (−16, 16), with f(ρ) = −ρ."""
    return Problem(
        Grid([(-16, 16)], [round(32 / h)]),
        eps=eps,
        psi0=lambda x: np.pi**-0.25 * np.exp(-(x**2) / 2),
        nonlinearity=cubic(-1),
        omega=lambda x: np.exp(-(x**2) / 2),
        alpha=alpha,
    )


@functools.cache
def _solution(level: int, alpha: int, h: float, tau: float) -> State:
    """Solve as the paper did, rounding included.

    Rounding exp(iτβ₋) to a double costs the reference about 5e-11 over its million steps, which
    shows in the last column of Table 2. The solver avoids that error, so it is put back here.
    """
    # Coarse grids and long steps are the point here, so their warnings are not wanted.
    options = dataclasses.replace(fixed_step_options(tau, {}), quiet=True)
    simulation = Simulation(problem(2.0**-level, alpha, h), options)
    controller = simulation.controller
    assert isinstance(controller, FixedStep) and isinstance(controller.integrator, Adams)
    controller.integrator.round_exponentials()
    simulation.advance(round(1 / tau))
    return results.state(simulation)


def compute(cell: Cell) -> float:
    """Return ‖e‖ + ‖∇e‖ at t = 1 for a cell."""
    solution = _solution(cell.level, cell.alpha, max(cell.h, FINEST_H), cell.tau)
    return error(solution, _solution(cell.level, cell.alpha, FINEST_H, REFERENCE_TAU))


def _rows(quick: bool) -> Iterator[tuple[int, list[list[Cell]]]]:
    chosen = [cell for cell in cells() if not quick or cell.level in (1, 4)]
    for table in _TITLES:
        ordered = sorted((c for c in chosen if c.table == table), key=lambda c: (c.alpha, c.level))
        rows = itertools.groupby(ordered, lambda cell: cell.table == 4 or (cell.alpha, cell.level))
        yield table, [list(row) for _, row in rows]


def _heading(row: list[Cell]) -> str:
    name = "h" if row[0].table == 1 else "tau"
    return f"{name:>19} " + "".join(f"{getattr(cell, name):<10.3g}" for cell in row).rstrip()


def _published(cell: Cell, computed: float) -> str:
    marks = ("*" if cell.misprint else "") + ("" if cell.agrees(computed) else "!")
    return f"{cell.published:.2e}{marks:<2}"


def _print_row(row: list[Cell], found: dict[Cell, float]) -> None:
    label = f"alpha {row[0].alpha}"
    if row[0].table != 4:
        label += f", eps 2^-{row[0].level}"
    print(f"{label:<20}" + "".join(f"{found[cell]:<10.2e}" for cell in row).rstrip())
    print(" " * 20 + "".join(_published(cell, found[cell]) for cell in row).rstrip())


def report(quick: bool = False) -> bool:
    """Print the tables, or only their rows for ε = 1/2 and 1/16, and say whether they agree."""
    found: dict[Cell, float] = {}
    for table, rows in _rows(quick):
        print(f"Table {table}: {_TITLES[table]}. Computed above, published below.", flush=True)
        values = map_threads(lambda row: [compute(cell) for cell in row], rows, available_cores())
        found.update(zip(itertools.chain(*rows), itertools.chain(*values), strict=True))
        for heading, group in itertools.groupby(rows, _heading):
            print(heading)
            for row in group:
                _print_row(row, found)
        print()
    gaps = [abs(value / cell.published - 1) for cell, value in found.items() if not cell.misprint]
    good = sum(gap <= TOLERANCE for gap in gaps)
    print(f"{good} of {len(found)} cells agree within 2%. The largest gap is {max(gaps):.1%}.")
    print("* is a misprint, and is not counted: the paper's own rates give 1.19e-02.")
    print("The runs round exp(i tau beta) to a double, as the published figures near 1e-10 imply.")
    return all(cell.agrees(value) for cell, value in found.items())
