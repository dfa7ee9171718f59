"""The options of `solve` and `Stepper`: declared and checked here, and only here."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TypedDict, cast, get_args

import numpy as np
from numpy.typing import DTypeLike

from ..aliases import Engine, MethodName, Planning
from ..domain.grid import Grid
from ..integrators.estimation import AdaptiveIntegrator
from ..integrators.methods import DEFAULT_METHOD, INTEGRATORS
from ..integrators.options import SolverOptions
from ..integrators.segment import Method
from ..model.timeline import Timeline
from ..support import checks


class Keywords(TypedDict, total=False):
    """The type of the keywords that choose how to solve. `Stepper` says what each means."""

    method: MethodName
    order: int
    dealias: float | bool | None
    engine: Engine
    threads: int | None
    dtype: DTypeLike
    planning: Planning
    store_weights: bool | None
    adaptive_grid: bool


DEFAULTS = Keywords(
    method=DEFAULT_METHOD.name,
    order=DEFAULT_METHOD.order,
    dealias=None,
    engine="auto",
    threads=None,
    dtype=np.complex128,
    planning="estimate",
    store_weights=None,
    adaptive_grid=False,
)
NAMES = tuple(Keywords.__annotations__)
DEFAULT_RTOL = 1e-6
#: The arguments that say how accurate a run is to be. At most one may be given.
ACCURACY_NAMES = ("dt", "rtol", "tol")
#: All the arguments about the steps.
STEP_NAMES = (*ACCURACY_NAMES, "max_step", "breaks")

#: What to write in place of the names that other solvers have.
FOREIGN_NAMES = {
    "t_eval": "use save_at for the times at which to keep the solution",
    "saveat": "use save_at for the times at which to keep the solution",
    "atol": "use rtol, the relative error over the whole field, or tol for an absolute one",
    "abstol": "use rtol, the relative error over the whole field, or tol for an absolute one",
    "reltol": "use rtol",
}
#: The longest step, and one over the shortest. Doubles must also hold the square of a rate.
_DT_RANGE = {"complex128": 1e120, "complex64": 1e22}


def _checked_order(order: object, orders: Sequence[int]) -> int:
    if order not in orders:
        *others, last = map(str, orders)
        listed = f"{', '.join(others)} or {last}" if others else last
        raise ValueError(f"order must be {listed}, not {order!r}")
    return int(cast(int, order))


def _checked_method(given_name: object, order: object) -> Method:
    name = checks.choice("method", given_name, INTEGRATORS)
    return Method(name, _checked_order(order, INTEGRATORS[name].orders))


def _wanted_method(keywords: Mapping[str, object]) -> tuple[MethodName | None, int | None]:
    """Return the name and the order that step control must use. None leaves it the choice."""
    name = None
    kinds = [kind for kind in INTEGRATORS.values() if issubclass(kind, AdaptiveIntegrator)]
    if "method" in keywords:
        name = checks.choice("method", keywords["method"], INTEGRATORS)
        kinds = [kind for kind in kinds if kind is INTEGRATORS[name]]
        if not kinds:
            raise ValueError(f"method={name!r} does not estimate its error, and so needs dt")
    if "order" not in keywords:
        return name, None
    orders = sorted({order for kind in kinds for order in kind.orders})
    return name, _checked_order(keywords["order"], orders)


def fixed_step_options(dt: float, keywords: Mapping[str, object]) -> SolverOptions:
    """Return the options of a run with this very step, and with no known end."""
    dt = checks.positive("dt", dt)
    for name in keywords:
        if name not in NAMES:
            hint = FOREIGN_NAMES.get(name) or checks.suggestion(name, NAMES)
            raise TypeError(f"unknown option {name!r}: {hint}")
    given = cast(Keywords, {**DEFAULTS, **keywords})
    options = SolverOptions(
        dt=dt,
        method=_checked_method(given["method"], given["order"]),
        engine=checks.choice("engine", given["engine"], get_args(Engine)),
        planning=checks.choice("planning", given["planning"], get_args(Planning)),
        dtype=checks.precision(given["dtype"]),
        threads=given["threads"],
        dealias=given["dealias"],
        store_weights=given["store_weights"],
        adaptive_grid=given["adaptive_grid"],
    )
    if options.store_weights not in (None, True, False):
        raise TypeError(f"store_weights must be True, False or None: {options.store_weights!r}")
    if options.adaptive_grid not in (True, False):
        raise TypeError(f"adaptive_grid must be True or False: {options.adaptive_grid!r}")
    if options.dealias is not None and not isinstance(options.dealias, bool):
        checks.real("dealias", options.dealias, 1)
    max_dt = _DT_RANGE[options.dtype.name]
    if not 1 / max_dt < dt < max_dt:
        raise ValueError(
            f"dt={dt:g} is beyond the range of {options.dtype.name}, which is "
            f"{1 / max_dt:.0e} to {max_dt:.0e}: choose other units"
        )
    return options


def checked_options(
    grid: Grid,
    t0: float,
    t_end: float | None,
    keywords: Mapping[str, object],
    *,
    dt: float | None = None,
    rtol: float | None = None,
    tol: float | None = None,
    max_step: float | None = None,
    breaks: Iterable[float] | float = (),
) -> SolverOptions:
    """Return the options for a user's arguments. If the run has an end, dt shrinks to fit."""
    values = zip(ACCURACY_NAMES, (dt, rtol, tol), strict=True)
    given = [name for name, value in values if value is not None]
    if len(given) > 1:
        raise ValueError(f"give either {given[0]} or {given[1]}, but not both")
    span = 0.0 if t_end is None else checks.real("t_end", t_end) - t0
    duration = abs(span)
    direction = -1 if span < 0 else 1  # A run that goes backward steps forward in −t.
    listed = breaks if isinstance(breaks, Iterable) else [breaks]
    break_times = tuple(sorted({direction * checks.real("breaks", t) for t in listed}))

    if dt is not None:
        if break_times or max_step is not None:
            name = "breaks" if break_times else "max_step"
            raise ValueError(f"{name} needs rtol or tol, since the steps of a dt are all alike")
        if keywords.get("adaptive_grid"):
            raise ValueError("adaptive_grid needs rtol or tol, which says what the grid must hold")
        if t_end is not None:
            dt = abs(checks.real("dt", dt)) if span < 0 else dt
            dt = Timeline.fit(t0, t_end, dt).dt
        return replace(fixed_step_options(dt, keywords), duration=duration)

    rtol = DEFAULT_RTOL if rtol is None else checks.positive("rtol", rtol)
    if rtol >= 1:
        raise ValueError(f"rtol is a relative error, and must be below 1, not {rtol:g}")
    if max_step is None or max_step == math.inf:
        max_step = math.inf
    else:
        max_step = checks.positive("max_step", max_step)
    if tol is not None:
        tol = checks.positive("tol", tol)
    unit_of_time = duration or min(grid.spacing) ** 2
    others = {name: value for name, value in keywords.items() if name not in ("method", "order")}
    wanted_name, wanted_order = _wanted_method(keywords)
    return replace(
        fixed_step_options(unit_of_time, others),
        wanted_name=wanted_name,
        wanted_order=wanted_order,
        rtol=rtol,
        tol=tol,
        max_step=max_step,
        breaks=break_times,
        duration=duration,
    )
