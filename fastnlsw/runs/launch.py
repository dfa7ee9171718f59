"""What a launcher such as mpiexec or srun tells a process, and how its processes fail."""

import importlib.util
import math
import os
import sys
import time
from typing import Any, NamedTuple

from ..support import checks

#: How MPICH and its kin, Open MPI and Slurm's srun name the process count, and the rank.
_VARIABLES = {
    "PMI_SIZE": "PMI_RANK",
    "OMPI_COMM_WORLD_SIZE": "OMPI_COMM_WORLD_RANK",
    "SLURM_STEP_NUM_TASKS": "SLURM_PROCID",
}
_ALONE = "To run as one process, as in the shell of srun --pty, pass --no-mpi"
#: The seconds that a failed rank waits for the others, and that a launcher gets for its message.
_PATIENCE = 4.0
_DELIVERY = 1.0


class Launch(NamedTuple):
    """This process's rank among `size`, which is None if only MPI can tell."""

    size: int | None = 1
    rank: int = 0

    @classmethod
    def from_environment(cls) -> "Launch":
        """Read the variables of the innermost launcher."""
        for size, rank in _VARIABLES.items():
            if size in os.environ:
                return cls(int(os.environ[size]), int(os.environ.get(rank, 0)))
        return cls(None, int(os.environ["PMIX_RANK"])) if "PMIX_RANK" in os.environ else cls()

    def communicator(self) -> Any:
        """Start MPI and return its world, or None for a single process, which needs no MPI."""
        if self.size == 1 or (self == (None, 0) and not importlib.util.find_spec("mpi4py")):
            return None
        try:
            comm = checks.extra("mpi4py.MPI", "mpi").COMM_WORLD
        except (ImportError, RuntimeError) as error:  # mpi4py may find no MPI library to load.
            raise ImportError(f"{error}. {_ALONE}") from None
        if comm.Get_size() < (self.size or self.rank + 1):
            raise ImportError(
                f"{self.size or 'several'} processes were launched, but mpi4py sees "
                f"{comm.Get_size()}: it does not speak the launcher's protocol. Under Slurm, "
                "choose one from `srun --mpi=list`, as in `srun --mpi=pmix`. Otherwise build "
                f"mpi4py against the launcher's MPI. {_ALONE}"
            )
        return comm


class Ending:
    """Ends the ranks of `comm` after an error, with one message. All make it while all is well.

    A launcher drops whatever output is under way at an abort. So a rank aborts only if the others
    do not fail with it, and only once its message has had time to arrive.
    """

    def __init__(self, rank: int, comm: Any = None) -> None:
        # The others may be inside a collective call on `comm`, so the failed ones meet on a copy.
        self._rank = rank
        self._comm = comm
        self._meeting = comm and comm.Dup()

    def _all_fail(self, seconds: float) -> bool:
        meeting = self._meeting.Ibarrier()
        deadline = time.monotonic() + seconds
        while not meeting.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.01)
        return True

    def fail(self, message: str, status: int, on_every_rank: bool) -> None:
        """Give the message, and return unless the other ranks must be aborted."""
        patience = _PATIENCE
        if self._rank:  # Rank 0 speaks first, if it can.
            patience += 2 * _DELIVERY
        alone = self._comm and not self._all_fail(math.inf if on_every_rank else patience)
        if alone or not self._rank:
            print(message, file=sys.stderr, flush=True)
        if alone:
            time.sleep(_DELIVERY)
            self._comm.Abort(status)
        elif self._rank and not self._comm:  # MPI has not started, and an exit may end rank 0 too.
            time.sleep(_PATIENCE)
