"""Whether D opens upward, as −Δ does, or downward. A standing wave needs one or the other."""

import numpy as np

from ..equation.linear import LinearOperator
from ..equation.tail import tail_length


def _inner_minimum(values: np.ndarray) -> float | None:
    """Return the least of [row, ...] over modes, unless it is reached in the tail of an axis."""
    inner = [slice(size - tail_length(size)) for size in values.shape[1:]]
    is_tail = np.ones(values.shape[1:], bool)
    is_tail[*inner] = False
    minima = values[:, *inner].reshape(len(values), -1).min(axis=1)
    is_bounded = (values[:, is_tail].min(axis=1, initial=np.inf) > minima).all()
    return float(minima.min()) if is_bounded else None


def orientation(linear: LinearOperator, eps: float) -> tuple[int, float]:
    """Return the sign with which D is bounded below, and then its least value."""
    factors = linear.dispersion.factors
    for sign in (1,) if eps else (1, -1):
        if factors is None:
            bottom = _inner_minimum(sign * linear.in_c_order)
        else:
            bottom = 0.0 if (sign * factors).min() > 0 else None
        if bottom is not None:
            return sign, bottom
    raise ValueError(
        "a standing wave needs a dispersion that rises towards short waves in every direction, or "
        "at eps = 0 one that falls so. With any other, some free wave has the same frequency"
    )
