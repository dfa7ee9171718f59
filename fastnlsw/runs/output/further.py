"""The columns of the diagnostics that a case asks for by `output.diagnostics`."""

import math
from typing import Any

import numpy as np

from ...model.problem import frame_of
from ...stepping import results
from ...stepping.observables import Observables
from ...stepping.simulation import Simulation
from ..cases.case import Case


def _wanted(case: Case) -> list[str]:
    return list(dict.fromkeys(case.tables["output"].get("diagnostics", [])))


def _energy_parts(simulation: Simulation) -> list[str]:
    equation = simulation.equation
    of_terms = [term.argument for term in equation.terms if term is not equation.absorber]
    rest = ["mass"] if frame_of(simulation.problem).carrier else []
    return list(dict.fromkeys(["wave_operator", "kinetic", *of_terms, *rest]))


def names(case: Case, simulation: Simulation) -> list[str]:
    """Return the names of the columns."""
    axes = "xyz"[: case.grid.ndim]
    columns = {
        "momentum": [f"momentum_{axis}" for axis in axes],
        "angular_momentum": [f"angular_momentum_{axis}" for axis in (axes if "z" in axes else "z")],
        "energy_parts": [f"energy_{part}" for part in _energy_parts(simulation)],
    }
    return [name for quantity in _wanted(case) for name in columns[quantity]]


def values(case: Case, simulation: Simulation, observed: Observables) -> list[float]:
    """Return their values. Every rank calls this."""
    row: list[float] = []
    fields: list[Any] = []
    for quantity in _wanted(case):
        if quantity == "energy_parts":
            parts = observed.energy_parts or {}
            row += [parts.get(name, math.nan) for name in _energy_parts(simulation)]
            continue
        if not fields:
            fields.append(observed.store("psi", results.output(simulation, None)))
            fields.append(observed.store("dpsi_dt", results.output(simulation, None)))
        currents = results.currents_of(simulation.problem, simulation.ranks)
        row += np.ravel(getattr(currents, quantity)(*fields)).tolist()
    return row
