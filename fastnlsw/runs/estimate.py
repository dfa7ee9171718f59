"""What a case will need, for a dry run."""

import math
import shutil
from pathlib import Path

from ..control.discretise import min_memory
from ..integrators.memory import MemoryModel
from ..support.memory import available, size_text
from .cases.case import Case
from .output import index
from .output.folder import DONE
from .output.snapshots import field_names

#: What Python and the compiled code take per process, and HDF5's own records per file.
_PROCESS = 2e8
_FILE = 2e4
#: The bytes of a point's density and phase.
_IMAGE_POINT = 8


def describe(case: Case, out: Path, ranks: int) -> str:
    """Return the steps, the memory and the disk that the run needs on this many ranks."""
    problem = case.problem
    options = case.options
    output = case.tables["output"]
    settings = options.engine_settings(case.grid, None)
    model = MemoryModel(problem, options, ranks, ranks, case.grid)
    need = min_memory(model, cautious=True)
    memory = model.plan(need).peak + _PROCESS * ranks

    size = settings.dtype.itemsize
    count = len(case.snapshot_times)
    per_point = size * len(field_names(case)) + (_IMAGE_POINT if output["paraview"] else 0)
    snapshot = problem.components * math.prod(map(len, case.kept)) * per_point + 2 * _FILE
    checkpoint = need.checkpoint + _FILE
    inputs = len(case.sources) * math.prod(problem.shape) * 16
    copies = index.copied_bytes(case, count)
    disk = count * snapshot + copies + 2 * checkpoint + max(checkpoint, copies) + inputs
    free = shutil.disk_usage(next(p for p in [out, *out.absolute().parents] if p.exists())).free

    steps = f"{case.line.steps} of {options.dt:g}"
    method = f"{options.method.name}, order {options.method.order}"
    if options.is_adaptive:
        goal = f"tol = {options.tol:g}" if options.tol else f"rtol = {options.rtol:g}"
        steps = f"chosen for {goal}"
        method = "chosen from the data, within the memory"
    if need.assuming:
        method += f", taking {need.assuming}"
    threads = f" of {settings.threads} thread(s)" if ranks == 1 else ""
    at_most = "up to " if options.adaptive_grid else ""
    lines = [
        f"grid:    {at_most}{' x '.join(map(str, case.grid.cells))} cells, {settings.dtype}",
        f"method:  {method}",
        f"engine:  {settings.engine}, {ranks} rank(s){threads}",
        f"steps:   {steps}, to t = {case.tables['time']['t_end']:g}",
        f"memory:  {size_text(memory)} at the peak ({size_text(available(ranks))} available here)",
        f"disk:    {size_text(disk)} ({size_text(free)} free): {count} snapshots of "
        f"{size_text(snapshot)}, {size_text(copies)} of copies in output.h5, "
        f"and up to 3 checkpoints of {size_text(checkpoint)}",
    ]
    earlier = {source["run"] for _, source in case.sources if "run" in source}
    for run in sorted(run for run in earlier if not Path(run, DONE).exists()):
        lines.append(f"note:    the run in {run} is unfinished")
    return "\n".join(lines)
