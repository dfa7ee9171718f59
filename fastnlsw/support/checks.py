"""Checks on scalar arguments. Each error names the argument and the cause."""

import difflib
import importlib
import math
import numbers
from collections.abc import Iterable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import DTypeLike

from ..aliases import Array

Kind = TypeVar("Kind")
Word = TypeVar("Word", bound=str)


def real(name: str, value: object, minimum: float = -math.inf, strict: bool = False) -> float:
    """Return a finite real number that is at minimum `minimum`, or above it if `strict`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    number = float(value)
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, not {value}")
    if number < minimum or (strict and number == minimum):
        raise ValueError(f"{name} must be {'>' if strict else '>='} {minimum:g}, not {value}")
    return number


def number(name: str, value: object) -> complex:
    """Return a finite real or complex number."""
    if isinstance(value, complex | np.complexfloating):
        return complex(real(name, value.real), real(name, value.imag))
    return real(name, value)


def positive(name: str, value: object) -> float:
    """Return a finite real number above zero."""
    return real(name, value, 0, strict=True)


def whole(name: str, value: object, minimum: int) -> int:
    """Return an integer that is at minimum `minimum`. A float such as 1e6 counts as one."""
    if not real(name, value, minimum).is_integer():
        raise ValueError(f"{name} must be a whole number, not {value}")
    return int(cast(float, value))


def instance(name: str, value: object, kind: type[Kind]) -> Kind:
    """Return an instance of this class."""
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a {kind.__name__}, not {type(value).__name__}")
    return value


def suggestion(word: object, known: Iterable[str]) -> str:
    """Return the end of a message about an unknown word: the likely one, or else all."""
    known = list(known)
    close = difflib.get_close_matches(str(word).lower(), known, n=1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}"


def choice(name: str, value: object, known: Iterable[Word]) -> Word:
    """Return one of the known words, which may be given in any letter case."""
    known = list(known)
    word = value.strip().lower() if isinstance(value, str) else None
    return exact_choice(name, word if word in known else value, known)


def exact_choice(name: str, value: object, known: Iterable[Word]) -> Word:
    """Return one of the known names."""
    known = list(known)
    if not isinstance(value, str) or value not in known:
        hint = suggestion(value, known)
        listed = f" It is one of {', '.join(known)}" if hint.endswith("?") else ""
        raise ValueError(f"unknown {name} {value!r}: {hint}{listed}")
    return cast(Word, value)


def precision(dtype: DTypeLike) -> np.dtype[np.complexfloating]:
    """Return complex128 or complex64."""
    if isinstance(dtype, str) and dtype.strip().lower().startswith("complex"):
        dtype = dtype.strip().lower()
    try:
        if np.dtype(dtype) in (np.complex128, np.complex64):
            return cast(np.dtype[np.complexfloating], np.dtype(dtype))
    except TypeError:
        pass
    raise ValueError(f"dtype must be complex128 or complex64, not {dtype!r}")


def output(out: object, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Return `out` if it can hold a result of this shape, or a new array if it is None."""
    if out is None:
        return np.empty(shape, dtype)
    if not isinstance(out, np.ndarray) or out.dtype.kind != "c" or not out.flags.writeable:
        raise TypeError("out must be a writable NumPy array of a complex dtype")
    if out.shape != shape:
        raise ValueError(f"out has shape {out.shape}, but the result has shape {shape}")
    return out


def extra(module: str, name: str) -> Any:
    """Import an optional module, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.partition('.')[0]}: install fastnlsw with its [{name}] or [all] "
            f"extra, as in pip install '.[{name}]'"
        ) from error
