"""Arguments in, exit code out. JAX is imported only once there is work, so help is instant."""

import argparse
import contextlib
import gc
import importlib.metadata
import os
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import ModuleType

from tsjax import interrupts
from tsjax.cli.streams import ForgivingStream
from tsjax.errors import TsjaxError, TsjaxWarning


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Without `arguments` they are the process's own, which ends afterwards."""
    owns_process = arguments is None
    out, err = ForgivingStream(sys.stdout), ForgivingStream(sys.stderr)
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            with interrupts.never_lost():
                _run(_parse(arguments), owns_process)
                _require_printed(out)
        except (TsjaxError, OSError) as error:
            print(f"error: {error}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            if owns_process:
                signal.signal(signal.SIGINT, signal.SIG_IGN)
            out.flush()
            print("Interrupted.", file=sys.stderr, flush=True)
            if owns_process:  # XLA may still be compiling, which an orderly exit would wait for.
                os._exit(130)
            return 130
        finally:
            out.flush()
            if owns_process:  # Or the interpreter's exit would search every object for cycles.
                gc.freeze()
    return 0


def _run(options: argparse.Namespace, owns_process: bool) -> None:
    with warnings.catch_warnings(), _seldom_collecting():
        warnings.simplefilter("always", TsjaxWarning)
        warnings.showwarning = lambda message, *_: print(f"warning: {message}", file=sys.stderr)
        with interrupts.postponed():  # An extension module may abort if its import is cut short.
            commands = _import_commands(owns_process)
        if options.cache:
            commands.keep_compiled_code()
        getattr(commands, options.command)(options)


def _require_printed(out: ForgivingStream) -> None:
    """A broken pipe is no failure: its reader, such as `head`, has all it wants."""
    out.flush()
    if out.failure and not isinstance(out.failure, BrokenPipeError):
        raise TsjaxError(
            f"Can't write to standard output ({out.failure.strerror}), so it is cut short. Any "
            "files of results are complete."
        )


def _import_commands(owns_process: bool) -> ModuleType:
    """What the imports make lasts as long as the process, so it is kept from the collector."""
    if owns_process:
        gc.disable()
    from tsjax.cli import commands

    if owns_process:
        gc.freeze()
        gc.enable()
    return commands


@contextlib.contextmanager
def _seldom_collecting() -> Iterator[None]:
    """Imports and tracing make many objects and few cycles, so a search for cycles is waste."""
    usual = gc.get_threshold()
    gc.set_threshold(200_000, 20, 100)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    """Before Python 3.12, argparse misses an optional DATA that follows a flag."""
    parser = _parser()
    options, rest = parser.parse_known_args(arguments)
    if rest and not rest[0].startswith("-") and getattr(options, "data", "") is None:
        options.data = rest.pop(0)
    if rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    return options


class _ShowVersion(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from tsjax import native

        try:
            print(f"{importlib.metadata.version('tsjax')}\nFilters: {native.describe()}")
        except TsjaxError as error:
            parser.exit(1, f"error: {error}\n")
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    model = argparse.ArgumentParser(add_help=False)
    model.add_argument("model", metavar="MODEL.mod", help="a Dynare model file")
    model.add_argument(
        "-D",
        dest="defines",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="set a macro variable to an expression or text; a NAME alone is true",
    )

    data = argparse.ArgumentParser(add_help=False, parents=[model])
    data.add_argument(
        "data",
        metavar="DATA",
        nargs="?",
        help="a file with a column for each observable (default: the model's datafile)",
    )
    reading = data.add_argument_group("reading the data (detected by default)")
    reading.add_argument("--encoding", help="such as cp1250")
    reading.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    reading.add_argument("--origin", metavar="DAY", help="day zero of dates that count days")
    reading.add_argument("--frequency", metavar="F", help="Y, Q or M, of a file that holds several")
    reading.add_argument("--sheet", metavar="NAME", help="of a workbook (default: the first)")
    reading.add_argument("--cells", metavar="RANGE", help="of a workbook, such as B1:D200")
    order = reading.add_mutually_exclusive_group()
    order.add_argument("--day-first", action="store_const", const=True, help="01/02 is 1 February")
    order.add_argument(
        "--month-first",
        action="store_const",
        const=False,
        dest="day_first",
        help="01/02 is 2 January",
    )

    data.add_argument(
        "--particles", type=int, metavar="N", help="for a model that is estimated at order 2"
    )

    output = argparse.ArgumentParser(add_help=False)
    output.add_argument("--out", type=Path, metavar="DIR", help="a folder for the results")
    output.add_argument("--overwrite", action="store_true", help="replace earlier results in DIR")

    run = argparse.ArgumentParser(add_help=False, parents=[output])
    run.add_argument("--quiet", action="store_true", help="don't show progress")
    sampling = run.add_argument_group("sampling")
    sampling.add_argument("--seed", type=int, help="default 0")
    sampling.add_argument("--chains", type=int, help="default 4; for SMC, 8 groups")
    sampling.add_argument(
        "--draws", type=int, help="kept from each chain (default 1000; for SMC, 125)"
    )
    sampling.add_argument(
        "--warmup", type=int, help="tuning iterations of a chain (default 200; tailored, 50)"
    )
    sampling.add_argument(
        "--target-acceptance",
        type=float,
        metavar="P",
        help="raise against divergences (default 0.92; Metropolis, 0.25)",
    )
    sampling.add_argument("--thin", type=int, help="Metropolis's proposals for each draw")
    sampling.add_argument(
        "--checkpoint",
        type=Path,
        metavar="FILE",
        help="keep the run's state here (default: a file that is removed at the end)",
    )

    parser = argparse.ArgumentParser(
        prog="tsjax", description="Solve and estimate state-space models.", allow_abbrev=False
    )
    parser.add_argument(
        "--version",
        action=_ShowVersion,
        nargs=0,
        help="show the version, and which filters are in use",
    )
    commands = parser.add_subparsers(dest="command", required=True)

    def add(name: str, purpose: str, *parents: argparse.ArgumentParser) -> argparse.ArgumentParser:
        command = commands.add_parser(
            name, help=purpose, description=purpose, parents=parents, allow_abbrev=False
        )
        command.add_argument(
            "--no-cache",
            dest="cache",
            action="store_false",
            help="keep no compiled code on disk",
        )
        return command

    add("demo", "estimate Smets and Wouters (2007) on US data", run)
    add(
        "solve", "print the steady state, the decision rules and the moments", model, output
    ).add_argument("--order", type=int, choices=[1, 2], help="default: as the file says")
    add("loglik", "print the log-likelihood at the calibration", data).add_argument(
        "--method",
        default="auto",
        help="auto (default), kalman, square_root or another filter",
    )
    add(
        "estimate", "maximise the likelihood or the posterior, or sample it", data, run
    ).add_argument(
        "--method",
        choices=["ml", "mode", "nuts", "smc", "metropolis", "tailored"],
        help="default: ml without priors, mode with mh_replic=0, else nuts (order 2: metropolis)",
    )
    return parser
