"""The `fastnlsw` command."""

import argparse
import re
import signal
import sys
import traceback
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, get_args

from .aliases import Shown
from .domain.ranks import Ranks
from .drivers import paper
from .errors import BlowUpError
from .runs.cases import casefile
from .runs.cases.case import holds_run
from .runs.estimate import describe
from .runs.interruption import SIGNALS
from .runs.launch import Ending, Launch
from .runs.output.plots import plot
from .runs.runner import read_case, resume, run
from .version import __version__

_EXPECTED = (ValueError, TypeError, OSError, MemoryError, ImportError, BlowUpError)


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
    parser.set_defaults(out=None, dry_run=False, no_mpi=False)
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
        add("--no-mpi", action="store_true", help="run as one process, whatever launched it")
    draw = command("plot", "draw a run")
    draw("out", metavar="DIR")
    draw("--animate", action="store_true", help="also write animation.gif")
    draw("--into", metavar="DIR", help="another folder for the pictures")
    draw("--quantity", choices=get_args(Shown), default="density", help="what to show of the field")
    draw("--project", action="store_true", help="in 3D, integrate the density along each axis")
    tables = command("paper", "reproduce the four error tables of Bao and Cai")
    tables("--quick", action="store_true", help="only the rows for eps = 1/2 and 1/16")
    return parser


def _execute_alone(args: argparse.Namespace, launch: Launch) -> int:
    """Run a command that has nothing to share out. It does not start MPI, which could hang."""
    if launch.rank:
        return 0
    if args.command == "paper":
        return 0 if paper.report(args.quick) else 1
    if args.command == "plot":
        print(
            *plot(
                args.out,
                animate=args.animate,
                into=args.into,
                quantity=args.quantity,
                project=args.project,
            ),
            sep="\n",
        )
        return 0
    case = read_case(args.case, dict(map(casefile.parse_override, args.set)))
    print(describe(case, Path(args.out or "."), launch.size or 1))
    return 0


def _execute_together(args: argparse.Namespace, ranks: Ranks) -> int:
    with ranks.together():
        overrides = dict(map(casefile.parse_override, args.set))
    common: dict[str, Any] = {"overrides": overrides, "max_wall_time": args.max_wall_time}
    common |= {"progress": not args.quiet, "comm": ranks.comm}
    if args.command == "resume":
        finished = resume(args.out, t_end=args.t_end, **common)
    else:
        finished = run(args.case, args.out, overwrite=args.overwrite, **common)
    if ranks.is_root:
        print(f"Finished: {args.out}" if finished else f"Out of wall time. {_how_to_go_on(args)}")
    return 0


def _how_to_go_on(args: argparse.Namespace) -> str:
    if args.command in ("run", "resume") and args.out and holds_run(Path(args.out)):
        return f"Continue with: fastnlsw resume {args.out}"
    return ""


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
    parser = _parser()
    args = parser.parse_args(argv)
    launch = Launch() if args.no_mpi else Launch.from_environment()
    if args.command == "run" and not (args.out or args.dry_run):
        parser.error("run needs --out DIR")
    ending = Ending(launch.rank)
    before = {number: signal.signal(number, _stop) for number in SIGNALS}
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda text, *_, **__: print(f"warning: {text}", file=sys.stderr)
            if args.dry_run or args.command in ("paper", "plot"):
                return _execute_alone(args, launch)
            ranks = Ranks(launch.communicator())
            ending = Ending(ranks.rank, ranks.comm)
            return _execute_together(args, ranks)
    except (Exception, _Stopped) as error:
        status, message = _explain(error, args)
        ending.fail(f"fastnlsw: {message.strip()}", status, hasattr(error, "on_every_rank"))
        return status
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
