"""The self-exciting threshold autoregression."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from tsjax.errors import require_count
from tsjax.models import family
from tsjax.models.constraints import Positive
from tsjax.models.parameters import Values
from tsjax.models.threshold.model import MOST_LAGS, Searched, Threshold, split
from tsjax.models.var import VAR
from tsjax.statespace.autoregression import Lags

_REGIMES = ["below", "above"]


class ThresholdAR(Threshold):
    """y[t] = intercept[s] + ar[s] @ (y[t-1], y[t-2], ...) + sqrt(variance) e[t].

    The regime s is "above" if y[t - delay] > `threshold`, and else "below".

    Args:
        trim: The least share of the periods that a regime may have.
        grid: The thresholds to try, or how many quantiles; with fewer periods, every split.
        observables: The series' name, if the data hold others too.
    """

    _follow_level = ("threshold",)

    def __init__(
        self,
        lags: int = 1,
        delay: int = 1,
        *,
        trim: float = 0.15,
        grid: Any = 500,
        observables: Iterable[str] = (),
    ) -> None:
        require_count("lags", lags, least=1, most=MOST_LAGS)
        require_count("delay", delay, least=1, most=MOST_LAGS)
        self.lags, self.delay, self._searched = int(lags), int(delay), ("threshold",)
        self._plain = VAR(1, self.lags)
        self._configure(max(self.lags, self.delay), trim, grid, 500)
        super().__init__(
            self._assemble,
            {
                "threshold": 0.0,
                "intercept": np.zeros(2),
                "ar": np.zeros((2, lags)),
                "variance": 1.0,
            },
            constraints={"variance": Positive()},
            observables=observables,
            shocks=["shock"],
            labels={"intercept": _REGIMES, "ar": [_REGIMES, family.lag_names(lags)]},
        )

    @property
    def _absorbs_levels(self) -> tuple[bool, Collection[str]]:
        return True, ()

    def _level_effects(self, params: Values, y: np.ndarray, x: np.ndarray) -> Values:
        return {"threshold": y[..., 0], "intercept": y * (1 - params["ar"].sum(axis=-1))}

    def _signal(self, searched: Searched, lags: Lags) -> Array:
        return lags[self.delay - 1, 0]

    def _regressors_at(self, searched: Searched, lags: Lags) -> Array:
        x = jnp.pad(lags[: self.lags, 0], (1, 0), constant_values=1)
        return split(x, self._signal(searched, lags) > searched["threshold"])

    def _baseline(self, lags: Lags) -> Array:
        return jnp.zeros_like(lags[0])

    def _coefficients(self, params: Mapping[str, Array]) -> Array:
        return jnp.column_stack([params["intercept"], params["ar"]]).reshape(-1, 1)

    def _named(self, coefficients: Array, cov: Array) -> dict[str, Array]:
        rows = coefficients.reshape(2, -1)
        return {"intercept": rows[:, 0], "ar": rows[:, 1:], "variance": cov[0, 0]}

    def _linear(self, y: Array, held: Searched) -> tuple[dict[str, Array], dict[str, Array]]:
        spare = self._presample - self.lags
        params = self._plain.estimate(y[spare:]).params
        periods = len(y) - self._presample
        params["cov"] *= (periods - self.lags - 1) / periods
        return {}, params | {"ar": jnp.pad(params["ar"], ((0, spare), (0, 0), (0, 0)))}
