"""Arguments in, exit code out. JAX is imported only once there is work, so help is instant."""

import argparse
import importlib.metadata
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from tsjax.errors import TsjaxError, TsjaxWarning


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    with warnings.catch_warnings():
        warnings.simplefilter("always", TsjaxWarning)
        warnings.showwarning = lambda message, *_: print(f"warning: {message}", file=sys.stderr)
        try:
            from tsjax.cli import commands

            getattr(commands, options.command)(options)
            sys.stdout.flush()
        except BrokenPipeError:  # The reader, such as `head`, has all it wants.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (TsjaxError, OSError) as error:
            print(f"error: {error}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            print("Interrupted.", file=sys.stderr)
            return 130
    return 0


def _parser() -> argparse.ArgumentParser:
    model = argparse.ArgumentParser(add_help=False)
    model.add_argument("model", metavar="MODEL.mod", help="a Dynare model file")

    data = argparse.ArgumentParser(add_help=False, parents=[model])
    data.add_argument("data", metavar="DATA", help="a CSV file with a column for each observable")
    reading = data.add_argument_group("reading the data (detected by default)")
    reading.add_argument("--encoding", help="such as cp1250")
    reading.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    order = reading.add_mutually_exclusive_group()
    order.add_argument("--day-first", action="store_const", const=True, help="01/02 is 1 February")
    order.add_argument(
        "--month-first",
        action="store_const",
        const=False,
        dest="day_first",
        help="01/02 is 2 January",
    )

    run = argparse.ArgumentParser(add_help=False)
    run.add_argument(
        "--out", type=Path, metavar="DIR", help="for the results (default: a new folder)"
    )
    run.add_argument("--overwrite", action="store_true", help="replace earlier results in DIR")
    run.add_argument("--quiet", action="store_true", help="don't show progress")
    sampling = run.add_argument_group("sampling")
    sampling.add_argument("--seed", type=int, help="default 0")
    sampling.add_argument("--chains", type=int, help="default 4")
    sampling.add_argument("--draws", type=int, help="kept from each chain (default 1000)")
    sampling.add_argument("--warmup", type=int, help="tuning iterations of a chain (default 200)")
    sampling.add_argument(
        "--target-acceptance",
        type=float,
        metavar="P",
        help="raise against divergences (default 0.85)",
    )

    parser = argparse.ArgumentParser(
        prog="tsjax", description="Solve and estimate state-space models.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=importlib.metadata.version("tsjax"))
    commands = parser.add_subparsers(dest="command", required=True)

    def add(name: str, purpose: str, *parents: argparse.ArgumentParser) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=purpose, description=purpose, parents=parents, allow_abbrev=False
        )

    add("demo", "estimate Smets and Wouters (2007) on US data", run)
    add("solve", "print the steady state and the decision rules", model)
    add("loglik", "print the log-likelihood at the calibration", data).add_argument(
        "--method",
        default="auto",
        help="auto (default), kalman, square_root or another filter",
    )
    add(
        "estimate", "maximise the likelihood or the posterior, or sample it", data, run
    ).add_argument("--method", choices=["ml", "mode", "nuts"], default="nuts", help="default nuts")
    return parser
