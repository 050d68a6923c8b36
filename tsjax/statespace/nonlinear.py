"""The nonlinear state-space system."""

from collections.abc import Callable
from typing import Any, Literal, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from tsjax.errors import ModelError, require_choice, require_count
from tsjax.linalg.matrices import is_covariance
from tsjax.linalg.normal import LOG_SQRT_2PI, Normal
from tsjax.precision import as_float
from tsjax.statespace.functions import bind
from tsjax.statespace.initial import Initial
from tsjax.statespace.process import Observation, Period, Process, Shock, Sizes, State, in_period
from tsjax.status import Status, StatusCode, all_finite, first_failure, require

Proposal = Literal["bootstrap", "optimal"]


class NonlinearStateSpace(Process):
    """A system given by JAX functions of vectors, and a pytree::

        x[t] = transition(x[t-1], e[t]),    e[t] ~ N(0, I)
        y[t] = measurement(x[t]) + u[t],    u[t] ~ N(0, obs_cov)

    The functions may close over parameters. Each new system then compiles anew, unless it is built
    under `jit` or in a `Model`, or its functions bind their arrays with `jax.tree_util.Partial`.

    Args:
        n_shocks: The length of e[t].
        initial: `Initial.known(mean, cov)`, for x[0].
        obs_cov: A vector of variances, a matrix or [time, series, series]; or a function of the
            state that gives a vector or a matrix. By default zero.
        obs_log_density, obs_sampler: In place of normal noise, functions of (y, state) and of
            (key, state), with `measurement` as the mean. y holds NaN if just some series do.
        inputs: An array with a leading time axis, or a dict of them. Every function then takes the
            period's entry as its last argument.
        proposal: How a particle filter draws e[t]. "bootstrap" ignores y[t], and "optimal" draws
            given it. A function maps (x[t-1], y[t], standard normal noise) to e[t] and the log of
            the density with which it proposes that.
        n_reported: Only so many states, the first, appear in results.
    """

    transition: Callable[..., State]
    measurement: Callable[..., Observation]
    obs_cov: Float[Array, "#time series series"] | Callable[..., Array] | None
    obs_log_density: Callable[..., Array] | None
    obs_sampler: Callable[..., Observation] | None
    own_proposal: Callable[..., tuple[Shock, Array]] | None
    inputs: Any
    initial: Initial
    proposal: str = eqx.field(static=True)

    def __init__(
        self,
        *,
        transition: Callable,
        measurement: Callable,
        n_shocks: int,
        initial: Initial,
        obs_cov: Any = None,
        obs_log_density: Callable | None = None,
        obs_sampler: Callable | None = None,
        inputs: Any = None,
        proposal: Proposal | Callable = "bootstrap",
        n_reported: int | None = None,
    ) -> None:
        require_count("n_shocks", n_shocks, least=0)
        state = _first_mean(initial)
        n_reported = len(state) if n_reported is None else n_reported
        require_count("n_reported", n_reported, least=1, most=len(state))
        self.inputs, periods = _checked_inputs(inputs)
        shock, now = jnp.zeros(n_shocks, state.dtype), self._now(0)
        self.initial = Initial.known(state, jnp.asarray(initial.cov, state.dtype))

        def bound(name: str, function: Any, shapes: list, *arguments: Any) -> Callable:
            return bind(name, function, shapes, (*arguments, *now))[0]

        self.transition = bound("transition", transition, [state.shape], state, shock)
        self.measurement, shape = bind("measurement", measurement, None, (state, *now))
        y, square = jnp.zeros(shape, state.dtype), 2 * shape
        self.obs_cov = self.obs_log_density = self.obs_sampler = self.own_proposal = None
        if obs_log_density is not None or obs_sampler is not None:
            if obs_log_density is None or obs_sampler is None or obs_cov is not None:
                raise ModelError("Give obs_cov, or else both obs_log_density and obs_sampler.")
            self.obs_log_density = bound("obs_log_density", obs_log_density, [()], y, state)
            self.obs_sampler = bound("obs_sampler", obs_sampler, [shape], jax.random.key(0), state)
        elif callable(obs_cov):
            self.obs_cov = bound("obs_cov", obs_cov, [shape, square], state)
        else:
            self.obs_cov, periods = _constant_noise(obs_cov, y, periods)
        if callable(proposal):
            self.own_proposal = bound("proposal", proposal, [(shock.shape, ())], state, y, shock)
        else:
            require_choice("proposal", proposal, get_args(Proposal))
        self.proposal = "own" if callable(proposal) else proposal
        self.sizes = Sizes(int(n_reported), len(y), int(n_shocks), periods)

    @property
    def anchor(self) -> State:
        assert self.initial.mean is not None
        return self.initial.mean

    @property
    def first_distribution(self) -> Normal:
        """Of x[0] less its mean."""
        assert self.initial.cov is not None
        return Normal.of(self.initial.cov)

    @property
    def has_fixed_noise(self) -> bool:
        """Whether u[t] is normal, with a covariance that doesn't depend on the state."""
        return self.obs_cov is not None and not callable(self.obs_cov)

    def status(self) -> StatusCode:
        covs: list[Any] = [self.initial.cov, *[self.obs_cov] * self.has_fixed_noise]
        check = jnp.vectorize(is_covariance, signature="(n,n)->()")
        return first_failure(
            require(all_finite((self.anchor, covs)), Status.NOT_FINITE),
            *(require(check(cov).all(), Status.INVALID_COVARIANCE) for cov in covs),
        )

    def first(self, shock: Shock, key: PRNGKeyArray) -> State:
        noise = jax.random.normal(key, self.anchor.shape, self.anchor.dtype)
        return self.anchor + self.first_distribution.factor @ noise

    def advance(self, state: State, shock: Shock, key: Any, period: Period) -> State:
        return self._call(self.transition, period, state, shock)

    def expected(self, state: State, period: Period) -> Observation:
        return self._call(self.measurement, period, state)

    def observe(self, state: State, key: PRNGKeyArray, period: Period) -> Observation:
        if self.obs_sampler is not None:
            return self._call(self.obs_sampler, period, key, state)
        noise = jax.random.normal(key, (self.n_series,), state.dtype)
        cov = self.noise_cov(state, period)
        # Only a function can give a negative variance, which must not pass for none.
        error = jnp.where(jnp.diagonal(cov) >= 0, Normal.of(cov).factor @ noise, jnp.nan)
        return self.expected(state, period) + error

    def noise_cov(self, state: State, period: Period) -> Float[Array, "series series"]:
        assert self.obs_cov is not None
        if not callable(self.obs_cov):
            return in_period(self.obs_cov, period)
        cov = self._call(self.obs_cov, period, state)
        return jnp.diag(cov) if cov.ndim == 1 and len(cov) > 1 else jnp.atleast_2d(cov)

    def log_density(self, y: Observation, state: State, period: Period) -> Float[Array, ""]:
        """Of the entries of y that aren't NaN, at least one; not finite if any have no noise."""
        if self.obs_log_density is not None:
            return self._call(self.obs_log_density, period, y, state)
        error, cov = y - self.expected(state, period), self.noise_cov(state, period)
        if self.n_series == 1:
            # With nothing in between, XLA cancels this logarithm against a variance's exponential.
            variance = cov[0, 0]
            return -(error[0] ** 2 / variance + jnp.log(variance)) / 2 - LOG_SQRT_2PI
        noise = Normal.of(cov, ~jnp.isnan(y))
        return jnp.where(noise.is_exact.any(), -jnp.inf, noise.log_density(error))

    def propose(self, state: State, y: Observation, noise: Shock, period: Period) -> tuple:
        assert self.own_proposal is not None
        return self._call(self.own_proposal, period, state, y, noise)

    def _call(self, function: Callable, period: Period, *arguments: Any) -> Any:
        result = function(*arguments, *self._now(period))
        return jax.tree.map(lambda x: jnp.asarray(x, self.anchor.dtype), result)

    def _now(self, period: Period) -> tuple:
        if self.inputs is None:
            return ()
        return (jax.tree.map(lambda x: in_period(x, period), self.inputs),)


def _first_mean(initial: Any) -> State:
    if not isinstance(initial, Initial) or initial.kind != "known":
        raise ModelError("A nonlinear system starts from Initial.known(mean, cov).")
    mean, cov = jnp.asarray(initial.mean), jnp.asarray(initial.cov)
    if mean.ndim != 1 or cov.shape != 2 * mean.shape:
        raise ModelError(
            f"The initial mean must be [state] and cov [state, state], not {mean.shape} and "
            f"{cov.shape}."
        )
    return mean.astype(jnp.result_type(mean, cov))


def _checked_inputs(inputs: Any) -> tuple[Any, int | None]:
    if inputs is None:
        return None, None

    def as_array(x: Any) -> Array:
        """Whole numbers stay whole, so that they can index."""
        is_whole = getattr(x, "dtype", np.dtype(float)).kind in "biu"
        return jnp.array(x) if is_whole else as_float(x, "inputs")

    arrays: Any = (
        {n: as_array(x) for n, x in inputs.items()}
        if isinstance(inputs, dict)
        else as_array(inputs)
    )
    lengths = {x.shape[:1] for x in jax.tree.leaves(arrays)}
    if len(lengths) != 1 or lengths & {(), (0,)}:
        raise ModelError("inputs must have a leading time axis, of one length for all.")
    return arrays, lengths.pop()[0]


def _constant_noise(obs_cov: Any, y: Observation, periods: int | None) -> tuple[Array, int | None]:
    given = y if obs_cov is None else as_float(obs_cov, "obs_cov").astype(y.dtype)
    cov = jnp.diag(jnp.atleast_1d(given)) if given.ndim < 2 else given
    if cov.shape[-2:] != 2 * y.shape or cov.ndim > 3:
        raise ModelError(f"obs_cov must be for {len(y)} series, but has shape {given.shape}.")
    if cov.ndim == 2:
        return cov[None], periods
    if periods not in (None, len(cov)):
        raise ModelError(f"obs_cov covers {len(cov)} periods and inputs {periods}. Match them.")
    return cov, len(cov)
