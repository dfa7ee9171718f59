"""What a case will need, for a dry run."""

import math
import shutil
from pathlib import Path

from ..memory import available, size_text
from ..ranks import Ranks
from ..scheme.scheme import Scheme
from .case import Case

#: What Python and the compiled code take per process, and HDF5's own records per file.
_PROCESS, _FILE = 2e8, 2e4


def describe(case: Case, out: Path, ranks: Ranks) -> str:
    """Return the steps, the memory and the disk that the run needs."""
    problem, options, output = case.problem, case.options, case.tables["output"]
    settings = options.settings(case.grid, ranks.comm)
    # The two-scale method chooses from the data, which a dry run does not read.
    harmonics = 1 if options.method == "ewi" else 2 * options.order - 1
    scheme = Scheme(problem.eps, options.dt, options.order, harmonics)
    memory = (
        options.plan_memory(problem, scheme, settings, ranks.size, ranks.size)[0]
        + _PROCESS * ranks.size
    )

    size, count = settings.dtype.itemsize, len(case.snapshot_times)
    per_point = size * (1 + output["dpsi_dt"]) + 8 * output["paraview"]
    snapshot = problem.components * math.prod(map(len, case.kept)) * per_point + 2 * _FILE
    padding = options.fine_grid(case.grid).shape[0] / case.grid.shape[0]
    checkpoint = harmonics * math.prod(problem.shape) * (options.order + padding) * size + _FILE
    inputs = len(case.sources) * math.prod(problem.shape) * 16
    disk = count * snapshot + 3 * checkpoint + inputs
    free = shutil.disk_usage(next(p for p in [out, *out.absolute().parents] if p.exists())).free

    steps = f"chosen for tol = {case.tol:g}" if case.tol else f"{case.line.steps} of {options.dt:g}"
    method = f"{options.method}, order {options.order}"
    lines = [
        f"grid:    {' x '.join(map(str, case.grid.cells))} cells, {settings.dtype}",
        f"method:  {method}{f', taking {harmonics} harmonics' * (harmonics > 1)}",
        f"engine:  {settings.engine}, {ranks.size} rank(s) of {settings.threads} thread(s)",
        f"steps:   {steps}, to t = {case.line.t_end:g}",
        f"memory:  {size_text(memory)} at the peak ({size_text(available())} available here)",
        f"disk:    {size_text(disk)} ({size_text(free)} free): {count} snapshots of "
        f"{size_text(snapshot)}, and up to 3 checkpoints of {size_text(checkpoint)}",
    ]
    return "\n".join(lines) + "\n"
