"""Dynamic factor models, with monthly and quarterly series mixed."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Literal

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array

from tsjax.errors import DataError, ModelError, require_choice, require_count, require_flags
from tsjax.linalg.matrices import companion
from tsjax.models import family
from tsjax.models.columns import distinct_names
from tsjax.models.constraints import Positive
from tsjax.models.joint_prior import AnyPrior
from tsjax.models.matrix_constraints import Stationary
from tsjax.models.model import Constraint, HostData, Model, Regressors
from tsjax.models.parameters import Values
from tsjax.models.priors import Normal
from tsjax.statespace import StateSpace

Kind = Literal["stock", "flow", "stock_growth", "flow_growth"]
# A quarterly value's weights on the monthly series behind it, from the quarter's last month back.
# The last are Mariano and Murasawa's (2003), times three.
_WEIGHTS = {"stock": [1], "flow": [1] * 3, "stock_growth": [1] * 3, "flow_growth": [1, 2, 3, 2, 1]}


class DynamicFactor(Model):
    """y[t] = intercept + loadings @ f[t] + u[t], for a VAR f with unit shocks.

    Each u has shocks of its own, with `error_variance`. To identify the factors, series i is fixed
    not to load on factors after the i-th; their signs stay arbitrary.

    Args:
        observables: The series' names.
        lags: How many the factors' VAR has, whose coefficients are `ar`.
        error_lags: How many each u has, whose coefficients are `error_ar`.
        quarterly: In monthly data, the series seen only in each quarter's last month. Each is a
            "stock" or a "flow", or the growth rate of one: "stock_growth" or "flow_growth".
        intercept: Whether there is one. It is the series' mean.
        priors: Any that should replace the defaults, which follow the data's scale.
    """

    def __init__(
        self,
        observables: Iterable[str],
        factors: int = 1,
        lags: int = 1,
        *,
        error_lags: int = 0,
        quarterly: Mapping[str, Kind] | None = None,
        intercept: bool = True,
        priors: Mapping[str, AnyPrior] | None = None,
    ) -> None:
        series = distinct_names("observables", observables)
        require_count("factors", factors, least=1, most=max(1, len(series) - 1))
        require_count("lags", lags, least=1, most=family.MAX_STATES)
        require_count("error_lags", error_lags, least=0, most=family.MAX_STATES)
        require_flags(intercept=intercept)
        self._quarterly = _kinds(quarterly or {}, series)
        weights = [_WEIGHTS[self._quarterly.get(name, "stock")] for name in series]
        self._lags = max(lags, *map(len, weights))
        # A white error that is not summed over months is plain measurement noise, with no state.
        self._error_sizes = [max(error_lags, len(w) * (len(w) > 1)) for w in weights]
        family.require_states(factors * self._lags + sum(self._error_sizes))
        width = max(self._lags, error_lags)
        self._weights = np.array([np.pad(w, (0, width - len(w))) for w in weights], float)

        names = [f"factor{i + 1}" for i in range(factors)]
        labels: dict[str, Sequence] = {"intercept": series} if intercept else {}
        labels |= {"loadings": [series, names], "ar": [family.lag_names(lags), names, names]}
        labels |= {"error_ar": [series, family.lag_names(error_lags)]} if error_lags else {}
        params: Values = {
            name: np.zeros(len(series) if name == "intercept" else [len(axis) for axis in axes])
            for name, axes in labels.items()
        }
        params |= {"loadings": np.tri(len(series), factors), "error_variance": np.ones(len(series))}
        constraints: dict[str, Constraint] = {"ar": Stationary(), "error_variance": Positive()}
        constraints |= {"error_ar": Stationary(each_row=True)} if error_lags else {}
        errors = [
            family.with_lags(f"error.{name}", size)
            for name, size in zip(series, self._error_sizes, strict=True)
        ]
        by_lag = zip(*(family.with_lags(name, self._lags) for name in names), strict=True)
        super().__init__(
            self._assemble,
            params,
            priors=priors,
            constraints=constraints,
            fixed=[f"loadings[{series[i]},{f}]" for i in range(factors) for f in names[i + 1 :]],
            observables=series,
            states=[name for group in (*by_lag, *errors) for name in group],
            shocks=[*names, *(group[0] for group in errors if group)],
            labels=labels | {"error_variance": series},
        )

    def _guess(self, y: HostData, x: HostData | None) -> Values:
        """Principal components, turned to fit the normalisation, and then regressions on them."""
        params = self.params
        order, k, _ = params["ar"].shape
        mean = np.nanmean(y, axis=0) * ("intercept" in params)
        centred, seen = family.filled(y, len(self.observables)) - mean, ~np.isnan(y)
        if len(y) <= k * (order + 1):
            raise DataError(f"{len(y)} periods are too few observations for the factors' VAR.")
        f = np.linalg.svd(centred * seen / np.nanstd(y, axis=0), full_matrices=False)[0][:, :k]

        def var(f: HostData) -> tuple[np.ndarray, HostData]:
            return family.least_squares([family.lagged(f, lag + 1) for lag in range(order)], f)

        def regress(f: HostData, i: int) -> tuple[np.ndarray, np.ndarray]:
            summed = sum(w * family.lagged(f, lag) for lag, w in enumerate(self._weights[i]) if w)
            return family.least_squares([np.asarray(summed)[seen[:, i]]], centred[seen[:, i], i])

        _, stds, axes = np.linalg.svd(var(f)[1] / np.sqrt(len(y)), full_matrices=False)
        f = f @ axes.T / np.maximum(stds, 1e-6 * stds[0])
        turn, triangle = np.linalg.qr(np.column_stack([regress(f, i)[0] for i in range(k)]))
        f = f @ turn * np.where(np.diag(triangle) < 0, -1, 1)
        params["ar"] = family.made_stable(var(f)[0].reshape(order, k, k).swapaxes(1, 2))
        for i, weights in enumerate(self._weights):
            params["loadings"][i], errors = regress(f, i)
            variance = np.mean(errors**2) / np.sum(weights**2)
            if "error_ar" in params and self.observables[i] not in self._quarterly:
                lags = params["error_ar"].shape[1]
                params["error_ar"][i], variance = family.autoregression(errors, lags)
            params["error_variance"][i] = max(
                variance, 0.02 * np.nanvar(y[:, i]) / weights.sum() ** 2
            )
        params["loadings"] = np.tril(params["loadings"])
        return params | ({"intercept": mean} if "intercept" in params else {})

    @property
    def _absorbs_levels(self) -> tuple[bool, Collection[str]]:
        return "intercept" in self._parameters.values, ()

    def _level_effects(self, params: Values, y: np.ndarray, x: np.ndarray) -> Values:
        return {"intercept": y}

    def _default_priors(
        self, y: HostData, x: HostData | None, guess: Values
    ) -> dict[str, AnyPrior]:
        factors = guess["loadings"].shape[1]
        priors: dict = {
            "intercept": [family.effect_prior(series) for series in y.T],
            "loadings": [[Normal(0, 2 * np.nanstd(series))] * factors for series in y.T],
            "error_variance": family.variance_prior(guess["error_variance"]),
        }
        return {name: priors.get(name, family.coefficient_prior()) for name in guess}

    def _check_data(self, y: HostData, months: np.ndarray | None) -> None:
        for name in self._quarterly:
            rows = np.flatnonzero(~np.isnan(y[:, self.observables.index(name)]))
            if (np.diff(rows) % 3).any() or (months is not None and (months[rows] % 3).any()):
                raise DataError(
                    f"The quarterly '{name}' needs a row for each month, with its values in March, "
                    "June, September and December, and NaN between. ts.join_frequencies does that. "
                    "For fiscal quarters, pass the data without dates."
                )

    def _assemble(self, params: dict[str, Array], x: Regressors = None) -> StateSpace:
        (p, k), sizes = params["loadings"].shape, np.array(self._error_sizes)
        lags = jnp.pad(params["ar"], ((0, self._lags - len(params["ar"])), (0, 0), (0, 0)))
        on_factors = self._weights[:, : self._lags, None] * params["loadings"][:, None]
        # For each error state: whose it is, and which lag.
        owner, lag = np.nonzero(np.arange(sizes.max()) < sizes[:, None])
        heads, same = lag == 0, owner[:, None] == owner
        coefficients = params.get("error_ar", jnp.zeros((p, 0)))
        coefficients = jnp.pad(coefficients, ((0, 0), (0, self._weights.shape[1])))[owner, lag]
        errors = same * (heads[:, None] * coefficients + np.eye(len(lag), k=-1))
        stds = family.std(params["error_variance"][owner[heads]])
        on_errors = (np.arange(p)[:, None] == owner) * self._weights[owner, lag]
        return StateSpace(
            transition=block_diag(companion(lags), errors),
            shock_loading=block_diag(np.eye(k * self._lags, k), np.eye(len(lag))[:, heads] * stds),
            design=jnp.hstack([on_factors.reshape(p, -1), on_errors]),
            obs_cov=params["error_variance"] * (sizes == 0),
            obs_intercept=params.get("intercept"),
        )


def _kinds(quarterly: Mapping[str, Kind], series: Sequence[str]) -> dict[str, Kind]:
    if not isinstance(quarterly, Mapping):
        raise ModelError("quarterly must give each series' kind, as in {'gdp': 'flow_growth'}.")
    for name, kind in quarterly.items():
        require_choice("series", name, series)
        require_choice("kind of quarterly series", kind, _WEIGHTS)
    return dict(quarterly)
