"""How many cells a state needs, by its spectrum along each axis."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ...aliases import ComplexArray, RealArray
from ...domain.basis import Basis
from ...engine.layout import Block
from ...equation.integrals import integrate_rows
from ...equation.linear import LinearOperator
from ...equation.state import SpectralState
from ...equation.tail import TAIL_FRACTION

#: For each axis, the part of ∫|ψ|² in each of its modes.
Spectra: TypeAlias = list[RealArray]

#: A band of a spectrum is a seed if it has this many times the power that a jump would give it.
_ABOVE_A_JUMP = 1.5
#: The spectrum is cut into this many bands.
_BANDS = 16


def wave_spectra(
    linear: LinearOperator,
    psi: Callable[[Block], ComplexArray],
    velocity: Callable[[Block], ComplexArray] | None,
    eps2: float,
) -> Spectra:
    """Return the spectra of ψ, and of the waves of amplitude 2ε²ψ̂_t/r that a velocity sets off."""

    def amplitudes(block: Block) -> ComplexArray:
        if not velocity or not eps2:
            return psi(block)
        r = np.sqrt(1 + 4 * eps2 * linear.symbol(block))
        return np.concatenate([psi(block), (2 * eps2 / r) * velocity(block)])

    return integrate_rows(linear, amplitudes).spectra


def state_spectra(state: SpectralState) -> Spectra:
    """Return those of a state."""
    if not state.eps2:
        return state.integrals.spectra
    linear = state.equation.linear
    return wave_spectra(linear, state.psi, lambda block: state.modes(block)[1], state.eps2)


def cells_for_modes(basis: Basis, count: float) -> float:
    """Return the cells with which this many modes lie below the tail."""
    return count / (1 - TAIL_FRACTION) + basis.cells - basis.size


def modes_to_hold(spectrum: RealArray, max_dropped: float, max_tail: float) -> int:
    """Return how many modes must lie below a tail, for these L² norms beyond it and in it.

    The first may be the greater, since the errors of earlier grids spread over many modes.
    """
    beyond = np.append(np.cumsum(spectrum[::-1])[::-1], 0)
    below = np.arange(len(beyond))
    dropped = beyond[np.minimum(np.ceil(below / (1 - TAIL_FRACTION)).astype(int), len(spectrum))]
    is_too_few = (dropped > max_dropped**2) | (beyond - dropped > max_tail**2)
    return int(np.flatnonzero(is_too_few).max(initial=-1)) + 1


def modes_with_seeds(spectrum: RealArray, amplitude: float) -> int:
    """Return how many modes hold all the noise and all the side bands above this L² norm.

    Those are no flank of what lies below them. Even the flank of a jump falls like 1/sin²(μh/2).
    """
    sines = np.sin(0.5 * np.pi * (np.arange(len(spectrum)) + 0.5) / len(spectrum))
    count = min(_BANDS, len(spectrum))
    bands = np.array_split(spectrum, count)
    sums = np.array([band.sum() for band in bands])
    levels = np.array([band.mean() for band in np.array_split(spectrum * sines**2, count)])
    least_so_far = np.minimum.accumulate(levels)
    is_seed = (levels[1:] > _ABOVE_A_JUMP * least_so_far[:-1]) & (sums[1:] > amplitude**2)
    last_band = np.flatnonzero(is_seed).max(initial=-2) + 1
    return sum(map(len, bands[: last_band + 1]))
