"""Threshold cointegration of two series, after Balke and Fomby (1997) and Hansen and Seo (2002)."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, get_args

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from tsjax.errors import ModelError, require_choice, require_count, require_flags
from tsjax.linalg.factors import principal_axes
from tsjax.linalg.least_squares import least_squares, orthonormalize
from tsjax.models import family
from tsjax.models.autoregression import mean_square
from tsjax.models.columns import distinct_names
from tsjax.models.matrix_constraints import Covariance
from tsjax.models.model import HostData
from tsjax.models.threshold.model import MOST_LAGS, Searched, Threshold, split
from tsjax.statespace.autoregression import Lags, windows

Form = Literal["equilibrium", "band", "linear"]


class ThresholdVECM(Threshold):
    """With the gap w[t] = y1[t] + slope y2[t] - constant, and var(u) = `cov`::

        dy[t] = loadings[s] w[t-1] + ar[s, 0] @ dy[t-1] + ... + u[t]

    The regime s is "outer" if |w[t-1]| > `threshold`, and else "inner". The series have no drift.

    Args:
        observables: The two series' names, if the data hold others too.
        lags: Of the differences.
        form: With "band", the outer regime corrects only the part of w beyond the threshold.
            "linear" has one regime: Johansen's model, with the constant in the gap.
        common_lags: Whether `ar` is the same in both regimes.
        trim: The least share of the periods that a regime may have.
        grid: The number of points on each axis; or a dict with a number, or the points themselves,
            for any of "slope", "constant" and "threshold".
    """

    def __init__(
        self,
        observables: Iterable[str] = (),
        lags: int = 1,
        *,
        form: Form = "equilibrium",
        common_lags: bool = False,
        trim: float = 0.1,
        grid: Any = 50,
    ) -> None:
        if len(series := distinct_names("observables", observables)) not in (0, 2):
            raise ModelError(f"The model is for two series, not {len(series)}. Name two.")
        require_count("lags", lags, least=0, most=MOST_LAGS)
        require_choice("form", form, get_args(Form))
        require_flags(common_lags=common_lags)
        self.lags, self.form, names = int(lags), form, series or ("0", "1")
        self._searched = ("slope", "constant", "threshold")[: 2 if form == "linear" else 3]
        self._configure(self.lags + 1, trim, grid, 50)
        regimes = [["inner", "outer"]] * (form != "linear")
        self._splits_lags = bool(regimes) and not common_lags
        axes: dict[str, list] = {"loadings": [*regimes, names]}
        if lags:
            axes["ar"] = [*regimes * self._splits_lags, family.lag_names(lags), names, names]
        params = dict(zip(self._searched, (-1.0, 0.0, 1.0), strict=False))
        params |= {name: np.zeros([len(axis) for axis in own]) for name, own in axes.items()}  # type: ignore[misc]
        super().__init__(
            self._assemble,
            params | {"cov": np.eye(2)},
            constraints={"cov": Covariance()},
            observables=series,
            states=names,
            shocks=names,
            labels={n: x[0] if len(x) == 1 else x for n, x in axes.items()} | {"cov": [names] * 2},
        )

    def _gap(self, searched: Searched, y: Any) -> Any:
        return y[..., 0] + searched["slope"] * y[..., 1] - searched["constant"]

    def _signal(self, searched: Searched, lags: Lags) -> Array:
        return jnp.abs(self._gap(searched, lags[0]))

    def _regressors_at(self, searched: Searched, lags: Lags) -> Array:
        gap, changes = self._gap(searched, lags[0])[None], (lags[:-1] - lags[1:]).ravel()
        if self.form == "linear":
            return jnp.concatenate([gap, changes])
        is_outer = jnp.abs(gap) > searched["threshold"]
        if self.form == "band":
            gap -= is_outer * jnp.sign(gap) * searched["threshold"]
        changes = split(changes, is_outer) if self._splits_lags else changes
        return jnp.concatenate([split(gap, is_outer), changes])

    def _baseline(self, lags: Lags) -> Array:
        return lags[0]

    def _coefficients(self, params: Mapping[str, Array]) -> Array:
        loadings = params["loadings"].reshape(-1, 2)
        return jnp.vstack([loadings, params["ar"].mT.reshape(-1, 2)]) if self.lags else loadings

    def _named(self, coefficients: Array, cov: Array) -> dict[str, Array]:
        shapes = {name: labels.shape for name, labels in self._parameters.labels.items()}
        loadings, rest = jnp.split(coefficients, [1 + (self.form != "linear")])
        ar = {"ar": rest.reshape(shapes["ar"]).mT} if self.lags else {}
        return {"loadings": loadings.reshape(shapes["loadings"]), **ar, "cov": cov}

    def _linear(self, y: Array, held: Searched) -> tuple[dict[str, Array], dict[str, Array]]:
        """Johansen's reduced-rank regression, on the levels that `held` leaves free."""
        lags = windows(y, self._presample)
        changes, later = (
            (lags[:, :-1] - lags[:, 1:]).reshape(len(lags), -1),
            y[self._presample :] - lags[:, 0],
        )
        levels = jnp.pad(lags[:, 0], ((0, 0), (0, 1)), constant_values=-1)
        known = jnp.array([1, held.get("slope", 0), held.get("constant", 0)], y.dtype)
        free = [1 + i for i, name in enumerate(("slope", "constant")) if name not in held]
        span = jnp.column_stack([known, jnp.eye(3, dtype=y.dtype)[:, np.array(free, int)]])
        left, right = (
            orthonormalize(least_squares(changes, x).residuals) for x in (later, levels @ span)
        )
        overlap = left.basis.T @ right.basis
        weights = right.root @ principal_axes(overlap.T @ overlap)[0][:, 0]
        vector = span @ weights / weights[0]

        fit = least_squares(jnp.column_stack([levels @ vector, changes]), later)
        loadings, short = fit.coefficients[0], fit.coefficients[1:].reshape(self.lags, 2, 2).mT
        first = jnp.eye(2, dtype=y.dtype) + jnp.outer(loadings, vector[:2])
        as_var = {
            "intercept": -loadings * vector[2],
            "ar": jnp.diff(jnp.concatenate([-first[None], short, 0 * first[None]]), axis=0),
            "cov": mean_square(fit.residuals),
        }
        return {"slope": vector[1], "constant": vector[2]}, as_var

    def _others(self, y: HostData, held: Searched) -> dict[str, np.ndarray]:
        """Around the linear estimate, as far as would move the gap by its standard deviation.

        The constants follow the slope, so that the gap stays centred.
        """
        centre = {name: float(x) for name, x in self._compiled_linear(y, held)[0].items()}
        spread = self._gap(centre, y).std()

        def axis(name: str, middle: Any, reach: float) -> np.ndarray:
            points = np.array([held[name]]) if name in held else self._grid[name]
            if not isinstance(points, int):
                return points + 0 * middle
            return middle + reach * (np.arange(points) - points // 2) / (points / 2)

        slopes = axis("slope", centre["slope"], spread / y[:, 1].std())[:, None]
        middle = centre["constant"] + (slopes - centre["slope"]) * y[:, 1].mean()
        constants = axis("constant", middle, spread)
        return {"slope": slopes + 0 * constants, "constant": constants}
