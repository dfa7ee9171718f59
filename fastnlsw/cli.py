"""The `fastnlsw` command."""

import argparse
import re
import shlex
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
from .runs.cases.first_case import write_first_case
from .runs.estimate import describe
from .runs.interruption import SIGNALS
from .runs.launch import Ending, Launch
from .runs.output import folder
from .runs.output.plots import plot
from .runs.runner import read_case, resume, run
from .support.memory import size_text
from .version import __version__

_EXPECTED = (ValueError, TypeError, OSError, MemoryError, ImportError, BlowUpError)
_FIRST_STEPS = """\
example:
  fastnlsw init case.toml               # write a case file, which you can edit
  fastnlsw run case.toml --out vortex   # run it into the folder vortex
  fastnlsw plot vortex                  # draw vortex/solution.png

Each command has its own --help."""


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
    layout = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(
        "fastnlsw",
        description="Solve the nonlinear Schrödinger equation with wave operator.",
        epilog=_FIRST_STEPS,
        formatter_class=layout,
    )
    parser.add_argument("--version", action="version", version=__version__)
    parser.set_defaults(out=None, dry_run=False, no_mpi=False)
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, text: str, example: str) -> Any:
        """Add a command, and return the function that adds its arguments."""
        added = commands.add_parser(
            name,
            help=text,
            description=f"{text[0].upper()}{text[1:]}.",
            epilog=f"example:\n  fastnlsw {name} {example}",
            formatter_class=layout,
            allow_abbrev=False,
        )
        return added.add_argument

    to_init = command("init", "write a first case file, with comments", "vortex.toml")
    to_init(
        "case", metavar="CASE.toml", nargs="?", default="case.toml", help="by default case.toml"
    )

    to_run = command("run", "run a case file", "case.toml --out vortex --set time.t_end=0.5")
    to_run("case", metavar="CASE.toml", help="the case file")
    to_run("--out", metavar="DIR", help="the folder for the run")
    to_run("--overwrite", action="store_true", help="replace a run that is already there")
    to_run("--dry-run", action="store_true", help="print the memory and disk needed, and stop")

    to_resume = command("resume", "continue a run from its last checkpoint", "vortex --t-end 2")
    to_resume("out", metavar="DIR", help="the folder of the run")
    to_resume("--t-end", type=float, metavar="T", help="extend the run to this time")
    for add in (to_run, to_resume):
        add("--set", action="append", default=[], metavar="KEY=VALUE", help="as in time.dt=5e-4")
        add("--max-wall-time", type=_seconds, metavar="TIME", help="checkpoint and stop after this")
        add("--quiet", action="store_true", help="show no progress")
        add("--no-mpi", action="store_true", help="run as one process, whatever launched it")

    to_plot = command("plot", "draw a run", "vortex --times 0 0.5 1 --animate")
    to_plot("out", metavar="DIR", help="the folder of the run")
    to_plot("--times", type=float, nargs="+", metavar="T", help="draw these times side by side")
    to_plot("--animate", action="store_true", help="also write animation.gif")
    to_plot("--into", metavar="DIR", help="another folder for the pictures")
    to_plot("--quantity", choices=get_args(Shown), default="density", help="what to show")
    to_plot("--project", action="store_true", help="in 3D, integrate the density along each axis")

    to_paper = command("paper", "reproduce the four error tables of Bao and Cai", "--quick")
    to_paper("--quick", action="store_true", help="only the rows for eps = 1/2 and 1/16")
    return parser


def _execute_alone(args: argparse.Namespace, launch: Launch) -> int:
    """Run a command that has nothing to share out. It does not start MPI, which could hang."""
    if launch.rank:
        return 0
    if args.command == "paper":
        return 0 if paper.report(args.quick) else 1
    if args.command == "init":
        write_first_case(Path(args.case))
        print(f"Wrote {args.case}. Run it with: fastnlsw run {shlex.quote(args.case)} --out vortex")
    elif args.command == "plot":
        written = plot(
            args.out,
            animate=args.animate,
            into=args.into,
            quantity=args.quantity,
            project=args.project,
            times=args.times,
        )
        print(*written, sep="\n")
    else:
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
    if ranks.is_root and finished:
        print(f"Finished: {args.out}")
        if not args.quiet:
            print(_what_is_there(args.out), file=sys.stderr)
    elif ranks.is_root:
        print(f"Out of wall time. {_how_to_go_on(args)}")
    return 0


def _what_is_there(out: str) -> str:
    count = len(folder.SNAPSHOT_FILES.within(Path(out)))
    snapshots = "1 snapshot" if count == 1 else f"{count} snapshots"
    size = size_text(folder.size_on_disk(Path(out)))
    return f"It has {snapshots}, and takes {size}. Draw it with: fastnlsw plot {shlex.quote(out)}"


def _how_to_go_on(args: argparse.Namespace) -> str:
    if args.command in ("run", "resume") and args.out and holds_run(Path(args.out)):
        return f"Continue with: fastnlsw resume {shlex.quote(args.out)}"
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
            if args.dry_run or args.command in ("init", "paper", "plot"):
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
