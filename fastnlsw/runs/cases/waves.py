"""Initial data that a case makes of standing waves."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from ...aliases import FieldLike, Record
from ...domain.grid import Grid
from ...model.problem import Problem
from ...standing.finding import find_wave
from ...standing.wave import StandingWave, Wave
from ...support import checks
from .constants import Constants

#: The entries that choose a wave, and those that say where it goes.
_CHOICE = ("guess", "frequency", "mass", "grid")
_PLACE = ("at", "velocity", "phase")
#: Returns the case's equation on a grid, with these initial data and no losses.
Maker: TypeAlias = Callable[[Grid, FieldLike], Problem]


def _guess(entry: Record, ndim: int, constants: Constants) -> Any:
    def field(text: Any) -> Any:
        return constants.formula([text], "xyz"[:ndim])

    guess = entry["guess"]
    return list(map(field, guess)) if isinstance(guess, list) else field(guess)


def outline(entries: Any, grid: Grid, constants: Constants) -> Any:
    """Check the entries and work out their numbers. Return zeros of the shape that they give."""
    if (
        not isinstance(entries, list)
        or not entries
        or not all(isinstance(e, dict) for e in entries)
    ):
        raise ValueError("waves must be a list of tables, as [[initial.psi0.waves]] begins one")
    shapes = set()
    for entry in entries:
        for name in entry:
            checks.exact_choice("entry of a wave", name, _CHOICE + _PLACE)
        if "guess" not in entry or ("frequency" in entry) == ("mass" in entry):
            raise ValueError("a wave needs a guess, and either a frequency or a mass")
        entry |= {
            key: constants.numbers(entry[key])
            for key in ("frequency", "mass", *_PLACE)
            if key in entry
        }
        if "grid" in entry:
            own = checks.instance("grid", entry["grid"], dict)
            own |= {key: constants.numbers(own[key]) for key in ("bounds", "cells") if key in own}
            Grid(**own)
        guess = _guess(entry, grid.ndim, constants)
        shapes.add((len(guess), *grid.shape) if isinstance(guess, list) else grid.shape)
    if len(shapes) > 1:
        raise ValueError("all waves need the same number of components")
    return np.broadcast_to(0.0, shapes.pop())


def total(entries: list[Record], grid: Grid, constants: Constants, make: Maker) -> Wave:
    """Return the sum of the waves. Entries that differ only in their place share one search."""
    found: dict[str, StandingWave] = {}

    def placed(entry: Record) -> Wave:
        key = repr([entry.get(name) for name in _CHOICE])
        if key not in found:
            own = Grid(**entry["grid"]) if "grid" in entry else grid
            problem = make(own, _guess(entry, grid.ndim, constants))
            found[key] = find_wave(problem, entry.get("frequency"), entry.get("mass"))
        return found[key].placed(
            **{name: entry[name] for name in _PLACE if name in entry}, grid=grid
        )

    return sum(map(placed, entries[1:]), placed(entries[0]))
