"""What VAR and VARMA models share: their parameters' names, their data and their innovations."""

import abc
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from tsjax.errors import DataError, ModelError, require_count, require_flags
from tsjax.models import family
from tsjax.models.autoregression import Deterministic, Series
from tsjax.models.columns import distinct_names
from tsjax.models.model import HostData, Model, Regressors
from tsjax.models.parameters import Values
from tsjax.models.polynomials import Polynomials
from tsjax.precision import as_float
from tsjax.statespace import InnovationsForm

MAX_SERIES = 200


class VectorModel(Model, abc.ABC):
    """A model of `n_series` series with as many shocks, whose covariance is the parameter `cov`.

    Its `_close_guess(y, x, seen, lags)` is pure, and NaN where it fails. The data are padded with
    zeros beyond the periods that are `seen`, and `lags` are those of `_guess_lags`.
    """

    n_series: int
    _may_be_padded = True

    def _declare(
        self, observables: int | Iterable[str], intercept: bool, regressors: Iterable[str]
    ) -> dict[str, Any]:
        """The arguments of `Model` that don't depend on the lags."""
        require_flags(intercept=intercept)
        is_count = isinstance(observables, numbers.Real)
        named = () if is_count else distinct_names("observables", observables)
        self.n_series = observables if is_count else len(named)  # type: ignore[assignment]
        require_count("The number of series", self.n_series, least=1, most=MAX_SERIES)
        self._names = named or tuple(map(str, range(self.n_series)))
        self._has_intercept, regressors = bool(intercept), distinct_names("regressors", regressors)
        if both := set(named) & set(regressors):
            raise ModelError(f"'{both.pop()}' is both a series and a regressor. Choose one.")
        labels: dict[str, Sequence] = {"intercept": self._names} if intercept else {}
        labels |= {"beta": [self._names, regressors]} if regressors else {}
        params = {
            name: np.zeros(self.n_series if name == "intercept" else [len(x) for x in axes])
            for name, axes in labels.items()
        }
        names = {"observables": named, "regressors": regressors, "shocks": self._names}
        return {"params": params, "labels": labels, **names}

    def _lag_axes(self, count: int) -> list[Sequence[str]]:
        return [family.lag_names(count), self._names, self._names]

    @abc.abstractmethod
    def _polynomials(self, params: dict[str, Array]) -> Polynomials: ...

    @abc.abstractmethod
    def _guess_lags(self, periods: int) -> int | None:
        """Those of the VAR behind the close guess; None if the sample is too short for one."""

    def _innovations(self, params: dict[str, Array], x: Regressors) -> InnovationsForm:
        return self._polynomials(params).innovations_form(params["cov"])

    def _effects(self, params: Values) -> Any:
        """The intercept and then the regressors' coefficients, a row a series."""
        arrays = jnp if isinstance(params["cov"], Array) else np
        parts = [params["intercept"][:, None]] if self._has_intercept else []
        return arrays.hstack(
            [params["cov"][:, :0], *parts, *[params.get("beta")] * bool(self.regressors)]
        )

    def _from_effects(self, effects: Any) -> dict[str, Array]:
        params = {"intercept": effects[..., 0]} if self._has_intercept else {}
        return params | ({"beta": effects[..., self._has_intercept :]} if self.regressors else {})

    def _deterministic(self, x: Any, periods: int | None = None) -> Deterministic:
        """With neither regressors nor `periods`, there is no time axis."""
        time = (periods,) * (periods is not None) if x is None else (len(x),)
        constant = jnp.ones((*time, int(self._has_intercept)))
        return constant if x is None else jnp.hstack([constant, x])

    def _arrays(self, y: Any, regressors: Any) -> tuple[Series, Regressors]:
        """The arguments of a pure function, checked for shape."""
        y, x = self._data(y, regressors)
        y = as_float(y, "y")
        y = y[:, None] if y.ndim == 1 else y
        if y.ndim != 2 or y.shape[1] != self.n_series:
            raise DataError(
                f"y must be [time, series] with {self.n_series} series, but has shape {y.shape}. "
                "For many samples, use jax.vmap."
            )
        if x is not None and len(x) != len(y):
            raise DataError(f"The regressors have {len(x)} rows, but {len(y)} are needed.")
        return y, x

    def _check_data(self, y: HostData, months: np.ndarray | None) -> None:
        if y.shape[1] != self.n_series:
            raise DataError(
                f"The model is for {self.n_series} series, but the data have {y.shape[1]}. Pass "
                "only those and any regressors, or name the series in the model."
            )

    def _periods_needed(self, lags: int) -> int:
        """For a regression on so many lags to leave residuals of full rank."""
        return lags + self.n_series * (lags + 1) + self._has_intercept + len(self.regressors)

    def _require_periods(self, periods: int, needed: int, purpose: str) -> None:
        if periods < needed:
            raise DataError(
                f"There are too few observations: {periods} periods, and {purpose} of "
                f"{self.n_series} series need at least {needed}. Add data, or use fewer lags."
            )

    def _described(self, series: Any) -> str:
        return (
            f"'{self.observables[series]}'"
            if self.observables
            else f"{series + 1} of {self.n_series}"
        )

    def _require_distinct(self, y: HostData, x: HostData | None, lags: int) -> None:
        """Refuse complete data in which a regressor or a series follows from the rest."""
        family.require_squares(y)
        names = list(map(self._described, range(self.n_series)))
        for name in np.array(names)[np.ptp(y, axis=0) == 0]:
            raise DataError(f"Series {name} is constant, so it has no shocks. Leave it out.")
        known = [np.ones((len(y), int(self._has_intercept))), *([] if x is None else [x])]
        if (place := _first_redundant([*known, y])) is not None:
            if (place := place - self._has_intercept) < len(self.regressors):
                raise DataError(
                    f"Regressor '{self.regressors[place]}' is zero, or collinear with the "
                    "intercept and the regressors before it. Leave it out."
                )
            raise DataError(
                f"Series {names[place - len(self.regressors)]} is collinear with the series "
                "before it and the deterministic terms. Leave it out."
            )
        if not lags:
            return
        history = [family.lagged(y, lag) for lag in range(lags, -1, -1)]
        if (place := _first_redundant([part[lags:] for part in (*known, *history)])) is None:
            return
        if (place := place - self._has_intercept - len(self.regressors)) < 0:
            raise DataError(
                f"After the first {lags} periods, which only serve as lags, regressor "
                f"'{self.regressors[place]}' is zero or collinear with the others. Leave it out."
            )
        raise DataError(
            f"Series {names[place % self.n_series]} is collinear with lags of the series, as a "
            "straight trend or another series' lag or difference is. Leave it out."
        )


def _first_redundant(parts: Sequence[np.ndarray]) -> int | None:
    columns = np.hstack(parts)
    own = np.abs(np.diagonal(np.linalg.qr(columns, mode="r")))
    is_redundant = own <= 1e-10 * np.linalg.norm(columns, axis=0)[: len(own)]
    return int(is_redundant.argmax()) if is_redundant.any() else None
