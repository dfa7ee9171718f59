"""What a launcher such as mpiexec or srun tells a process through its environment."""

import importlib.util
import os
from typing import Any, NamedTuple

from ..support import checks

#: How MPICH and its kin, Open MPI and Slurm's srun name the process count, and the rank.
_VARIABLES = {
    "PMI_SIZE": "PMI_RANK",
    "OMPI_COMM_WORLD_SIZE": "OMPI_COMM_WORLD_RANK",
    "SLURM_STEP_NUM_TASKS": "SLURM_PROCID",
}
_ALONE = "To run as one process, as in the shell of srun --pty, pass --no-mpi"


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
