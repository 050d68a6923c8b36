"""The public functions of a system and its data. All are pure, and take every kind of system."""

from typing import Any, Unpack

from jaxtyping import Array, Float, PRNGKeyArray

from tsjax.errors import require_count
from tsjax.filters.choice import choose
from tsjax.filters.engine import Engine
from tsjax.filters.particle.settings import ParticleOptions
from tsjax.filters.ragged import Edges
from tsjax.filters.results import Filtered, Forecast, Smoothed
from tsjax.filters.routes import Method, request
from tsjax.statespace import Paths
from tsjax.statespace.conversion import System
from tsjax.status import Checked


def loglik(
    ssm: System,
    y: Any,
    *,
    method: Method = "auto",
    ragged: Edges | None = None,
    key: PRNGKeyArray | None = None,
    **particles: Unpack[ParticleOptions],
) -> Float[Array, ""]:
    """The log-likelihood of `y`, which is [time, series] with NaN for missing values.

    Pure, and safe under `jit`, `grad`, `hessian` and `vmap`. A failure gives -inf with zero
    derivatives; `checked_loglik` says why.

    Args:
        method: "auto" takes the fastest exact route. "kalman", "square_root" (for float32 and
            ill-conditioned systems), "univariate" and "parallel" serve every linear case.
            "collapsed", "chandrasekhar" and "augmented_steady_state" are exact too, and say what
            they can't serve. "steady_state" replaces the initial covariance by the filter's limit.
            "particle", which "auto" means for a `NonlinearStateSpace`, gives the log of an unbiased
            estimate. "extended" and "unscented" are approximations. So is "whittle", in the
            frequency domain, and `Whittle(band)` is that on some frequencies alone.
        ragged: How many periods at the start and at the end hold all the gaps. Only traced data
            need it, to keep the fast path between those periods, and only on the portable path.
        key: For a particle filter.
        particles: Its `n_particles` (1,000); its `resampling`, "systematic", "stratified" or
            "multinomial"; the `threshold` (0.5), the effective share of the particles below which
            it resamples; and a `proposal`, "bootstrap" or "optimal", in place of the system's.
    """
    return checked_loglik(ssm, y, method=method, ragged=ragged, key=key, **particles).value


def checked_loglik(
    ssm: System,
    y: Any,
    *,
    method: Method = "auto",
    ragged: Edges | None = None,
    key: PRNGKeyArray | None = None,
    **particles: Unpack[ParticleOptions],
) -> Checked:
    """`loglik` with its status code."""
    return choose(request(method, y, ragged, **particles), ssm, y, key).loglik()


def loglik_terms(
    ssm: System,
    y: Any,
    *,
    method: Method = "auto",
    key: PRNGKeyArray | None = None,
    **particles: Unpack[ParticleOptions],
) -> Float[Array, " time"]:
    """log p(y[t] | y[:t]) for each period: they sum to `loglik`, and are all -inf on failure."""
    return choose(request(method, y, None, **particles), ssm, y, key).terms().value


def filter(
    ssm: System,
    y: Any,
    *,
    method: Method = "auto",
    key: PRNGKeyArray | None = None,
    n_draws: int | None = None,
    **particles: Unpack[ParticleOptions],
) -> Filtered:
    """The states, predictions and residuals of each period, given the data up to it. Pure.

    Args:
        method: For a linear system "kalman" (which "auto" means), "square_root" or "parallel"; or
            "particle", "extended" or "unscented". `key` and `particles` are as in `loglik`.
        n_draws: How many draws to keep of distributions that aren't normal. By default none.
    """
    return _engine(ssm, y, method, key, n_draws, particles).filter(n_draws)


def smooth(
    ssm: System,
    y: Any,
    *,
    method: Method = "auto",
    key: PRNGKeyArray | None = None,
    n_draws: int | None = None,
    **particles: Unpack[ParticleOptions],
) -> Smoothed:
    """The states and the disturbances of each period, given all the data. Pure.

    The options are those of `filter`. A particle smoother keeps every period's particles, and its
    moments are those of `n_draws` paths, by default 1,000. It takes x[0] as given, so it learns
    nothing of e[0].
    """
    return _engine(ssm, y, method, key, n_draws, particles).smooth(n_draws)


def forecast(
    ssm: System,
    y: Any,
    horizon: int,
    *,
    method: Method = "auto",
    key: PRNGKeyArray | None = None,
    n_draws: int | None = None,
    **particles: Unpack[ParticleOptions],
) -> Forecast:
    """Forecast `horizon` periods. What varies over time must cover those too. Pure.

    The options are those of `filter`. A forecast that isn't normal needs a key, for `n_draws`
    paths, by default 10,000.
    """
    require_count("horizon", horizon, least=1)
    return _engine(ssm, y, method, key, n_draws, particles, horizon).forecast(horizon, n_draws)


def simulate_smoothed(
    ssm: System,
    y: Any,
    *,
    key: PRNGKeyArray,
    method: Method = "auto",
    **particles: Unpack[ParticleOptions],
) -> Paths:
    """One draw of the states, the shocks and the missing values, given the data. Pure.

    For many, map over keys with `jax.vmap`: a linear system's draws then share the filter's
    covariances. For other systems, `smooth` gives many from one pass.
    """
    return _engine(ssm, y, method, key, None, particles).draw()


def _engine(
    ssm: System,
    y: Any,
    method: Method,
    key: PRNGKeyArray | None,
    n_draws: int | None,
    particles: ParticleOptions,
    horizon: int = 0,
) -> Engine:
    if n_draws is not None:
        require_count("n_draws", n_draws, least=1)
    return choose(request(method, None, (0, 0), **particles), ssm, y, key, horizon)
