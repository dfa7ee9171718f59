"""The memory guard, on real limits and on made-up system files."""

import pytest

from common import python
from fastnlsw.support.memory import available

LIMITS = "Max data size    unlimited  unlimited  bytes\nMax address space  {}  unlimited  bytes"
SYSTEM = {
    "proc/meminfo": "MemTotal: 9000 kB\nMemAvailable: 8000 kB",
    "proc/self/status": "VmSize:\t 1000 kB\nVmData:\t 500 kB",
    "proc/self/limits": LIMITS.format("unlimited"),
}
VERSION_2 = {
    "proc/self/cgroup": "0::/job/task",
    "sys/fs/cgroup/job/task/memory.max": "max",
    "sys/fs/cgroup/job/memory.max": "5000",
    "sys/fs/cgroup/job/memory.current": "4000",
    "sys/fs/cgroup/job/memory.stat": "anon 3300\ninactive_file 500\nactive_file 200",
}
VERSION_1 = {
    "proc/self/cgroup": "5:cpu:/other\n4:memory:/job",
    "sys/fs/cgroup/memory/job/memory.limit_in_bytes": "5000",
    "sys/fs/cgroup/memory/job/memory.usage_in_bytes": "3000",
    "sys/fs/cgroup/memory/job/memory.stat": "inactive_file 1\ntotal_inactive_file 400",
}


@pytest.mark.parametrize(
    ("files", "alone", "four"),
    [
        ({}, 8_192_000, 8_192_000),
        ({"proc/self/limits": LIMITS.format(2_024_000)}, 1_000_000, 4_000_000),
        (VERSION_2, 1700, 1700),
        (VERSION_1, 2400, 2400),
    ],
)
def test_what_is_left(tmp_path, files, alone, four):
    for name, text in (SYSTEM | files).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert (available(1, tmp_path), available(4, tmp_path)) == (alone, four)


@pytest.mark.slow
def test_a_grid_that_fits_the_limit_but_not_what_is_left_of_it():
    code = """
import resource, numpy as np, fastnlsw as nl
resource.setrlimit(resource.RLIMIT_AS, (8 * 10**9, 8 * 10**9))
held = np.empty(6 * 10**9, np.uint8)
try:
    nl.Stepper(nl.Problem(nl.Grid([(0, 1)] * 3, 320, "neumann"), eps=0.1, psi0=1), 0.1)
except MemoryError as error:
    print(error)
"""
    assert "320 × 320 × 320 cells needs about" in python(code)
