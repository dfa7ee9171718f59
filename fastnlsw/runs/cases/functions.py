"""The functions that a formula may call. Each takes arrays, and also numbers in compiled code."""

import hashlib
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from ...support import checks

_SAME = "sin cos tan sinh cosh tanh arcsin arccos arctan arcsinh arccosh arctanh arctan2"
_SAME += " exp expm1 log log10 log1p sqrt abs sign hypot real imag conj"
FUNCTIONS: dict[str, Any] = {name: getattr(np, name) for name in _SAME.split()}
FUNCTIONS |= {name.replace("arc", "a"): f for name, f in FUNCTIONS.items() if "arc" in name}
FUNCTIONS |= {"ln": np.log, "min": np.minimum, "max": np.maximum}
#: Each of these is one over another function.
RECIPROCALS = {"sech": "cosh", "csch": "sinh", "coth": "tanh"}
#: No constant may have one of these names. Stored cases may use any other.
RESERVED = frozenset({*FUNCTIONS, *RECIPROCALS})


def _where(condition: Any, chosen: Any, other: Any) -> Any:
    return np.where(condition != 0, chosen, other)


@overload(_where)
def _compile_where(condition: Any, chosen: Any, other: Any) -> Any:
    def choose(condition: Any, chosen: Any, other: Any) -> Any:
        return chosen if condition != 0 else other

    return choose


def _erf(x: Any) -> Any:
    return checks.extra("scipy.special", "runs").erf(x)


@overload(_erf)
def _compile_erf(x: Any) -> Any:
    def erf(x: Any) -> Any:
        return math.erf(x)

    return erf


FUNCTIONS |= {"where": _where, "erf": _erf}
#: The number of arguments of each function, or its least and greatest.
COUNTS = {name: (getattr(f, "nin", 1),) * 2 for name, f in FUNCTIONS.items()}
COUNTS |= dict.fromkeys(RECIPROCALS, (1, 1))
COUNTS |= {"where": (3, 3), "heaviside": (1, 2), "rand": (0, 1), "randn": (0, 1)}


def _mixed(bits: Any) -> Any:
    """Scramble 64 bits, with the constants of S. Vigna's SplitMix64."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ np.right_shift(bits, np.uint64(shift))) * np.uint64(factor)
    return bits


class Noise(NamedTuple):
    """Random numbers that depend only on the point, and so not on who computes which points.

    The `label` sets one field's noise apart from another's. `bounds` are those of its grid.
    """

    label: str
    bounds: Sequence[tuple[float, float]]

    def uniform(self, stream: str, *coords: Any) -> Any:
        """Return numbers between 0 and 1. Those of two streams are independent."""
        digest = hashlib.sha256(f"{self.label} {stream}".encode()).digest()
        bits = np.uint64(int.from_bytes(digest[:8], "little"))
        for x, (a, b) in zip(coords, self.bounds, strict=True):
            bits = _mixed(bits + np.rint((x - a) * (2**32 / (b - a))).astype(np.uint64))
        return (np.right_shift(bits, np.uint64(12)) + 0.5) * 2.0**-52

    def normal(self, stream: str, *coords: Any) -> Any:
        """Return numbers of mean 0 and variance 1, by Box and Muller's transform."""
        size, angle = (self.uniform(f"{stream} {part}", *coords) for part in range(2))
        return np.sqrt(-2 * np.log(size)) * np.cos(2 * np.pi * angle)
