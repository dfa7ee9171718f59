"""The `fastnlsw` command."""

import argparse
import os
import re
import signal
import sys
import time
import traceback
import warnings
from collections.abc import Sequence
from typing import Any

from . import checks, paper
from .errors import BlowUpError
from .ranks import Ranks
from .runs import casefile
from .runs.case import STORED
from .runs.plots import plot
from .runs.runner import SIGNALS, resume, run
from .version import __version__

_EXPECTED = (ValueError, TypeError, OSError, MemoryError, ImportError, BlowUpError)
#: How MPICH and its kin, Open MPI and Slurm's srun tell a process the rank count, and its rank.
_LAUNCHERS = {
    "PMI_SIZE": "PMI_RANK",
    "OMPI_COMM_WORLD_SIZE": "OMPI_COMM_WORLD_RANK",
    "SLURM_STEP_NUM_TASKS": "SLURM_PROCID",
}


class _Stopped(BaseException):
    """A signal, whose number is the argument."""


def _seconds(text: str) -> float:
    units = {"s": 1, "m": 60, "h": 3600, "d": 86400, "": 1}
    if re.fullmatch(r"\d+:\d\d:\d\d", text):
        return float(sum(int(part) * 60**n for n, part in enumerate(reversed(text.split(":")))))
    if match := re.fullmatch(r"(\d*\.?\d+(?:e-?\d+)?)([smhd]?)", text):
        return float(match[1]) * units[match[2]]
    raise argparse.ArgumentTypeError(f"{text!r} is no duration: write 90, 45m, 1.5h or 01:30:00")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "fastnlsw", description="Solve the nonlinear Schrödinger equation with wave operator."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, text: str) -> Any:
        return commands.add_parser(
            name, help=text, description=text, allow_abbrev=False
        ).add_argument

    first = command("run", "run a case file")
    first("case", metavar="CASE.toml")
    first("--out", metavar="DIR", help="the folder for the run")
    first("--overwrite", action="store_true", help="replace a run that is already there")
    first("--dry-run", action="store_true", help="print the memory and disk needed, and stop")
    again = command("resume", "continue a run from its last checkpoint")
    again("out", metavar="DIR")
    again("--t-end", type=float, metavar="T", help="extend the run to this time")
    for add in (first, again):
        add("--set", action="append", default=[], metavar="KEY=VALUE", help="as in time.dt=5e-4")
        add("--max-wall-time", type=_seconds, metavar="TIME", help="checkpoint and stop after this")
        add("--quiet", action="store_true", help="show no progress")
    draw = command("plot", "draw a run")
    draw("out", metavar="DIR")
    draw("--animate", action="store_true", help="also write animation.gif")
    draw("--into", metavar="DIR", help="another folder for the pictures")
    tables = command("paper", "reproduce the four error tables of Bao and Cai")
    tables("--quick", action="store_true", help="only the rows for eps = 1/2 and 1/16")
    return parser


def _launch() -> tuple[int, int]:
    """Return the rank count and the rank that a launcher gave this process."""
    for size, rank in _LAUNCHERS.items():
        if size in os.environ:
            return int(os.environ[size]), int(os.environ.get(rank, 0))
    return 1, 0


def _world(size: int) -> Any:
    if size == 1 and "PMIX_RANK" not in os.environ:
        return None
    comm = checks.extra("mpi4py.MPI", "mpi").COMM_WORLD
    if comm.Get_size() < size:
        raise ImportError(
            f"{size} processes were launched, but mpi4py sees {comm.Get_size()}: it was built for "
            "another MPI than the launcher's"
        )
    return comm


def _execute(args: argparse.Namespace, ranks: Ranks) -> int:
    if args.command == "paper":
        return 0 if ranks.rank or paper.report(args.quick) else 1
    if args.command == "plot":
        if not ranks.rank:
            print(*plot(args.out, animate=args.animate, into=args.into), sep="\n")
        return 0
    with ranks.together():
        overrides = dict(map(casefile.parse_override, args.set))
    common: dict[str, Any] = {"overrides": overrides, "max_wall_time": args.max_wall_time}
    common |= {"progress": not args.quiet, "comm": ranks.comm}
    if args.command == "resume":
        finished = resume(args.out, t_end=args.t_end, **common)
    else:
        finished = run(
            args.case, args.out or ".", overwrite=args.overwrite, dry_run=args.dry_run, **common
        )
        if args.dry_run:
            return 0
    if not ranks.rank:
        print(f"Finished: {args.out}" if finished else f"Out of wall time. {_how_to_go_on(args)}")
    return 0


def _how_to_go_on(args: argparse.Namespace) -> str:
    begun = args.command in ("run", "resume") and os.path.exists(f"{args.out}/{STORED}")
    return f"Continue with: fastnlsw resume {args.out}" * begun


def _stop(number: int, _: Any) -> None:
    raise _Stopped(number)


def _explain(error: BaseException, args: argparse.Namespace) -> tuple[int, str]:
    """Return the exit status and the one message for an error."""
    if isinstance(error, _Stopped):
        name = signal.Signals(error.args[0]).name
        return 128 + error.args[0], f"stopped by {name}. {_how_to_go_on(args)}"
    if isinstance(error, BlowUpError):
        return 1, f"error: {error}. The output so far is in {args.out}"
    if isinstance(error, OSError) and error.strerror:
        return 1, f"error: {error.filename or args.out}: {error.strerror}. {_how_to_go_on(args)}"
    if isinstance(error, _EXPECTED):
        return 1, f"error: {error}"
    return 1, "internal error:\n" + "".join(traceback.format_exception(error))


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 0, 1 after an error, or 128 plus a signal."""
    parser, (size, rank), ranks = _parser(), _launch(), Ranks()
    args = parser.parse_args(argv)
    if args.command == "run" and not (args.out or args.dry_run):
        parser.error("run needs --out DIR")
    before = {number: signal.signal(number, _stop) for number in SIGNALS}
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda text, *_, **__: print(f"warning: {text}", file=sys.stderr)
            ranks = Ranks(_world(size))
            return _execute(args, ranks)
    except (Exception, _Stopped) as error:
        status, message = _explain(error, args)
        alone = ranks.size > 1 and not getattr(error, "on_every_rank", False)
        rank = ranks.rank if ranks.size > 1 else rank
        if alone and rank:  # If rank 0 has failed too, it will end us all with its own message.
            time.sleep(2)
        if alone or not rank:
            print(f"fastnlsw: {message.strip()}", file=sys.stderr, flush=True)
        if alone:  # The others may be waiting for this rank.
            ranks.comm.Abort(status)
        return status
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
