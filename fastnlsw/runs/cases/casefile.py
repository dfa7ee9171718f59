"""The case file as text and keys: decoding it, overriding keys, and writing it back."""

import contextlib
import copy
import difflib
import json
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ...domain.grid import Grid
from ...model.problem import TERM_TYPES
from ...stepping import arguments
from ...support.checks import suggestion
from ..input.decoding import text_of

#: The version of everything that a run stores. Every release reads all earlier versions.
FORMAT = 3
#: The bytes that a case file may have.
LARGEST = 1 << 20

Tables: TypeAlias = dict[str, dict[str, Any]]

KEYS = {
    "grid": ("bounds", "cells", "boundary"),
    "equation": (
        "eps",
        "mass",
        "c",
        "nonlinearity",
        "potential",
        "source",
        "absorber",
        "dispersion",
        "coupling",
        "long_range",
        "rotation",
        "extra_term",
    ),
    "initial": ("psi0", "psi1", "omega", "alpha", "u0", "u1"),
    "time": ("t0", "t_end", *arguments.STEP_NAMES),
    "solver": arguments.NAMES,
    "output": (
        "snapshot_every",
        "snapshot_at",
        "stride",
        "slice",
        "dpsi_dt",
        "paraview",
        "joined",
        "diagnostics",
        "diagnostics_steps",
        "checkpoint_every",
        "checkpoint_seconds",
    ),
    "stored": ("format", "version", "segments", "legs", "error_estimate"),
    "constants": (),
}
#: Each key with its table, as messages name it.
DOTTED = {key: f"{table}.{key}" for table, keys in KEYS.items() for key in keys}
_REQUIRED = ("bounds", "cells", "nonlinearity", "t_end")
#: The keys that only one of the equations has. It needs the first two.
NLSW_KEYS = (
    *("eps", "psi0", "psi1", "omega", "alpha", "source", "dispersion"),
    *("coupling", "long_range", "rotation", "extra_term"),
)
KLEIN_GORDON_KEYS = ("mass", "u0", "u1", "c")


def parse(text: str) -> Tables:
    """Return the tables of a TOML text, in which any kind of space may stand for a plain one."""
    try:
        return tomllib.loads(text)  # This comes first, since a file's name may hold such a space.
    except tomllib.TOMLDecodeError:
        return tomllib.loads(re.sub(r"[^\S\n\t]", " ", text))


def read(path: Path, is_own: bool = False) -> Tables:
    """Return the tables of a TOML file. Only a run's own may be larger than `LARGEST`."""
    with path.open("rb") as file:
        data = file.read(-1 if is_own else LARGEST + 1)
    if len(data) > LARGEST and not is_own:
        raise ValueError(
            f"{path} is over {LARGEST >> 20} MiB, the limit for a case file: put arrays in "
            "files of their own"
        )
    try:
        return parse(text_of(data))
    except (tomllib.TOMLDecodeError, UnicodeError, RecursionError) as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from None


def parse_override(text: str) -> tuple[str, Any]:
    """Read KEY=VALUE. The value is TOML, or else a bare string such as a formula."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise ValueError(f"--set needs KEY=VALUE, as in time.dt=5e-4, not {text!r}")
    try:
        spelled = value.lower() if value.lower() in ("true", "false") else value
        return key, parse(f"value = {spelled}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        try:
            return key, float(value)  # TOML wants digits on both sides of a point.
        except ValueError:
            return key, value


def _unknown(table: str, key: str) -> ValueError:
    dotted = f"{table}.{key}" if table else key
    if key in arguments.FOREIGN_NAMES:
        hint = arguments.FOREIGN_NAMES[key].replace("save_at", "output.snapshot_at")
        return ValueError(f"unknown key {dotted}: {hint}")
    close = difflib.get_close_matches(key.lower(), KEYS.get(table, ()), n=1)
    close = [key] if key in DOTTED else close or difflib.get_close_matches(key.lower(), DOTTED, n=1)
    hint = f"did you mean {DOTTED[close[0]]}?" if close else suggestion(key, KEYS.get(table, KEYS))
    return ValueError(f"unknown key {dotted}: {hint}")


def merge(tables: Mapping[str, Any], overrides: Mapping[str, Any]) -> Tables:
    """Return a copy with the dotted keys replaced, after checking the name of every key."""
    merged: Tables = {name: {} for name in KEYS}
    for name, table in tables.items():
        if not isinstance(table, Mapping):
            raise _unknown("", name)
        merged[name] = {key: copy.deepcopy(value) for key, value in table.items()}
    for dotted, value in overrides.items():
        name, dot, key = dotted.partition(".")
        if not dot:
            raise _unknown("", dotted)
        if (
            name == "time" and key in arguments.ACCURACY_NAMES
        ):  # Each takes the place of the others.
            merged[name] = {
                k: v for k, v in merged[name].items() if k not in arguments.ACCURACY_NAMES
            }
        merged.setdefault(name, {})[key] = copy.deepcopy(value)
    if (version := merged["stored"].get("format", FORMAT)) not in range(1, FORMAT + 1):
        raise ValueError(f"stored.format is {version!r}, which needs a newer fastnlsw")
    for name, table in merged.items():
        if name not in KEYS:
            raise ValueError(f"unknown table [{name}]: {suggestion(name, KEYS)}")
        if name == "constants":
            continue
        for key in table:
            is_further_term = name == "equation" and key in TERM_TYPES
            if key not in KEYS[name] and not is_further_term:
                raise _unknown(name, key)
    _check_presence({key for name, keys in KEYS.items() for key in keys if key in merged[name]})
    return merged


def _check_presence(given: set[str]) -> None:
    nlsw, relativistic = (
        [key for key in keys if key in given] for keys in (NLSW_KEYS, KLEIN_GORDON_KEYS)
    )
    if nlsw and relativistic:
        raise ValueError(
            f"{DOTTED[relativistic[0]]} is for the Klein-Gordon equation, which has no "
            f"{DOTTED[nlsw[0]]}: give either eps and psi0, or mass and u0"
        )
    for key in (*_REQUIRED, *(KLEIN_GORDON_KEYS if relativistic else NLSW_KEYS)[:2]):
        if key not in given:
            raise ValueError(f"{DOTTED[key]} is missing")


def grid_table(grid: Grid) -> dict[str, Any]:
    """Return the table that describes a grid."""
    return {key: getattr(grid, key) for key in KEYS["grid"]}


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{k} = {_value(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_value, value)) + "]"
    if isinstance(value, np.generic | np.ndarray):
        return _value(value.tolist())
    return json.dumps(os.fspath(value) if isinstance(value, Path) else value, ensure_ascii=False)


def write(tables: Tables) -> str:
    """Return the tables as TOML."""
    return "\n".join(
        f"[{name}]\n" + "".join(f"{k} = {_value(v)}\n" for k, v in table.items() if v is not None)
        for name, table in tables.items()
        if table
    )


@contextlib.contextmanager
def naming(key: str | None = None) -> Iterator[None]:
    """Begin an error's message with the key at fault: this one, or the first that it mentions."""
    try:
        yield
    except (ValueError, TypeError) as error:
        text = str(error)
        words = (word for word in re.findall(r"\w+", text) if word in DOTTED)
        dotted = DOTTED.get(key or next(words, ""), key)
        if dotted and not re.search(rf"\b({'|'.join(KEYS)})\.\w", text[:30]):
            bare = dotted.partition(".")[2] + " "
            error.args = (
                f"{dotted} {text[len(bare) :]}" if text.startswith(bare) else f"{dotted}: {text}",
            )
        raise
