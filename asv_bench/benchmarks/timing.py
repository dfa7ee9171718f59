"""Timing rivals side by side, and printing what comes of it."""

import time

import numpy as np


def seconds(action, *arguments):
    time.sleep(0.03)  # The last rival's threads must stop spinning first.
    began = time.perf_counter()
    action(*arguments)
    return time.perf_counter() - began


def race(rivals, rounds=11):
    """Return each rival's median seconds per step."""
    counts, times = {}, {name: [] for name in rivals}
    for name, rival in rivals.items():
        rival.advance(2)
        counts[name] = max(2, round(0.3 / (seconds(rival.advance, 2) / 2)))
    for _ in range(rounds):
        for name, rival in rivals.items():
            times[name].append(seconds(rival.advance, counts[name]) / counts[name])
    return {name: np.median(found) for name, found in times.items()}


def row(what, value, target=None):
    """Print a figure, and whether it meets a target such as "≥ 2"."""
    met = not target or (
        value >= float(target[1:]) if target[0] == "≥" else value <= float(target[1:])
    )
    print(f"| {what} | {value:.3g} | {target or ''}{'' if met else ', missed'} |", flush=True)
