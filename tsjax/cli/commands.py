"""What each command does."""

import functools
from argparse import Namespace
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd

import tsjax as ts
from tsjax.cli.model_file import read_model
from tsjax.cli.output import Output, Writer, bytes_writer, text_writer
from tsjax.cli.solve import solve as solve
from tsjax.data import read_data
from tsjax.data.datafile import read_datafile
from tsjax.errors import TsjaxError, warn
from tsjax.models import DSGE
from tsjax.programs import store
from tsjax.report import plots

_SAMPLING = ("seed", "chains", "draws", "warmup", "target_acceptance", "thin", "checkpoint")
_POSTERIOR_FILES = (
    "posterior.nc",
    "draws.csv",
    "posterior.csv",
    "posterior.tex",
    "posterior.txt",
    "prior_posterior.png",
    "traces.png",
    "impulse_responses.png",
)
_MOST_PLOTTED, _MOST_PLOTTED_PARAMETERS = 20, 120


def keep_compiled_code() -> None:
    """A cache that can't be had only costs time."""
    if not store.is_possible():
        return
    try:
        ts.enable_cache()
    except TsjaxError as error:
        message = f"{error} TSJAX_CACHE names it, and --no-cache does without."
        warn(message)


def demo(options: Namespace) -> None:
    model, data = DSGE.from_mod(ts.examples.SMETS_WOUTERS), read_data(ts.examples.US_QUARTERLY)
    print(f"Smets and Wouters (2007) on US data, {data.index[0]} to {data.index[-1]}", flush=True)
    output = Output(options.out, "tsjax-demo", _POSTERIOR_FILES, options.overwrite)
    _sample(model, data, "nuts", options, output, "demo", ("y", "c", "i", "l", "pi", "r"))


def loglik(options: Namespace) -> None:
    model = read_model(options, "estimation")
    data = _read_data(model, options)
    found = ts.evaluate(model, {}, data, method=options.method, n_particles=options.particles)
    periods, series = len(found.data) - model.estimation.presample, found.data.shape[1]
    error = f", with Monte Carlo error {found.loglik_error:.2g}" * bool(found.n_particles)
    print(f"Log-likelihood of {series} series over {periods} periods, at the calibration{error}:")
    print(f"{found.loglik:.6f}")


def estimate(options: Namespace) -> None:
    model = read_model(options, "estimation")
    data, asked = _read_data(model, options), model.estimation
    stops_at_mode = asked.mh_replic == 0 and not _sampling_options(options)
    sampler = "nuts" if asked.order == 1 else "metropolis"
    method = options.method or ("ml" if not model.priors else "mode" if stops_at_mode else sampler)
    if method in ("ml", "mode"):
        _maximize(model, data, method, options)
        return
    # The file's lengths are meant for a random walk, and would be far too long for the others.
    if (
        method == "metropolis"
        and asked.mh_replic
        and not {"draws", "warmup", "thin"} & _sampling_options(options).keys()
    ):
        options.warmup, options.thin = max(10, round(asked.mh_drop * asked.mh_replic)), 1
        options.draws = max(10, asked.mh_replic - options.warmup)
        options.chains = asked.mh_nblocks if options.chains is None else options.chains
    files = tuple(x for x in _POSTERIOR_FILES if asked.order == 1 or x != "impulse_responses.png")
    output = Output(options.out, "tsjax-results", files, options.overwrite)
    _sample(
        model,
        data,
        method,
        options,
        output,
        f"{Path(options.model).stem}-{method}",
        asked.variables,
    )


def _maximize(model: DSGE, data: pd.DataFrame, method: str, options: Namespace) -> None:
    if unused := _sampling_options(options):
        flag = next(iter(unused)).replace("_", "-")
        raise TsjaxError(f"--{flag} is for sampling. Drop it, or use --method nuts.")
    files = [f"{method}.{ending}" for ending in ("nc", "csv", "tex", "txt")]
    output = Output(options.out, "tsjax-results", files, options.overwrite)
    if not model.estimation.mode_compute:
        message = "mode_compute=0 is not followed: tsjax searches, where Dynare stays at its start."
        warn(model.estimation.complaint("mode_compute", message))
    search: Any = ts.fit if method == "ml" else ts.posterior_mode
    result = search(model, data, n_particles=options.particles, progress=not options.quiet)
    _deliver(
        result, output, [result.save, result.to_csv, result.to_latex, text_writer(f"{result}\n")]
    )
    if not result.converged:
        raise TsjaxError("The search did not reach a maximum; see the warning above.")


def _sample(
    model: DSGE,
    data: pd.DataFrame,
    sampler: Any,
    options: Namespace,
    output: Output,
    run: str,
    variables: Sequence[str],
) -> None:
    """Sample with a checkpoint, which stays until the results are written."""
    with output.reserve(run) as own:
        checkpoint = options.checkpoint or output.beside(f"{own}.checkpoint")
        so_far, again = output.beside(f"{own}-interrupted.nc"), "The same command"
        if own != run and options.checkpoint is None:
            again += f" with --checkpoint {checkpoint}"
            warn(
                f"Another run is using this one's usual checkpoint. {again} would resume this one."
            )
        arguments: dict[str, Any] = _sampling_options(options) | {"checkpoint": checkpoint}
        arguments["n_particles"] = getattr(options, "particles", None)
        posterior = ts.sample(model, data, sampler=sampler, progress=not options.quiet, **arguments)
        if posterior.interrupted:
            print(posterior, flush=True)
            try:
                posterior.save(so_far)
                kind = "particles" if sampler == "smc" else "draws"
                print(f"\nWrote the {kind} so far to {so_far}. {again} goes on from there.")
            except TsjaxError as error:
                warn(str(error))
            raise KeyboardInterrupt
        _deliver_posterior(posterior, model, output, variables)
        so_far.unlink(missing_ok=True)
        if options.checkpoint is None:
            checkpoint.unlink(missing_ok=True)


def _deliver_posterior(
    posterior: "ts.Posterior", model: DSGE, output: Output, variables: Sequence[str]
) -> None:
    text = str(posterior)
    horizon, plotted = min(max(model.estimation.irf - 1, 1), 1000), variables[:_MOST_PLOTTED]
    shown = {"parameters": list(posterior.priors)[:_MOST_PLOTTED_PARAMETERS]}
    figures: dict[str, Callable[[], Any]] = {
        "prior_posterior.png": functools.partial(posterior.plot_prior_posterior, **shown),
        "traces.png": functools.partial(posterior.plot_traces, **shown),
        "impulse_responses.png": functools.partial(
            posterior.plot_impulse_responses,
            horizon,
            variables=plotted or model.observables[:_MOST_PLOTTED],
            shocks=model.shocks[:_MOST_PLOTTED],
        ),
    }
    # Drawing keeps the interpreter busy, and the density keeps compiled code busy, so they overlap.
    with ThreadPoolExecutor(1) as pool:
        density = pool.submit(_density_line, posterior)
        pictures = _pictures(figures, output)
    text += density.result()
    writers: list[Writer] = [
        posterior.save,
        functools.partial(posterior.to_csv, table="draws"),
        posterior.to_csv,
        posterior.to_latex,
        text_writer(f"{text}\n"),
        *pictures,
    ]
    _deliver(text, output, writers)


def _density_line(posterior: "ts.Posterior") -> str:
    """SMC's own estimate is in the summary already."""
    try:
        return "" if posterior.sampler == "smc" else f"\n{posterior.data_density()}"
    except TsjaxError as error:
        warn(str(error))
        return ""


def _pictures(figures: dict[str, Callable[[], Any]], output: Output) -> list[Writer]:
    """They are drawn now. One that fails is left out, so that it costs no other file."""
    writers = []
    for name in [name for name in output.files if name in figures]:
        try:
            writers.append(bytes_writer(plots.as_png(figures[name](), dpi=130)))
        except Exception as error:
            warn(f"There is no {name}. {error}")
            output.leave_out(name)
    return writers


def _deliver(result: object, output: Output, writers: Sequence[Writer]) -> None:
    """Print a result first, so that a full disk doesn't cost all of it."""
    print(result, flush=True)
    folder = output.write(writers)
    print(f"\nWrote {', '.join(output.files)} to {folder}")


def _read_data(model: DSGE, options: Namespace) -> pd.DataFrame:
    model._require_estimable()
    given = {"datafile": options.data, "xls_sheet": options.sheet, "xls_range": options.cells}
    source = model.estimation.changed({name: x for name, x in given.items() if x})
    reading = {
        name: getattr(options, name)
        for name in ("encoding", "decimal", "day_first", "origin", "frequency")
    }
    return read_datafile(source, model.observables, **reading)


def _sampling_options(options: Namespace) -> dict:
    """Those that were given; `sample` holds the defaults."""
    return {name: value for name in _SAMPLING if (value := getattr(options, name)) is not None}
