"""The engine of an `Autoregression`, whose state the data show. Its first lags are given."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from tsjax.errors import DataError
from tsjax.filters.engine import ProcessEngine, guarded_terms
from tsjax.filters.problem import Observations
from tsjax.filters.results import Filtered, Smoothed
from tsjax.linalg.factors import whiten
from tsjax.linalg.normal import LOG_SQRT_2PI
from tsjax.statespace import Paths
from tsjax.statespace.autoregression import windows
from tsjax.status import Checked, Status, StatusCode, first_failure, require


class Observed(ProcessEngine):
    def __check_init__(self) -> None:
        if len(self.y) <= (lags := len(self.ssm.first_lags)):
            raise DataError(f"{lags} lags leave none of the {len(self.y)} periods. Add data.")

    def terms(self, presample: int = 0) -> Checked:
        return guarded_terms(_terms, self, presample)

    def filter(self, n_draws: int | None) -> Filtered:
        (ahead, shocks, terms, status), y = self._errors(), self.y
        cov = self.ssm.cov + 0 * ahead[..., None]
        arrays = y, jnp.zeros_like(cov), ahead, cov, ahead, cov, shocks
        # Its distributions are normal, and need no draws.
        return Filtered.checked(arrays, terms.sum(), status)

    def smooth(self, n_draws: int | None) -> Smoothed:
        (_, shocks, _, status), y = self._errors(), self.y
        none = jnp.zeros((len(y), *self.ssm.cov.shape), y.dtype)
        arrays = y, none, none[1:], shocks, none + 0 * shocks[..., None], 0 * y, none, y, none
        return Smoothed.checked(arrays, status)

    def draw(self) -> Paths:
        _, shocks, _, status = self._errors()
        return Paths.checked(self.y, self.y, shocks, status)

    def last_states(self, count: int) -> tuple[Float[Array, "draw whole"], StatusCode]:
        latest = self.y[::-1][: len(self.ssm.first_lags)].ravel()
        return jnp.tile(latest, (count, 1)), self._errors()[3]

    def _closed_forms(self, periods: Int[Array, " horizon"]) -> tuple[Array, ...]:
        """Only the first period has them."""
        mean = self.ssm.predict(self.y[::-1][: len(self.ssm.first_lags)])
        later = jnp.where(periods == periods[0], 0, jnp.nan)[:, None]
        return (mean + later, self.ssm.cov + later[..., None]) * 2

    def _errors(self) -> tuple[Observations, Observations, Float[Array, " time"], StatusCode]:
        """The predictions and the shocks, which are NaN in the first periods; and the densities."""
        y, lags, (whitener, stds) = self.y, len(self.ssm.first_lags), whiten(self.ssm.cov)
        ahead = jax.vmap(self.ssm.predict)(windows(y, lags))
        shocks = (y[lags:] - ahead) @ whitener.T
        terms = -jnp.sum(shocks**2 / 2 + jnp.log(stds) + LOG_SQRT_2PI, axis=1)
        status = first_failure(
            self.ssm.status(),
            require(~jnp.isinf(y).any(), Status.INFINITE_DATA),
            require(~jnp.isnan(y).any(), Status.GAP_IN_LAGS),
        )
        ahead, shocks = (
            jnp.pad(x, ((lags, 0), (0, 0)), constant_values=jnp.nan) for x in (ahead, shocks)
        )
        return ahead, shocks, jnp.pad(terms, (lags, 0)), status


def _terms(engine: Observed) -> Checked:
    *_, terms, status = engine._errors()
    return Checked(terms, status)
