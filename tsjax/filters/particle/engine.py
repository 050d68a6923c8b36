"""The likelihood, states and paths that a particle filter gives."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from tsjax.filters.engine import ProcessEngine, guarded_terms
from tsjax.filters.particle import backward
from tsjax.filters.particle.forward import Cloud, Pass, Step, mirrored_normals
from tsjax.filters.particle.resampling import resample
from tsjax.filters.particle.settings import Particles
from tsjax.filters.results import Filtered, Smoothed
from tsjax.filters.summaries import equal_covariance, equal_moments, standardize, weighted_moments
from tsjax.linalg.normal import Normal
from tsjax.statespace import NonlinearStateSpace, Paths
from tsjax.statespace.process import Observation, Period, State
from tsjax.status import Checked, Status, StatusCode, fill_on_failure, first_failure, require

_PATHS = 1000


class ParticleFilter(ProcessEngine):
    """`posed` is the status of a converted system."""

    posed: StatusCode
    settings: Particles = eqx.field(static=True)

    def terms(self, presample: int = 0) -> Checked:
        return guarded_terms(_terms, self, presample)

    def filter(self, n_draws: int | None) -> Filtered:
        return _filter(self, n_draws)

    def smooth(self, n_draws: int | None) -> Smoothed:
        return _smooth(self, n_draws or _PATHS)

    def last_states(self, count: int) -> tuple[Float[Array, "draw whole"], StatusCode]:
        last, terms = self._pass.run(lambda step: step.term)
        return _pick(last, self._spare_key, count), self._status(terms)

    @property
    def _pass(self) -> Pass:
        return Pass(self.ssm, self.y, self.require_key(), self.settings)

    @property
    def _spare_key(self) -> PRNGKeyArray:
        return jax.random.fold_in(self.require_key(), 2**31 - 2)

    def _status(self, terms: Float[Array, " time"]) -> StatusCode:
        ssm, is_finite, lacks_noise = self.ssm, jnp.isfinite(terms), jnp.array(False)
        if ssm.has_fixed_noise:
            period = jnp.argmin(is_finite)
            noise = Normal.of(ssm.noise_cov(ssm.anchor, period), ~jnp.isnan(self.y[period]))
            lacks_noise = noise.is_exact.any()
        return first_failure(
            self.posed,
            ssm.status(),
            require(~jnp.isinf(self.y).any(), Status.INFINITE_DATA),
            require(is_finite.all() | ~lacks_noise, Status.NO_MEASUREMENT_ERROR),
            require(is_finite.all(), Status.WEIGHTS_VANISH),
        )


def _terms(engine: ParticleFilter) -> Checked:
    terms = engine._pass.terms()
    return Checked(terms, engine._status(terms))


@jax.jit(static_argnums=1)
def _filter(engine: ParticleFilter, count: int | None) -> Filtered:
    ssm, shown = engine.ssm, slice(engine.ssm.n_states)

    def report(step: Step) -> tuple:
        move, before, after, keys = (
            step.move,
            step.before,
            step.after,
            jax.random.split(step.key, 5),
        )
        size, weights = len(before.states), jnp.exp(before.log_weights)
        # A proposal may have looked at y, so predictions move the particles afresh.
        noise = mirrored_normals(keys[0], size, move.n_shocks, weights.dtype)
        ahead = jax.vmap(move.push)(before.states, noise)
        moments = (
            *weighted_moments(jnp.exp(after.log_weights), after.states[:, shown]),
            *weighted_moments(weights, ahead[:, shown]),
            *_series_moments(ssm, weights, ahead, move.period, keys[1]),
        )
        draws = None
        if count is not None:
            weights = jnp.where(jnp.isfinite(ahead).all(axis=1), weights, 0)
            picked = ahead[resample("multinomial", keys[2], weights, count)]
            series = ssm.observe_each(picked, keys[3], jnp.full(count, move.period))
            draws = _pick(after, keys[4], count)[:, shown], series
        return moments, draws, step.term, after.effective_size

    _, (moments, draws, terms, sizes) = engine._pass.run(report)
    status = engine._status(terms)
    arrays = *moments, standardize(engine.y - moments[-2], moments[-1])
    result = Filtered.checked(arrays, terms.sum(), status)._replace(effective_size=sizes)
    if draws is None:
        return result
    states, series = fill_on_failure([x.swapaxes(0, 1) for x in draws], status, jnp.nan)
    return result._replace(state_draws=states, series_draws=series)


@jax.jit(static_argnums=1)
def _smooth(engine: ParticleFilter, count: int) -> Smoothed:
    ssm, y, periods = engine.ssm, engine.y, jnp.arange(len(engine.y))
    (_, history), keys = engine._pass.run(backward.record), jax.random.split(engine._spare_key)
    indices, shocks = backward.draw_backward(ssm, history, keys[0], count)
    status, states = engine._status(history.term), history.states[periods, indices.T]

    def complete(path: Array, shocks: Array, key: PRNGKeyArray) -> tuple[Paths, Array]:
        fill = jax.vmap(lambda *now: _completed(ssm, *now))
        series = fill(y, path, periods, jax.random.split(key, len(y)))
        errors = series - jax.vmap(ssm.expected)(path, periods)
        return Paths.checked(series, path[:, : ssm.n_states], shocks, status), errors

    draws, errors = jax.vmap(complete, (0, 1, 0))(states, shocks, jax.random.split(keys[1], count))
    (series, series_cov), is_gap = equal_moments(draws.series), jnp.isnan(y)
    arrays = (
        *equal_moments(draws.states),
        equal_covariance(draws.states[:, 1:], draws.states[:, :-1]),
        *equal_moments(draws.shocks),
        *equal_moments(errors),
        jnp.where(is_gap, series, y),
        jnp.where(is_gap[:, None] & is_gap[..., None], series_cov, 0),
    )

    def distinct(chosen: Array) -> Array:
        shares = jnp.zeros(engine.settings.n_particles, y.dtype).at[chosen].add(1 / count)
        return 1 / (shares @ shares)

    result = Smoothed.checked(arrays, first_failure(status, draws.status.max()))
    return result._replace(draws=draws, effective_size=jax.lax.map(distinct, indices))


def _pick(cloud: Cloud, key: PRNGKeyArray, count: int) -> Float[Array, "draw whole"]:
    return cloud.states[resample("multinomial", key, jnp.exp(cloud.log_weights), count)]


def _series_moments(
    ssm: NonlinearStateSpace, weights: Array, states: Array, period: Period, key: PRNGKeyArray
) -> tuple[Observation, Float[Array, "series series"]]:
    means, periods = (
        jax.vmap(ssm.expected, (0, None))(states, period),
        jnp.full(len(states), period),
    )
    if ssm.obs_cov is None:
        errors = ssm.observe_each(states, key, periods) - means
        within = errors[:, None] * errors[..., None]
    else:
        within = jax.vmap(ssm.noise_cov, (0, None))(states, period)
    mean, between = weighted_moments(weights, means)
    average = weighted_moments(weights, within.reshape(len(states), -1))[0]
    return mean, between + average.reshape(between.shape)


def _completed(
    ssm: NonlinearStateSpace, y: Observation, state: State, period: Period, key: PRNGKeyArray
) -> Observation:
    """Gaps filled by a draw. Normal errors follow their correlation with those that are seen."""
    drawn, seen = ssm.observe(state, key, period), ~jnp.isnan(y)
    if ssm.obs_cov is not None:
        cov = ssm.noise_cov(state, period)
        drawn += cov @ Normal.of(cov, seen).solve(y - drawn)
    return jnp.where(seen, y, drawn)
