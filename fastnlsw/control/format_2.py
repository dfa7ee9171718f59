"""Reading a checkpoint that step control wrote in format 2.

Prescribed steps go on as they were. Under error control, the steps since the last accepted state
can still be read, but they lack what an estimate now needs. So the run goes on from that state.
"""

from ..aliases import Record
from ..equation.equation import Equation
from ..integrators.options import SolverOptions
from ..integrators.saved import SavedState


def has_written(saved: SavedState) -> bool:
    """Say whether a saved state is in format 2."""
    return "pilot" in saved.record


def migrated(saved: SavedState, equation: Equation, options: SolverOptions) -> SavedState:
    """Return the same state as `AdaptiveSteps.save` gives it."""
    old = saved.record
    window = old["window"]
    integrator = None
    if inner := old["integrator"]:
        integrator = {
            "segment": _segment(inner["request"], window),
            "state": inner,
            "indicator": None,
        }
    record = {
        "step": old["step"],
        "accepted": {
            "t": old["t"],
            "eps2": old["eps2"],
            "absorbed": old.get("absorbed", [0.0] * equation.components),
        },
        "target": old["target"],
        "segment": _segment(old["request"], window),
        "planned": old["leg"],
        "first_step": old["steps"][0],
        "must_go_back": not options.prescribed,
        "mass_scale": old["monitor"]["size"],
        "planner": {} if options.prescribed else _error_control(old),
        "integrator": integrator,
    }
    return SavedState(record, {**saved.arrays, "accepted": saved.arrays["anchor"]})


def _segment(request: Record, window: list[float]) -> Record:
    return {
        "method": [request["method"], request["order"], request["harmonics"]],
        "dt": request["dt"],
        "t_start": request["start"],
        "first_step": request["first"],
        "window": window,
    }


def _error_control(old: Record) -> Record:
    pilot = old["pilot"]
    pace = pilot["pace"]
    forecast = pilot["forecast"]
    account = pilot["account"]
    norm = old["monitor"]["size"] ** 0.5  # Its errors were relative ones.
    return {
        "rtol": pilot["rtol"],
        "history": {
            "duration": pace["duration"],
            "taken": pace["taken"],
            "longest_dt": pace["longest"],
            "has_new_field": pilot["disturbed"],
        },
        "events": {
            "t0": forecast["t0"],
            "scanned_until": forecast["until"],
            "last_break": forecast["since"],
            "breaks": forecast["breaks"],
            "peaks": forecast["sights"],
            "min_norm": forecast["floor"],
        },
        "collapse": {"initial_peak": account["peak"], "initial_tail": account["tail"]},
        "global_error": {
            "truncation": norm * account["steps"],
            "time_shift": norm * account["delay"],
            "variant": norm * account["harmonics"],
            "dropped": norm * account["lost"],
            "dropped_h1": account["lost_h1"],
            "max_norm": norm,
            "stages": account["evaluations"],
        },
        "covered_activity": None,
        "selector": None,
        "segments": pilot["script"],
    }
