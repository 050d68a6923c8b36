"""The exact engine of a long-memory series, at a cost that is quadratic in its length."""

import equinox as eqx
import jax
import jax.numpy as jnp

from tsjax.errors import DataError, ModelError
from tsjax.filters.engine import Engine, guarded_terms, require_no_draws
from tsjax.filters.results import Filtered, Forecast, Smoothed
from tsjax.filters.routes import Route
from tsjax.filters.whittle import whittle_terms
from tsjax.linalg.normal import LOG_SQRT_2PI
from tsjax.statespace import Paths
from tsjax.statespace.long_memory import Path
from tsjax.status import Checked, Status, StatusCode, first_failure, require

# A gradient keeps every period's coefficients, so its memory is quadratic too.
_MOST_FOR_A_LIKELIHOOD = 3000


class Levinson(Engine):
    route: Route = eqx.field(static=True)

    def terms(self, presample: int = 0) -> Checked:
        if self.route.method == "whittle":
            return whittle_terms(self.ssm, self.y, self.route.band, presample)
        if len(self.y) > _MOST_FOR_A_LIKELIHOOD:
            raise DataError(
                f"The exact long-memory likelihood is limited to {_MOST_FOR_A_LIKELIHOOD:,} "
                "periods. Use method='whittle'."
            )
        return guarded_terms(_terms, self, presample)

    def filter(self, n_draws: int | None) -> Filtered:
        require_no_draws(n_draws, "simulate")
        return _filter(self)

    def smooth(self, n_draws: int | None) -> Smoothed:
        raise ModelError("A long-memory model has no states to smooth. See its residuals.")

    def forecast(self, horizon: int, n_draws: int | None) -> Forecast:
        require_no_draws(n_draws, "simulate")
        return _forecast(self, horizon)

    def draw(self) -> Paths:
        raise ModelError("A long-memory model has no states to draw. Forecast or simulate it.")

    def draw_ahead(self, horizon: int) -> Paths:
        shocks = jax.random.normal(self.require_key(), (horizon, 1), self.y.dtype)
        values, *_, status = self._continued(shocks[:, 0])
        return Paths.checked(values[-horizon:, None], shocks[:, :0], shocks, status)

    def _continued(self, shocks: Path) -> tuple[Path, Path, Path, StatusCode]:
        y = jnp.append(self.y[:, 0], jnp.nan * shocks)
        values, ahead, variances, status = self.ssm.predict(y, jnp.pad(shocks, (len(self.y), 0)))
        status = first_failure(
            require(~jnp.isinf(self.y).any(), Status.INFINITE_DATA),
            require(~jnp.isnan(self.y).any(), Status.GAP_IN_LAGS),
            status,
            require((variances > 0).all(), Status.NO_DENSITY),
        )
        return values, ahead, variances, status

    def _errors(self) -> tuple[Path, Path, Path, Path, StatusCode]:
        """The predictions, their variances, the standardised errors and their log densities."""
        values, ahead, variances, status = self._continued(self.y[:0, 0])
        errors = (values - ahead) / jnp.sqrt(variances)
        return (
            ahead,
            variances,
            errors,
            -(errors**2 + jnp.log(variances)) / 2 - LOG_SQRT_2PI,
            status,
        )


def _terms(engine: Levinson) -> Checked:
    *_, terms, status = engine._errors()
    return Checked(terms, status)


@jax.jit
def _filter(engine: Levinson) -> Filtered:
    (ahead, variances, errors, terms, status), none = engine._errors(), engine.y[:, :0]
    arrays = (
        *(none, none[:, None][:, :0]) * 2,
        ahead[:, None],
        variances[:, None, None],
        errors[:, None],
    )
    return Filtered.checked(arrays, terms.sum(), status)


@jax.jit(static_argnums=1)
def _forecast(engine: Levinson, horizon: int) -> Forecast:
    def path(shocks: Path) -> tuple[Path, tuple]:
        values, *_, status = engine._continued(shocks)
        return values[-horizon:], (values[-horizon:, None], status)

    effects, (mean, status) = jax.jacfwd(path, has_aux=True)(jnp.zeros(horizon, engine.y.dtype))
    arrays = (
        mean,
        jnp.sum(effects**2, axis=1)[:, None, None],
        mean[:, :0],
        mean[:, :0, None][..., :0],
    )
    return Forecast.checked(arrays, status)
