"""A case's named numbers, and the formulas that may stand for any other number."""

import keyword
import re
from collections.abc import Callable, Sequence
from typing import Any

from ...aliases import Record
from ...stepping.arguments import STEP_NAMES
from ...support import checks
from . import formula, functions
from .casefile import DOTTED, Tables, naming
from .functions import Noise

_MAX_CONSTANTS = 1000
#: The keys whose numbers may be formulas, besides those that formulas can name.
_NUMBERS = (
    *("bounds", "cells", "absorber", "rotation", "alpha", "t0", "t_end"),
    *("order", "threads", "dealias", *STEP_NAMES),
    *("snapshot_every", "snapshot_at", "stride", "slice", "diagnostics_steps"),
    *("checkpoint_every", "checkpoint_seconds"),
)


def _first_ready(waiting: Record) -> str:
    """Return the first constant whose formula needs none of these.

    A constant named e or i hides the built-in one only from those after it.
    """
    unknown = waiting.keys() - formula.CONSTANTS.keys()
    for name, value in waiting.items():
        if not formula.names_in(str(value)) & unknown:
            return name
        unknown.add(name)
    raise ValueError(f"constants: {', '.join(waiting)} are defined in a circle")


class Constants:
    """Works out the constants, each after those it needs, and then the tables' other numbers.

    Formulas can also name the equation's own numbers: eps, or else mass and c.
    """

    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        equation = tables["equation"]
        if "mass" in equation:
            equation.setdefault("c", 1.0)
        own = {name: equation[name] for name in ("eps", "mass", "c") if name in equation}
        reserved = {"t", "eps", "pi", *"xyz", *own, *functions.RESERVED}
        for name in tables["constants"]:
            plain = re.fullmatch(r"(?!rho\d*$)[A-Za-z]\w*", name, re.ASCII)
            if not plain or name in reserved or keyword.iskeyword(name):
                raise ValueError(
                    f"constants.{name}: a constant needs a plain name that has no other meaning"
                )
        count = len(tables["constants"])
        if count > _MAX_CONSTANTS and not tables["stored"]:
            raise ValueError(f"constants: there are {count}, and the limit is {_MAX_CONSTANTS}")
        self._values: dict[str, complex] = {}
        waiting = own | tables["constants"]
        while waiting:
            name = _first_ready(waiting)
            value = waiting.pop(name)
            if name in own:
                self._values[name] = checks.real(name, self._resolve(name), 0)
            else:
                with naming(f"constants.{name}"):
                    self._values[name] = self.formula([value], [])()
        for key in _NUMBERS:
            self._resolve(key)

    def formula(
        self,
        texts: Sequence[Any],
        variables: Sequence[str],
        noise: Noise | None = None,
        **options: Any,
    ) -> Callable[..., Any]:
        """Return the function of these variables that has one result per formula."""
        if not texts or not all(isinstance(text, str | int | float) for text in texts):
            raise TypeError(f"must be a number or a formula in quotes, not {texts[:1] or texts}")
        return formula.compile_formulas(
            list(map(str, texts)), variables, self._values, noise, **options
        )

    def unknown(self, names: Sequence[str]) -> list[str]:
        """Return those of some names that no constant has."""
        return [name for name in names if name not in self._values]

    def nonlinearity(self, given: Any, ndim: int) -> Callable[..., Any]:
        """Return the f of one formula in rho, or of a list of them in rho1, rho2, …

        They may also have the coordinates and t.
        """
        texts = given if isinstance(given, list) else [given]
        names = ["rho"] if len(texts) == 1 else [f"rho{k + 1}" for k in range(len(texts))]
        place = [*"xyz"[:ndim], "t"]
        return self.formula(texts, names + place, optional=place)

    def numbers(self, value: Any) -> Any:
        """Return a value with each formula in it, such as "2*pi", replaced by its number."""
        if isinstance(value, list):
            return list(map(self.numbers, value))
        if isinstance(value, dict):
            return {name: self.numbers(each) for name, each in value.items()}
        return self.formula([value], [])() if isinstance(value, str) else value

    def _resolve(self, key: str) -> Any:
        table = self._tables[DOTTED[key].partition(".")[0]]
        if key in table:
            with naming(key):
                table[key] = self.numbers(table[key])
        return table.get(key)
