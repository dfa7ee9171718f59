"""The processes that share a run. Without a communicator there is one, and all this is trivial.

Only collective calls are made, so a host solver's own messages on the communicator are safe.
"""

import contextlib
import itertools
import os
import pickle
import signal
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..aliases import Array, Communicator
from ..compiled.threads import available_cores, held_signals


class Ranks:
    """An mpi4py communicator, or None for a single process."""

    def __init__(self, comm: Communicator | None = None) -> None:
        if comm is not None and (not hasattr(comm, "Alltoallw") or not comm or comm.Is_inter()):
            raise TypeError(f"comm must be an mpi4py intracommunicator, not {comm!r}")
        self.comm: Any = comm
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()

    @property
    def is_root(self) -> bool:
        """Whether this is rank 0, which gives the warnings and writes the small files."""
        return self.rank == 0

    def shares(self, count: int) -> list[range]:
        """Cut range(count) into one run per rank, as evenly as possible."""
        cuts = [count * rank // self.size for rank in range(self.size + 1)]
        return [range(*pair) for pair in itertools.pairwise(cuts)]

    def everyone(self, value: Any) -> list[Any]:
        """Return every rank's value."""
        return [value] if self.size == 1 else self.comm.allgather(value)

    def first(self, value: Any) -> Any:
        """Return rank 0's value."""
        return value if self.size == 1 else self.comm.bcast(value)

    def deliver(self, parcels: list[Any]) -> list[Any]:
        """Send parcel r to rank r, and return what each rank has sent here."""
        return parcels if self.size == 1 else self.comm.alltoall(parcels)

    def sum(self, value: Any) -> Any:
        """Return the sum over the ranks, with the same rounding on each."""
        return sum(self.everyone(value))

    def any(self, flag: Any) -> bool:
        """Say whether the flag is set on any rank."""
        if self.size == 1:
            return bool(flag)
        total = np.zeros(1, np.int32)
        self.comm.Allreduce(np.array([bool(flag)], np.int32), total)
        return bool(total[0])

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """Raise on every rank if the block raises on one. The block must not communicate."""
        try:
            yield
        except BaseException as error:
            if self.size > 1:
                self.any(True)
                self.everyone(_portable(error))
                error.on_every_rank = True  # type: ignore[attr-defined]
            raise
        if self.any(False):
            theirs = next(error for error in self.everyone(None) if error is not None)
            theirs.on_every_rank = True
            raise theirs

    @contextlib.contextmanager
    def uninterrupted(self) -> Iterator[None]:
        """Keep Ctrl-C back until the block has ended, and then let it reach every rank."""
        with held_signals(signal.SIGINT) as caught:
            yield
        with self.together():
            if caught:
                signal.raise_signal(signal.SIGINT)

    def neighbours(self) -> list[set[int]]:
        """Return the cores open to each rank on this machine."""
        if hasattr(os, "sched_getaffinity"):
            cores = os.sched_getaffinity(0)
        else:
            cores = set(range(os.cpu_count() or 1))
        if self.size == 1:
            return [cores]
        from mpi4py import MPI

        name = MPI.Get_processor_name()
        return [theirs for host, theirs in self.everyone((name, cores)) if host == name]

    def cores(self) -> int:
        """Return this rank's fair share of the cores."""
        neighbours = self.neighbours()
        return max(1, min(available_cores(), len(set().union(*neighbours)) // len(neighbours)))

    def exchange(self, source: Array, sent: list[Any], target: Array, received: list[Any]) -> None:
        """Send each rank a box of `source`, and receive a box of `target` from each.

        A box is one range per axis, or None. Subarray types describe them, so no count is in
        bytes or spans a whole message, and none overflows past 2 GiB.
        """
        from mpi4py import MPI

        elements = {
            "complex128": MPI.C_DOUBLE_COMPLEX,
            "complex64": MPI.C_FLOAT_COMPLEX,
            "float64": MPI.DOUBLE,
            "float32": MPI.FLOAT,
        }
        element = elements[source.dtype.name]
        with contextlib.ExitStack() as made:

            def describe(array: Array, boxes: list[Any]) -> list[Any]:
                counts = [int(box is not None and all(box)) for box in boxes]
                kinds = [element] * self.size
                for rank in np.flatnonzero(counts):
                    sizes, starts = zip(*((len(r), r.start) for r in boxes[rank]), strict=True)
                    kinds[rank] = element.Create_subarray(array.shape, sizes, starts).Commit()
                    made.callback(kinds[rank].Free)
                return [array, counts, [0] * self.size, kinds]

            self.comm.Alltoallw(describe(source, sent), describe(target, received))


def _portable(error: BaseException) -> BaseException:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__} on another rank: {error}")
