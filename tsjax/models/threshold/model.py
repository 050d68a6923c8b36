"""What threshold models share: given a few searched parameters, each is a linear regression."""

import abc
import functools
import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float

from tsjax.errors import ModelError, require_choice, require_count
from tsjax.linalg.least_squares import least_squares
from tsjax.models import family
from tsjax.models.autoregression import mean_square
from tsjax.models.model import HostData, Model
from tsjax.models.parameters import Params, Values
from tsjax.statespace.autoregression import Autoregression, Lags, windows

Searched = Mapping[str, Any]
Axis = int | Float[np.ndarray, " point"]

MOST_LAGS, MOST_POINTS = 50, 100_000_000


class Regression(NamedTuple):
    params: dict[str, Array]  # all but the searched ones
    is_regular: Array


class Threshold(Model, abc.ABC):
    """Regime 1 is where the `_signal` is above `threshold`.

    Attributes:
        trim: The least share of the periods that a regime may have.
    """

    trim: float
    _searched: tuple[str, ...]
    _grid: dict[str, Axis]

    @abc.abstractmethod
    def _signal(self, searched: Searched, lags: Lags) -> Float[Array, ""]: ...

    @abc.abstractmethod
    def _regressors_at(self, searched: Searched, lags: Lags) -> Float[Array, " column"]: ...

    @abc.abstractmethod
    def _baseline(self, lags: Lags) -> Float[Array, " series"]:
        """What the regression adds to."""

    @abc.abstractmethod
    def _coefficients(self, params: Mapping[str, Array]) -> Float[Array, "column series"]: ...

    @abc.abstractmethod
    def _named(self, coefficients: Array, cov: Array) -> dict[str, Array]:
        """The inverse of `_coefficients`, with the errors' variance."""

    @abc.abstractmethod
    def _linear(self, y: Array, held: Searched) -> tuple[dict[str, Array], dict[str, Array]]:
        """Without a threshold: the other searched parameters, and those of the same as a `VAR`."""

    @functools.cached_property
    def _compiled_linear(self) -> Callable[[Any, Searched], tuple[Values, Values]]:
        return jax.jit(self._linear)

    @property
    def _design_shape(self) -> tuple[int, ...]:
        """How many regressors and series there are."""
        return jax.eval_shape(self._coefficients, self.params).shape

    def _others(self, y: HostData, held: Searched) -> dict[str, np.ndarray]:
        """The grid of the searched parameters other than the threshold, an axis each."""
        return {}

    def _configure(self, lags: int, trim: float, grid: Any, default: int) -> None:
        if not isinstance(trim, numbers.Real) or not 0 < trim < 0.5:
            raise ModelError(f"trim must be a share between 0 and 0.5, not {trim!r}.")
        self.trim, self._presample = float(trim), lags
        given = grid if isinstance(grid, Mapping) else dict.fromkeys(self._searched, grid)
        self._grid = dict.fromkeys(self._searched, default)
        for name, axis in given.items():
            require_choice("searched parameter", name, self._searched)
            if np.ndim(axis):
                self._grid[name] = axis = np.unique(np.asarray(axis, float))
                if not (len(axis) and np.isfinite(axis).all()):
                    raise ModelError(f"The grid of '{name}' must hold finite numbers.")
            else:
                require_count(f"The grid of '{name}'", axis, least=1, most=100_000)
                self._grid[name] = int(axis)
        if (size := math.prod(map(_length, self._grid.values()))) > MOST_POINTS:
            raise ModelError(f"The grid has {size:,} points. Keep it within {MOST_POINTS:,}.")

    def _regression(self, searched: Searched, y: Array) -> Regression:
        lags = windows(y, self._presample)
        x = jax.vmap(self._regressors_at, (None, 0))(searched, lags)
        fit = least_squares(x, y[self._presample :] - jax.vmap(self._baseline)(lags))
        cov = mean_square(fit.residuals)
        return Regression(self._named(fit.coefficients, cov), fit.regressors.is_full_rank)

    def _assemble(self, params: dict[str, Array]) -> Autoregression:
        cov = params["cov"] if "cov" in params else params["variance"].reshape(1, 1)
        return Autoregression(Partial(self._predict, params), cov, self._presample)

    def _predict(self, params: dict[str, Array], lags: Lags) -> Array:
        return self._baseline(lags) + self._regressors_at(params, lags) @ self._coefficients(params)

    def _check_data(self, y: HostData, months: np.ndarray | None) -> None:
        family.require_no_gaps(y)

    def _check_fit(self, fixed: Params | None, start: Params | None) -> None:
        if start is None or not set(self._searched) <= set(fixed or ()):
            raise ModelError(
                "A threshold model is fitted on a grid, one sample at a time. Call ts.fit on each."
            )

    def _default_priors(self, y: HostData, x: HostData | None, guess: Values) -> dict:
        raise ModelError("A threshold model is fitted on a grid, and has no priors. Use ts.fit.")


def split(x: Array, is_above: Array) -> Array:
    """The regressors of regime 0, and then those of regime 1."""
    return jnp.concatenate([jnp.where(is_above, 0, x), jnp.where(is_above, x, 0)])


def _length(axis: Axis) -> int:
    return axis if isinstance(axis, int) else len(axis)
