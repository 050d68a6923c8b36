"""`identify`: from a fit, its bootstrap or a posterior, to structural shocks."""

import functools
from typing import Any

import jax
import numpy as np
import pandas as pd

from tsjax.api.evaluation import Evaluation
from tsjax.api.inputs import Sample
from tsjax.api.labelled import labelled
from tsjax.api.posterior import Posterior
from tsjax.api.resampling import Bootstrap
from tsjax.api.structural import Structural
from tsjax.data.calendar import row_of
from tsjax.data.observations import partial_series
from tsjax.errors import (
    DataError,
    ModelError,
    TsjaxError,
    require_count,
    require_seed,
    warn,
)
from tsjax.inference.spread import take
from tsjax.inference.structural import draws as impacts
from tsjax.inference.structural.draws import Members
from tsjax.inference.structural.effects import Draws
from tsjax.inference.structural.reading import listed, resolve
from tsjax.inference.structural.restrictions import Instrument
from tsjax.inference.structural.scheme import Scheme
from tsjax.models import Model
from tsjax.report.progress import show_progress
from tsjax.status import Status

_WEAK_INSTRUMENT, _LEAST_OVERLAP = 10, 8
_FEW_DRAWS = 200


@labelled
def identify(
    source: Evaluation | Bootstrap | Posterior,
    restrictions: Any = None,
    *,
    draws: int = 1000,
    max_tries: int = 5_000_000,
    seed: int = 0,
    progress: bool = False,
) -> Structural:
    """Rotate a linear model's innovations into shocks that meet the restrictions.

    If zeros or an instrument pin the shocks down, a fit gives one answer, and a bootstrap or a
    posterior gives bands. If signs leave a set, rotations are drawn uniformly: for a fit the bands
    then describe that set alone, and for a posterior they allow for the parameters too.

    Args:
        source: From `fit`, `evaluate`, `posterior_mode`, `bootstrap` or `sample`.
        restrictions: A list from `ts.restrictions`; by default `Cholesky()`.
        draws: How many to keep, of a posterior's or of the rotations.
        max_tries: After about so many rotations, the search ends with what it has.

    Warns:
        TsjaxWarning: An instrument is weak, few rotations pass, or some draws are left out.
    """
    if not isinstance(source, Evaluation | Bootstrap | Posterior):
        raise TsjaxError(
            f"Expected a result of ts.fit, ts.bootstrap or ts.sample, not {type(source).__name__}."
        )
    require_count("draws", draws, least=2, most=1_000_000)
    require_count("max_tries", max_tries, least=1, most=10**10)
    require_seed(seed)
    base = source.fit if isinstance(source, Bootstrap) else source
    model, sample = base.model, Sample(base.data, base.regressors)
    (y, x), index = sample.arrays, base.data.index
    scheme = resolve(
        restrictions, list(map(str, base.data.columns)), functools.partial(row_of, index)
    )
    given = [each for each in listed(restrictions) if isinstance(each, Instrument)]
    instruments = np.column_stack(
        [y[:, :0], *(partial_series(each.values, base.data) for each in given)]
    )
    if isinstance(source, Bootstrap):
        _require_bootstrappable(scheme, source)

    if isinstance(base, Posterior):
        params = base._some_draws(draws if scheme.is_point else 4 * draws)
    else:
        params = jax.tree.map(lambda value: np.asarray(value)[None], base.params)
    strength = _check_data(model, scheme, params, sample, instruments)
    members = _members(source, params, y, instruments, seed)
    result = functools.partial(Structural, model, *sample, scheme.shocks, strength)

    if not scheme.is_point:
        reduced = impacts.reduce_each(model, scheme, members, x)
        usable = _usable(reduced.status)
        with show_progress(progress) as report:
            found = impacts.accept(scheme, take(reduced, usable), draws, max_tries, seed, report)
        if found.effective_size < min(_FEW_DRAWS, draws / 2):
            warn(
                f"The rotations that pass are worth only {found.effective_size:.0f} independent "
                "draws, so the bands are rough. Raise draws and max_tries, or restrict less."
            )
        kept = Draws(take(members.params, usable[found.members]), _turned(scheme, found.impacts))
        return result(found.rate, None, kept)

    estimate = None
    if not isinstance(source, Posterior):
        at_estimate = _members(base, params, y, instruments, seed)
        estimate, _ = _pin(model, scheme, at_estimate, x)
    if isinstance(source, Evaluation):
        return result(1.0, estimate, None)
    kept, rate = _pin(model, scheme, members, x)
    return result(rate, estimate, kept._replace(impacts=_turned(scheme, kept.impacts, estimate)))


def _members(
    source: Any, params: dict, y: np.ndarray, instruments: np.ndarray, seed: int
) -> Members:
    if isinstance(source, Bootstrap):
        kept = source.fits.converged
        weights = np.ones(source.samples.shape[:2])
        return take(
            Members(source.fits.params, source.samples, instruments[source._sources], weights), kept
        )
    count = len(next(iter(params.values())))
    weights = np.ones((count, len(y)))
    if isinstance(source, Posterior):
        # Rubin's (1981) weights carry the uncertainty of the instruments' covariances.
        weights = np.random.default_rng(seed).exponential(size=weights.shape)
    y, instruments = (np.broadcast_to(a, (count, *a.shape)) for a in (y, instruments))
    return Members(params, y, instruments, weights)


def _pin(model: Model, scheme: Scheme, members: Members, x: Any) -> tuple[Draws, float]:
    found, status = impacts.pin_each(scheme, impacts.reduce_each(model, scheme, members, x))
    usable = _usable(status)
    return take(Draws(members.params, np.asarray(found)), usable), len(usable) / len(status)


def _usable(status: Any) -> np.ndarray:
    if failed := np.count_nonzero(status):
        cause = Status(int(np.bincount(status[status != 0]).argmax()))
        advice = cause.advice
        if cause == Status.NONSTATIONARY:
            advice = "A long-run restriction needs a stationary model. Difference trending series."
        if failed == len(status):
            raise ModelError(advice)
        warn(f"{failed} of {len(status)} draws are left out. {advice}")
    return np.flatnonzero(status == 0)


def _turned(scheme: Scheme, drawn: np.ndarray, estimate: Draws | None = None) -> np.ndarray:
    """A shock with no sign must turn the same way in every draw: to raise what it moves most."""
    squares, turned = (drawn if estimate is None else estimate.impacts) ** 2, drawn.copy()
    shares = np.mean(squares / squares.sum(axis=2, keepdims=True), axis=0)
    for shock in set(range(len(scheme.shocks))) - set(scheme.signed_shocks):
        turned[drawn[:, shares[:, shock].argmax(), shock] < 0, :, shock] *= -1
    return turned


def _require_bootstrappable(scheme: Scheme, source: Bootstrap) -> None:
    if not scheme.is_point or scheme.periods:
        raise TsjaxError(
            "A bootstrap gives no valid bands for a set of shocks, or with narrative restrictions. "
            "Pass the posterior from ts.sample, or the fit itself for the set alone."
        )
    if source.scheme == "wild" and scheme.instruments:
        raise TsjaxError(
            "The wild bootstrap leaves an instrument's covariances as they are, so its bands would "
            "be far too narrow (Jentsch and Lunsford, 2019). Use scheme='block'."
        )
    if source.scheme == "wild":
        warn(
            "The wild bootstrap hardly moves the innovations' covariance, so bands near impact are "
            "too narrow. With changing variances, use scheme='block'."
        )


def _check_data(
    model: Model, scheme: Scheme, params: dict, sample: Sample, instruments: np.ndarray
) -> pd.Series:
    """Check that the innovations exist where they are needed; return each first-stage F."""
    strength: dict[str, float] = {}
    if scheme.periods or scheme.instruments:
        count = len(next(iter(params.values())))
        some = take(params, np.linspace(0, count - 1, min(count, 16)).astype(int))
        residuals = impacts.residuals_each(model, some, *sample.arrays).mean(axis=0)
    for period in scheme.periods:
        if not np.isfinite(residuals[period]).all():
            raise DataError(
                f"There are no shocks in period {sample.data.index[period]}: it has a gap, or is "
                "among the first, which only serve as lags. Restrict another."
            )
    for each, values in zip(scheme.instruments, instruments.T, strict=True):
        name, known = scheme.shocks[each.shock], np.isfinite(values + residuals.sum(axis=1))
        if known.sum() < _LEAST_OVERLAP or np.ptp(values[known]) == 0:
            raise DataError(
                f"The instrument for '{name}' is constant or nearly absent in the sample, of which "
                f"it covers {known.sum()} periods. Check that its labels are like the data's."
            )
        strength[name] = _first_stage(residuals[known, each.series], values[known])
        if strength[name] < _WEAK_INSTRUMENT:
            warn(
                f"The instrument for '{name}' is weak: its first-stage F is {strength[name]:.1f}, "
                f"below {_WEAK_INSTRUMENT}. The responses and their bands are unreliable."
            )
    return pd.Series(strength, dtype=float, name="F")


def _first_stage(residual: np.ndarray, instrument: np.ndarray) -> float:
    """The squared t statistic of the slope, with White's standard error."""
    centred = instrument - instrument.mean()
    errors = residual - residual.mean() - centred * (centred @ residual) / (centred @ centred)
    return float((centred @ residual) ** 2 / np.sum((centred * errors) ** 2))
