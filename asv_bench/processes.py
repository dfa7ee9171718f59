"""The groups of compare.py that measure other processes: memory, the start, and MPI ranks."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import common, whole_run
from benchmarks.common import CUBE
from benchmarks.timing import row, seconds


def child(*command, **environment):
    options = {"cwd": Path(__file__).parent, "env": os.environ | environment, "text": True}
    return subprocess.check_output(command, **options)


PEAK = """
import resource, sys, tempfile, fastnlsw as nl
from benchmarks import common
def peak():
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
given, options = common.VARIANTS[sys.argv[2]]
problem = common.problem(sys.argv[1], **given)
solution = nl.solve(problem, 2 * common.DT, common.DT, **options)
solution.psi.sum(), solution.dpsi_dt.sum()
print(peak() / problem.grid.size)
"""

CHECKPOINT = """
import re, sys, tempfile
from pathlib import Path
from fastnlsw.runs.cases import casefile
from fastnlsw.runs.output import checkpoints
from fastnlsw.runs.cases.case import Case
from benchmarks import common
def status(key):
    return 1024 * int(re.search(key + r":\\s*(\\d+)", Path("/proc/self/status").read_text())[1])
stepper = common.stepper("256x256x256")
case = Case(casefile.merge(casefile.read(Path("../examples/collision3d.toml")), {}), Path())
with tempfile.TemporaryDirectory() as folder:
    Path("/proc/self/clear_refs").write_text("5")  # This resets the peak.
    before = status("VmRSS")
    checkpoints.write(Path(folder), case, stepper._simulation, {})
    print((status("VmHWM") - before) / stepper.grid.size)
"""


STANDING = """
import resource
from benchmarks import ground_state
ground_state.ours(ground_state.grid(48))
before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
ground_state.ours(ground_state.grid(192))
print(1024 * (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / (192**3 - 48**3))
"""


def memory():
    common.stepper("64x64x64").state()
    for cells, variant, target in (
        (CUBE, "plain", "≤ 170"),
        ("512x512x512", "plain", "≤ 68"),
        ("640x640x640", "plain", "≤ 68"),
        (CUBE, "split, eps 0", "≤ 56"),
    ):
        peak = float(child(sys.executable, "-c", PEAK, cells, variant))
        row(
            f"{cells}, {variant}: peak of a whole process that solves, bytes per point",
            peak,
            target,
        )
    row("a standing wave, bytes per point", float(child(sys.executable, "-c", STANDING)), "≤ 130")
    row(
        "256³: what a checkpoint adds, bytes per point",
        float(child(sys.executable, "-c", CHECKPOINT)),
        "≤ 16",
    )


FIRST_SOLVE = """
import sys, time, fastnlsw as nl
from benchmarks import problems
task = eval(sys.argv[1], vars(problems))
began = time.perf_counter()
nl.solve(task.problem, task.t_end)
print(time.perf_counter() - began)
"""


def start():
    def first_solve(task):
        with tempfile.TemporaryDirectory() as cache:
            return float(child(sys.executable, "-c", FIRST_SOLVE, task, NUMBA_CACHE_DIR=cache))

    for task in ("third_order_soliton()", "gaussian(0.05)", "cloud(64)"):
        times = [first_solve(task) for _ in range(3)]
        row(f"the first default solve ever of {task}, s", np.median(times))
    times = [seconds(child, sys.executable, "-c", whole_run.SMALL_RUN) for _ in range(6)]
    row("second process, to a small result, s", np.median(times[1:]), "≤ 2")


def mpi():
    launcher = Path(sys.executable).with_name("mpiexec")
    commands = [(launcher, "-n", str(n), sys.executable, "ranks.py", str(3 - n)) for n in (1, 2)]
    threads, ranks = np.median(
        [[json.loads(child(*c)) for c in commands] for _ in range(5)], axis=0
    )
    row("256³: two ranks over two threads, step time", ranks[0] / threads[0], "≤ 1.5")
    row("256³: two ranks over two threads, total memory", ranks[1] / threads[1], "≤ 1.4")
