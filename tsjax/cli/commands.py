"""What each command does."""

import shutil
from argparse import Namespace
from collections.abc import Sequence

import numpy as np
import pandas as pd

from tsjax import examples
from tsjax.api import Fit, PosteriorMode, fit, posterior_mode, sample
from tsjax.api.inputs import prepare
from tsjax.cli.output import Output, Writer
from tsjax.data import read_data
from tsjax.errors import TsjaxError
from tsjax.models import DSGE
from tsjax.precision import in_float64
from tsjax.report.tables import as_text, solution_table

_SAMPLING = ("seed", "chains", "draws", "warmup", "target_acceptance")
_POSTERIOR_FILES = ("draws.csv", "posterior.csv", "prior_posterior.png", "impulse_responses.png")


def demo(options: Namespace) -> None:
    model, data = DSGE.from_mod(examples.SMETS_WOUTERS), read_data(examples.US_QUARTERLY)
    print(f"Smets and Wouters (2007) on US data, {data.index[0]} to {data.index[-1]}", flush=True)
    _sample(model, data, options, "tsjax-demo", variables=("y", "c", "i", "l", "pi", "r"))


@in_float64
def solve(options: Namespace) -> None:
    model = DSGE.from_mod(options.model)
    model.check(model.params)
    table = solution_table(model, model.solve(model.params))
    # Hide rounding noise, judged against the largest coefficient of the same row and column.
    size = table.abs().to_numpy()
    table = table.mask(size <= 1e-13 * np.minimum.outer(size.max(axis=1), size.max(axis=0)), 0.0)
    print("The model has a unique stable solution. Each row gives a variable's steady state, then")
    print("its deviation as a sum over unit shocks and lagged deviations.\n")
    print(as_text(table, shutil.get_terminal_size().columns))


@in_float64
def loglik(options: Namespace) -> None:
    model = DSGE.from_mod(options.model)
    y = prepare(model, _read_data(options)).data.to_numpy()
    model.check(model.params, y, method=options.method)
    print(f"Log-likelihood of {y.shape[1]} series over {len(y)} periods, at the calibration:")
    print(f"{model.loglik(model.params, y, method=options.method):.6f}")


def estimate(options: Namespace) -> None:
    model, data = DSGE.from_mod(options.model), _read_data(options)
    if options.method == "nuts":
        _sample(model, data, options, "tsjax-results")
    else:
        _maximize(model, data, options)


def _maximize(model: DSGE, data: pd.DataFrame, options: Namespace) -> None:
    if unused := _sampling_options(options):
        flag = next(iter(unused)).replace("_", "-")
        raise TsjaxError(f"--{flag} is for sampling. Drop it, or use --method nuts.")
    files = f"{options.method}.csv", f"{options.method}.txt"
    output = Output(options.out, "tsjax-results", files, options.overwrite)
    result: Fit | PosteriorMode
    if options.method == "ml":
        result = fit(model, data, progress=not options.quiet)
        table, text = result.summary().parameters, f"{result}\n"
    else:
        result = posterior_mode(model, data, progress=not options.quiet)
        table, text = result.summary(), "\n".join([str(result), *result.problems, ""])
    _deliver(result, output, [table.to_csv, lambda path: path.write_text(text, "utf-8")])
    if not result.converged:
        raise TsjaxError("The search did not reach a maximum; see the warning above.")


def _sample(
    model: DSGE,
    data: pd.DataFrame,
    options: Namespace,
    stem: str,
    variables: Sequence[str] | None = None,
) -> None:
    output = Output(options.out, stem, _POSTERIOR_FILES, options.overwrite)
    posterior = sample(model, data, progress=not options.quiet, **_sampling_options(options))
    shape = posterior.sample_stats["lp"].shape
    index = pd.MultiIndex.from_product(map(range, shape), names=["chain", "draw"])
    draws = pd.DataFrame({name: x.ravel() for name, x in posterior.draws.items()}, index)
    writers: list[Writer] = [
        draws.to_csv,
        posterior.summary().to_csv,
        lambda path: posterior.plot_prior_posterior().savefig(path, dpi=130),
        lambda path: posterior.plot_impulse_responses(variables=variables).savefig(path, dpi=130),
    ]
    _deliver(posterior, output, writers)


def _deliver(result: object, output: Output, writers: Sequence[Writer]) -> None:
    """Save and print a result; a failure of either doesn't cost the other."""
    try:
        print(result, flush=True)
    finally:
        folder = output.write(writers)
    print(f"\nWrote {', '.join(output.files)} to {folder}")


def _read_data(options: Namespace) -> pd.DataFrame:
    return read_data(
        options.data,
        encoding=options.encoding,
        decimal=options.decimal,
        day_first=options.day_first,
    )


def _sampling_options(options: Namespace) -> dict:
    """Those that were given; `sample` holds the defaults."""
    return {name: value for name in _SAMPLING if (value := getattr(options, name)) is not None}
