"""The `solve` command: a model's rules and moments, on the screen and in files."""

import shutil
from argparse import Namespace

import numpy as np
import pandas as pd

import tsjax as ts
from tsjax.cli.model_file import read_model
from tsjax.cli.output import Output, text_writer
from tsjax.errors import ModelError, warn
from tsjax.report.export import as_csv, as_text

_SOLUTION_FILES = (
    "rules.csv",
    "impulse_responses.csv",
    "moments.csv",
    "correlations.csv",
    "variance_decomposition.csv",
)
# Products of more lags and shocks than this would fill the screen many times over.
_MOST_PRINTED_COLUMNS = 60


def solve(options: Namespace) -> None:
    model = read_model(options, "first")
    output = options.out and Output(options.out, "", _SOLUTION_FILES, options.overwrite)
    solved, asked = ts.solve(model, order=options.order), model.stoch_simul
    shown, rules = list(asked.variables or model.variables), solved.rules()
    moments = _moments(solved) if output or asked.places else []
    try:
        _print_rules(solved, rules.loc[shown])
        if moments:
            _print_moments(solved, moments[0].loc[shown], moments[2].loc[shown])
    finally:
        if output:
            responses = solved.impulse_responses(relative=model.stoch_simul.relative_irf)
            tables = rules, responses, *moments
            folder = output.write([text_writer(as_csv(table)) for table in tables])
    if output:
        print(f"\nWrote {', '.join(output.files)} to {folder}")


def _moments(solved: "ts.Dynamics") -> list[pd.DataFrame]:
    """The rules stand, even if the moments can't be had."""
    try:
        return [solved.moments(), solved.correlations(), solved.variance_decomposition()]
    except ModelError as error:
        warn(f"There are no moments. {error}")
        return [pd.DataFrame({"std": np.nan}, solved.steady_state.index)] * 3


def _print_rules(solved: "ts.Dynamics", rules: pd.DataFrame) -> None:
    model = solved.model
    kind = "log deviation" if model.stoch_simul.loglinear else "deviation"
    title = (
        "The model has a unique stable solution. Each row gives a variable's steady state, then\n"
        f"its {kind} as a sum over unit shocks and lagged {kind}s."
    )
    if solved.order == 2:
        title += "\nTo second order, a constant for risk and their products follow."
        if rules.shape[1] > _MOST_PRINTED_COLUMNS:
            title += " The products are many, so only --out has them."
            rules = rules.loc[:, :"(risk)"]
    _print_table(title, rules)


def _print_moments(solved: "ts.Dynamics", moments: pd.DataFrame, shares: pd.DataFrame) -> None:
    asked, notes = solved.model.stoch_simul, []
    if smoothing := asked.hp_filter or asked.bandpass_filter:
        notes.append(f"{'HP' if asked.hp_filter else 'band-pass'} filter, {smoothing}")
    if solved.order == 2:
        notes.append("pruned" if asked.pruning else "second-order means, first-order variances")
    _print_table("\nTheoretical moments" + f" ({'; '.join(notes)})" * bool(notes) + ":", moments)
    _print_table(f"\nShares of the variance{', to first order' * (solved.order == 2)}:", shares)


def _print_table(title: str, table: pd.DataFrame) -> None:
    print(f"{title}\n\n{as_text(table, shutil.get_terminal_size().columns)}")
