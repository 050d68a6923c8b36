"""Priors that shrink a VAR's coefficients, each written as dummy observations."""

import abc
import dataclasses
import math
import numbers
from collections.abc import Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float

from tsjax.errors import ModelError
from tsjax.models.autoregression import Deterministic, Seen, Series
from tsjax.models.priors import Gamma, Prior
from tsjax.models.var.conjugate import Rows

Hyperparameter = float | Prior
PerSeries = Float[Array, " k"]

# A deterministic term's dummy is this share of its root mean square, which makes the prior vague.
_VAGUE = 1e-4


class Jeffreys:
    """No shrinkage: flat in the coefficients, and det(cov) to the power -(k + 1) / 2."""

    family = "Jeffreys"


class Shrinkage(abc.ABC):
    """A hyperparameter is a number, or a prior if it is to be estimated."""

    family: ClassVar[str]
    scales: Any

    @property
    @abc.abstractmethod
    def hyperparameters(self) -> dict[str, Hyperparameter]:
        """Those that are switched on."""

    @abc.abstractmethod
    def rows(
        self,
        values: Mapping[str, Array],
        y: Series,
        deterministic: Deterministic,
        lags: int,
        has_intercept: bool,
        seen: Seen | None = None,
    ) -> Rows: ...

    def check(self, k: int) -> None:
        """Raise unless the prior is proper for `k` series."""
        for name, value in self.hyperparameters.items():
            least = value.lower if isinstance(value, Prior) else value
            may_be_zero = name == "decay" or isinstance(value, Prior)
            if not (
                isinstance(least, numbers.Real)
                and (0 < least < math.inf or (least == 0 and may_be_zero))
            ):
                raise ModelError(
                    f"{name} must be a positive number, or a prior on those such as "
                    f"ts.priors.Gamma(5, 3), not {value!r}."
                )
        if self.scales is not None and not (_per_series("scales", self.scales, k) > 0).all():
            raise ModelError("scales must be positive.")

    def series_scales(self, y: Series, seen: Seen | None = None) -> PerSeries:
        """By default, each series' residual standard deviation in an AR(1) with an intercept.

        `seen` is a column that is false in any periods that only pad the sample, at its end.
        """
        if self.scales is not None:
            return jnp.asarray(_per_series("scales", self.scales, y.shape[1]), y.dtype)
        return ar1_deviations(y, jnp.ones((len(y), 1), bool) if seen is None else seen)


@dataclasses.dataclass(frozen=True, eq=False)
class Minnesota(Shrinkage):
    """Shrinks each series towards a random walk (Sims and Zha, 1998). A larger weight is tighter.

    Attributes:
        tightness, decay: An own lag j has a standard deviation of about 1 / (tightness j^decay).
        cov_weight: How many observations a series the belief is worth that `cov` is diagonal.
        sum_of_coefficients: The weight on each series staying at its own mean. Zero is off.
        co_persistence: The weight on all series staying at their means together. Zero is off.
        own_lag: The mean of the first own lag, for all series or for each; 0 suits growth rates.
        scales: The size of each series' shocks; by default from an AR(1) of each.
        means: The levels that the series stay at; by default those of the first `lags` periods.
    """

    family = "Minnesota"
    tightness: Hyperparameter = 5.0
    _: dataclasses.KW_ONLY
    decay: Hyperparameter = 1.0
    cov_weight: Hyperparameter = 1.0
    sum_of_coefficients: Hyperparameter = 1.0
    co_persistence: Hyperparameter = 1.0
    own_lag: Any = 1.0
    scales: Any = None
    means: Any = None

    @property
    def hyperparameters(self) -> dict[str, Hyperparameter]:
        optional = {x: getattr(self, x) for x in ("sum_of_coefficients", "co_persistence")}
        always = {x: getattr(self, x) for x in ("tightness", "decay", "cov_weight")}
        return always | {
            x: v for x, v in optional.items() if not (isinstance(v, numbers.Real) and v == 0)
        }

    def check(self, k: int) -> None:
        super().check(k)
        _per_series("means", 0 if self.means is None else self.means, k)
        needed = (k - 1 - self._staying(k).sum()) / k
        if not isinstance(self.cov_weight, Prior) and self.cov_weight <= needed:
            raise ModelError(f"The prior of cov is improper. Raise cov_weight above {needed:g}.")

    def rows(
        self,
        values: Mapping[str, Array],
        y: Series,
        deterministic: Deterministic,
        lags: int,
        has_intercept: bool,
        seen: Seen | None = None,
    ) -> Rows:
        k, scales = y.shape[1], self.series_scales(y, seen)
        own = _per_series("own_lag", self.own_lag, k)
        means = y[:lags].mean(axis=0) if self.means is None else _per_series("means", self.means, k)
        weights = values["tightness"] * jnp.outer(
            jnp.arange(1.0, lags + 1) ** values["decay"], scales
        )
        # The row on co-persistence is the intercept's prior, if there are both.
        covered = int(has_intercept and "co_persistence" in values)
        x = block_diag(_vague(deterministic, seen)[covered:], jnp.diag(weights.ravel()))
        first = deterministic.shape[1]
        target = (
            jnp.zeros((len(x), k))
            .at[first - covered + np.arange(k), np.arange(k)]
            .set(own * weights[0])
        )
        spread = jnp.sqrt(values["cov_weight"]) * jnp.diag(scales)
        rows = Rows(
            jnp.vstack([target, spread]),
            jnp.pad(x, ((0, k), (0, 0))),
            k * values["cov_weight"] - covered,
        )

        if (staying := self._staying(k)).any():
            levels = values["sum_of_coefficients"] * jnp.diag(own * means)[staying]
            rows = rows.plus(levels, jnp.pad(jnp.tile(levels, lags), ((0, 0), (first, 0))))
        if "co_persistence" in values:
            row = jnp.concatenate([deterministic[:lags].mean(axis=0), jnp.tile(means, lags)])
            rows = rows.plus(*(values["co_persistence"] * x[None] for x in (means, row)))
        return rows

    def _staying(self, k: int) -> np.ndarray:
        """The series that have a row for the sum of their coefficients."""
        is_on = "sum_of_coefficients" in self.hyperparameters
        return (_per_series("own_lag", self.own_lag, k) != 0) & is_on


@dataclasses.dataclass(frozen=True, eq=False)
class Ridge(Shrinkage):
    """Shrinks every lag's coefficients towards zero. `cov` has the mean diag(`scales`)^2.

    Attributes:
        penalty: The coefficient of series j in equation i has the variance
            cov[i, i] / (penalty scales[j]^2). A gamma prior on it allows `sampler="gibbs"`.
        scales: The size of each series' shocks; by default from an AR(1) of each.
    """

    family = "ridge"
    penalty: Hyperparameter = dataclasses.field(default_factory=lambda: Gamma(100, 100))
    _: dataclasses.KW_ONLY
    scales: Any = None

    @property
    def hyperparameters(self) -> dict[str, Hyperparameter]:
        return {"penalty": self.penalty}

    def rows(
        self,
        values: Mapping[str, Array],
        y: Series,
        deterministic: Deterministic,
        lags: int,
        has_intercept: bool,
        seen: Seen | None = None,
    ) -> Rows:
        k, scales = y.shape[1], self.series_scales(y, seen)
        weights = jnp.sqrt(values["penalty"]) * jnp.tile(scales, lags)
        x = block_diag(_vague(deterministic, seen), jnp.diag(weights))
        return Rows(
            jnp.pad(jnp.diag(scales), ((len(x), 0), (0, 0))), jnp.pad(x, ((0, k), (0, 0))), k + 2.0
        )


def ar1_deviations(y: Series, seen: Seen) -> PerSeries:
    """Each series' residual standard deviation in an AR(1) with an intercept."""
    kept, shifted = seen[1:], y - y[0]  # A constant lag is then exactly zero, and gives NaN.
    now, lag = (kept * (x - x.mean(axis=0, where=kept)) for x in (shifted[1:], shifted[:-1]))
    residuals = now - lag * jnp.sum(now * lag, axis=0) / jnp.sum(lag**2, axis=0)
    return jnp.sqrt(jnp.sum(residuals**2, axis=0) / (kept.sum(dtype=y.dtype) - 2))


def _vague(
    deterministic: Deterministic, seen: Seen | None
) -> Float[Array, "deterministic deterministic"]:
    return jnp.diag(_VAGUE * jnp.sqrt(jnp.mean(deterministic**2, axis=0, where=seen)))


def _per_series(name: str, values: Any, k: int) -> np.ndarray:
    try:
        array = np.array(np.broadcast_to(np.asarray(values, float), k))
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not np.isfinite(array).all():
        raise ModelError(f"{name} must be one number, or one for each of the {k} series.")
    return array
