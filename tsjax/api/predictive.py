"""Predictive checks: the data's statistics beside those of samples from the model."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from tsjax.api.inputs import Sample, params_at, prepare
from tsjax.api.labelled import labelled
from tsjax.api.units import Units
from tsjax.errors import ModelError, TsjaxError, require_count, require_seed, warn
from tsjax.filters.choice import direct
from tsjax.inference import bayesian_var
from tsjax.inference.chains import host_random
from tsjax.inference.implications import full_system, replicate_once
from tsjax.inference.noisy import with_particles
from tsjax.inference.population import values_at_each
from tsjax.inference.prior_draws import draw_prior
from tsjax.inference.starting import posterior_target
from tsjax.models import BVAR, VAR, Model
from tsjax.models.parameters import Params, Values
from tsjax.programs import random_key, repeating, run_once
from tsjax.report import plots
from tsjax.report.result import Result
from tsjax.report.tables import interval_ends

Statistics = Callable[[pd.DataFrame], Any]

_MOST_SERIES_FOR_PAIRS = 10


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class PredictiveCheck(Result):
    """Each sample comes from its own draw of the parameters, and has the data's gaps.

    Attributes:
        observed, simulated: The statistics of the data, and a row of them for each sample.
    """

    samples: Float[np.ndarray, "draw time series"]
    observed: pd.Series
    simulated: pd.DataFrame

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"statistics": self.summary(), "simulated": self.simulated}

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """A row a statistic. Near 0 or 1, `p_value` says that the model seldom gives such data."""
        shares = {"median": 0.5} | interval_ends(level)
        known = self.simulated.count().where(self.observed.notna())
        p_value = (self.simulated >= self.observed).sum() / known
        columns = {label: self.simulated.quantile(x) for label, x in shares.items()}
        return pd.DataFrame({"observed": self.observed} | columns | {"p_value": p_value})

    def plot(self) -> "plots.Figure":
        """A histogram of each statistic, with a line at the data's."""
        return plots.plot_predictive(self.observed, self.simulated)


@labelled
def prior_predictive(
    model: Model,
    data: Any = None,
    regressors: Any = None,
    *,
    statistics: Statistics | None = None,
    fixed: Params | None = None,
    draws: int = 500,
    seed: int = 0,
) -> PredictiveCheck:
    """Compare the data with samples from the prior, within the region where the model works.

    Args:
        data, regressors, fixed: As in `sample`.
        statistics: Maps a table like the data to a number, a dict or a Series. By default each
            series' mean, standard deviation and autocorrelation, and the correlations of up to ten.
    """
    require_count("draws", draws, least=2, most=100_000)
    require_seed(seed)
    sample, key, has_free = prepare(model, data, regressors), random_key(seed), True
    model = model._for_sample(sample.data)
    if isinstance(model, VAR):
        if not isinstance(model, BVAR):
            raise ModelError("A VAR's prior is flat, so nothing can be drawn from it. Use ts.BVAR.")
        params, has_free = bayesian_var.check_call(model, *sample.arrays, fixed)
        each = [params] * draws
    if has_free:
        method = direct("auto", model._shape({}, sample.arrays[1]))
        target, priors = posterior_target(model, *sample.arrays, method, fixed)
        target = with_particles(target, None, seed)
        free = draw_prior(target, priors, draws, host_random(key, 0)).free
        each = [params_at(target, values) for values in values_at_each(target, free)]
    if isinstance(model, BVAR):
        pairs = zip(each, jax.random.split(jax.random.fold_in(key, draws), draws), strict=True)
        each = [bayesian_var.draw_prior_given(model, x, *sample.arrays, own) for x, own in pairs]
    return check(model, each, sample, statistics, key)


def check(
    model: Model,
    draws: Sequence[Values],
    sample: Sample,
    statistics: Statistics | None,
    key: jax.Array,
) -> PredictiveCheck:
    (y, x), data = sample.arrays, sample.data
    keys = [run_once(jax.random.fold_in, key, i) for i in range(len(draws))]
    with repeating(len(draws)):
        systems = (full_system(model, params, x) for params in draws)
        pairs = zip(systems, keys, strict=True)
        samples = np.array([replicate_once(model, ssm, y, own) for ssm, own in pairs])
    units = Units.of(model, data, "series", list(data.columns))
    y, samples = units.values(y), units.values(samples)
    if not (is_usable := np.isfinite(samples).all(axis=(1, 2))).all():
        if not is_usable.any():
            raise ModelError("No sample can be simulated from these draws. Tighten the priors.")
        message = (
            f"{np.sum(~is_usable)} of {len(samples)} draws give no finite sample, and are left out."
        )
        warn(message)
    samples = np.where(np.isnan(y), np.nan, samples[is_usable])

    def describe(values: np.ndarray) -> pd.Series:
        with np.errstate(all="ignore"):
            found = (statistics or _usual)(pd.DataFrame(values, data.index, data.columns))
        try:
            return pd.Series({"statistic": found} if np.isscalar(found) else found, dtype=float)
        except (TypeError, ValueError):
            raise TsjaxError(
                "statistics must return a number, or a dict or Series of them."
            ) from None

    return PredictiveCheck(samples, describe(y), pd.DataFrame(list(map(describe, samples))))


def _usual(table: pd.DataFrame) -> dict[str, float]:
    values, names = table.to_numpy(), list(table.columns)
    mean, std = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
    white = (values - mean) / std
    persistence = np.nansum(white[1:] * white[:-1], axis=0) / np.isfinite(
        white[1:] * white[:-1]
    ).sum(axis=0)
    own = {"mean": mean, "std": std, "autocorrelation": persistence}
    found = {f"{kind}({name})": x[i] for i, name in enumerate(names) for kind, x in own.items()}
    if 1 < len(names) <= _MOST_SERIES_FOR_PAIRS:
        correlations = table.corr().to_numpy()
        for i, j in itertools.combinations(range(len(names)), 2):
            found[f"correlation({names[i]}, {names[j]})"] = correlations[i, j]
    return found
