"""What a case will need, for a dry run."""

import math
import shutil
from pathlib import Path

from ..memory import available, size_text
from ..scheme.scheme import Scheme
from . import index
from .case import Case
from .folder import DONE

#: What Python and the compiled code take per process, and HDF5's own records per file.
_PROCESS, _FILE = 2e8, 2e4


def describe(case: Case, out: Path, ranks: int) -> str:
    """Return the steps, the memory and the disk that the run needs on this many ranks."""
    problem, options, output = case.problem, case.options, case.tables["output"]
    settings = options.settings(case.grid, None)
    # The two-scale method chooses from the data, which a dry run does not read.
    harmonics = 1 if options.method == "ewi" else 2 * options.order - 1
    scheme = Scheme.of(problem.eps, options.dt, options.order, harmonics)
    memory = options.plan_memory(problem, scheme, settings, ranks, ranks)[0] + _PROCESS * ranks

    size, count = settings.dtype.itemsize, len(case.snapshot_times)
    per_point = size * (1 + output["dpsi_dt"]) + 8 * output["paraview"]
    snapshot = problem.components * math.prod(map(len, case.kept)) * per_point + 2 * _FILE
    padding = options.fine_grid(case.grid).shape[0] / case.grid.shape[0]
    checkpoint = harmonics * math.prod(problem.shape) * (options.order + padding) * size + _FILE
    inputs = len(case.sources) * math.prod(problem.shape) * 16
    copies = index.copied_bytes(case, count)
    disk = count * snapshot + copies + 2 * checkpoint + max(checkpoint, copies) + inputs
    free = shutil.disk_usage(next(p for p in [out, *out.absolute().parents] if p.exists())).free

    steps = f"chosen for tol = {case.tol:g}" if case.tol else f"{case.line.steps} of {options.dt:g}"
    method = f"{options.method}, order {options.order}"
    threads = f" of {settings.threads} thread(s)" if ranks == 1 else ""
    lines = [
        f"grid:    {' x '.join(map(str, case.grid.cells))} cells, {settings.dtype}",
        f"method:  {method}{f', taking {harmonics} harmonics' * (harmonics > 1)}",
        f"engine:  {settings.engine}, {ranks} rank(s){threads}",
        f"steps:   {steps}, to t = {case.line.t_end:g}",
        f"memory:  {size_text(memory)} at the peak ({size_text(available(ranks))} available here)",
        f"disk:    {size_text(disk)} ({size_text(free)} free): {count} snapshots of "
        f"{size_text(snapshot)}, {size_text(copies)} of copies in output.h5, "
        f"and up to 3 checkpoints of {size_text(checkpoint)}",
    ]
    earlier = {source["run"] for _, source in case.sources if "run" in source}
    for run in sorted(run for run in earlier if not Path(run, DONE).exists()):
        lines.append(f"note:    the run in {run} is unfinished")
    return "\n".join(lines)
