"""Initial data that a case makes of standing waves and ground states."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ...aliases import Array, FieldLike, Record
from ...domain.grid import Grid
from ...model.fields import Placed
from ...model.problem import Problem
from ...standing.finding import find_ground_state, find_wave
from ...standing.wave import StandingWave, Wave
from ...support import checks
from ..input import field_files
from ..input.wanted import FILE_ENTRIES, Wanted
from .constants import Constants

#: The entries that choose a wave, and those that say where it goes.
_CHOICE = ("ground_state", "guess", "frequency", "mass", "grid", "potential", "nonlinearity")
_PLACE = ("at", "velocity", "phase")

#: Returns the case's equation on a grid, with these initial data, these other terms and no losses.
Maker: TypeAlias = Callable[[Grid, FieldLike, Record], Problem]


class Waves:
    """Reads the tables of waves, for a case with this grid and this many components.

    Paths count from `base`, and `wanted` says what a table asks of its file.
    """

    def __init__(
        self,
        grid: Grid,
        components: int,
        constants: Constants,
        make: Maker,
        wanted: Callable[[str, Record, Grid], Wanted],
        base: Path,
    ) -> None:
        self._grid = grid
        self._components = components
        self._constants = constants
        self._base = base
        self._make = make
        self._wanted = wanted

    def _own_grid(self, entry: Record) -> Grid:
        return Grid(**entry["grid"]) if "grid" in entry else self._grid

    def _resolved(self, given: Any) -> Any:
        """Return a field's entry with each file as a table that has its whole path."""
        if isinstance(given, list):
            return [self._resolved(part) for part in given]
        if isinstance(given, Path) or (
            isinstance(given, str) and field_files.is_file_name(given, self._base)
        ):
            given = {"file": given}
        if not isinstance(given, dict):
            return given
        for name in given:
            checks.exact_choice("entry", name, FILE_ENTRIES)
        if "file" not in given:
            raise ValueError('a table for a wave\'s field needs file = "…"')
        return given | {"file": str((self._base / given["file"]).resolve())}

    def _field(self, key: str, given: Any, grid: Grid, read: Callable[[Wanted], Array]) -> Any:
        """Return what a problem takes for a resolved entry. Any file is `read` so."""
        if isinstance(given, list):
            return [self._field(key, part, grid, read) for part in given]
        if isinstance(given, dict):
            return Placed(read(self._wanted(key, given, grid)))
        return self._constants.formula([given], "xyz"[: grid.ndim])

    def _check(self, entry: Record) -> None:
        for name in entry:
            checks.exact_choice("entry of a wave", name, _CHOICE + _PLACE)
        if checks.instance("ground_state", entry.get("ground_state", False), bool):
            if "mass" not in entry or "frequency" in entry:
                raise ValueError("a ground state needs a mass, and takes no frequency")
        elif "guess" not in entry or ("frequency" in entry) == ("mass" in entry):
            raise ValueError(
                "a wave needs a guess, and either a frequency or a mass. Or give it "
                "ground_state = true and a mass"
            )

    def _problem(self, entry: Record, read: Callable[[Wanted], Array]) -> Problem:
        """Return a wave's own equation, whose initial data is its guess."""
        grid = self._own_grid(entry)
        uniform = ["1"] * self._components if self._components > 1 else "1"
        terms = {}
        if "potential" in entry:
            terms["potential"] = self._field("potential", entry["potential"], grid, read)
        if "nonlinearity" in entry:
            terms["nonlinearity"] = self._constants.nonlinearity(entry["nonlinearity"], grid.ndim)
        return self._make(
            grid, self._field("guess", entry.get("guess", uniform), grid, read), terms
        )

    def outline(self, entries: Any) -> Array:
        """Check the entries and resolve them. Return zeros of the shape that they give."""
        if (
            not isinstance(entries, list)
            or not entries
            or not all(isinstance(e, dict) for e in entries)
        ):
            raise ValueError("waves must be a list of tables, as [[initial.psi0.waves]] begins one")
        numbers = self._constants.numbers
        leading_axes = set()
        for entry in entries:
            self._check(entry)
            entry |= {
                key: numbers(entry[key]) for key in ("frequency", "mass", *_PLACE) if key in entry
            }
            entry |= {
                key: self._resolved(entry[key]) for key in ("guess", "potential") if key in entry
            }
            if "grid" in entry:
                own = checks.instance("grid", entry["grid"], dict)
                own |= {key: numbers(own[key]) for key in ("bounds", "cells") if key in own}
            leading_axes.add(self._problem(entry, field_files.outline).shape[: -self._grid.ndim])
        if len(leading_axes) > 1:
            raise ValueError("all waves need the same number of components")
        return np.broadcast_to(0.0, leading_axes.pop() + self._grid.shape)

    def total(self, entries: list[Record]) -> Wave:
        """Return the sum of the waves. Entries that differ only in their place share one search."""
        found: dict[str, StandingWave] = {}

        def placed(entry: Record) -> Wave:
            key = repr([entry.get(name) for name in _CHOICE])
            if key not in found:
                problem = self._problem(entry, field_files.load)
                if entry.get("ground_state"):
                    found[key] = find_ground_state(problem, entry["mass"], "guess" in entry)
                else:
                    found[key] = find_wave(problem, entry.get("frequency"), entry.get("mass"))
            place = {name: entry[name] for name in _PLACE if name in entry}
            return found[key].placed(**place, grid=self._grid)

        return sum(map(placed, entries[1:]), placed(entries[0]))
