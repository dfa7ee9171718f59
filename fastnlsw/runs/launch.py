"""What a launcher such as mpiexec or srun tells a process, and how its processes fail."""

import importlib.util
import math
import os
import sys
import time
from typing import Any, NamedTuple

from ..support import checks

#: How each kind of launcher names the process count and the rank. Some give only the rank.
_OPEN_MPI = "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"
_PMI = "PMI_SIZE", "PMI_RANK"
_PMI_PORT = None, "PMI_ID"
_SLURM = "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"
_PMIX = None, "PMIX_RANK"
_ALONE = "To run as one process, as in the shell of srun --pty, pass --no-mpi"
#: The seconds that a failed rank waits for the others, and that a launcher gets for its message.
_PATIENCE = 4.0
_DELIVERY = 1.0


class Launch(NamedTuple):
    """This process's rank among `size`, which is None if only MPI can tell."""

    size: int | None = 1
    rank: int = 0

    @classmethod
    def _named(cls, size: str | None, rank: str) -> "Launch | None":
        """Return what one kind of launcher says, if it has set its variables."""
        if (size or rank) not in os.environ:
            return None
        return cls(int(os.environ[size]) if size else None, int(os.environ.get(rank, 0)))

    @classmethod
    def from_environment(cls) -> "Launch":
        """Read the variables of the innermost launcher. Those of any outer one are handed on.

        An mpiexec runs within Slurm, and never the other way round. Of two mpiexecs the outer one
        is a shell of one task. If that does not decide, only MPI can tell.
        """
        slurm = cls._named(*_SLURM)
        pmi = cls._named(*_PMI)
        if pmi == slurm:  # Then srun has set both.
            pmi = None
        inner = [each for each in (cls._named(*_OPEN_MPI), cls._named(*_PMI_PORT), pmi) if each]
        several = [each for each in inner if each.size != 1]
        if len(set(several)) > 1:
            return cls(None, several[0].rank)
        return next(iter([*several, *inner]), None) or slurm or cls._named(*_PMIX) or cls()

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
