"""Regression with seasonal ARIMA errors."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tsjax.errors import DataError, ModelError, require_count, require_flags
from tsjax.models import family
from tsjax.models.columns import distinct_names
from tsjax.models.constraints import Positive
from tsjax.models.joint_prior import AnyPrior
from tsjax.models.matrix_constraints import Invertible, Stationary
from tsjax.models.model import Constraint, HostData, Model, Regressors
from tsjax.models.parameters import Values
from tsjax.statespace import Initial, StateSpace


class SARIMAX(Model):
    """y[t] = beta' x[t] + z[t], where w, the differences of z, is a seasonal ARMA process::

        ar(L) seasonal_ar(L^s) w[t] = intercept + ma(L) seasonal_ma(L^s) sqrt(variance) e[t]

    Here ar(L) = 1 - ar[0] L - ... and ma(L) = 1 + ma[0] L + .... The levels start diffuse.

    Args:
        order: The orders (p, d, q) of the autoregression, the differences and the moving average.
        seasonal_order: The same for the seasonal lags, and then the season's length s.
        intercept: By default there is one unless the series is differenced.
        measurement_error: Adds white noise to y, of variance `error_variance`.
        observables: The series' name, if the data hold others too.
        priors: Any that should replace the defaults, which follow the data's scale.
    """

    _may_be_padded = True

    def __init__(
        self,
        order: Sequence[int] = (1, 0, 0),
        seasonal_order: Sequence[int] = (0, 0, 0, 0),
        *,
        regressors: Iterable[str] = (),
        intercept: bool | None = None,
        measurement_error: bool = False,
        observables: Iterable[str] = (),
        priors: Mapping[str, AnyPrior] | None = None,
    ) -> None:
        p, d, q = _orders("order", order, "(p, d, q)")
        big_p, big_d, big_q, s = _orders("seasonal_order", seasonal_order, "(P, D, Q, s)")
        if big_p or big_d or big_q:
            require_count("The season's length", s, least=2, most=family.MAX_STATES)
        self._differences = [1] * d + [s] * big_d
        self._size = max(p + s * big_p, q + s * big_q + 1)
        family.require_states(sum(self._differences) + self._size)
        # Each polynomial's number of coefficients, and the step between its lags.
        polynomials = {
            "ar": (p, 1),
            "ma": (q, 1),
            "seasonal_ar": (big_p, s),
            "seasonal_ma": (big_q, s),
        }
        self._polynomials = {name: spec for name, spec in polynomials.items() if spec[0]}

        regressors = distinct_names("regressors", regressors)
        variances = ["variance", *["error_variance"] * bool(measurement_error)]
        params: Values = {}
        intercept = not self._differences if intercept is None else intercept
        require_flags(intercept=intercept, measurement_error=measurement_error)
        if intercept:
            params["intercept"] = 0.0
        labels: dict[str, Sequence] = {"beta": regressors} if regressors else {}
        labels |= {name: family.lag_names(*spec) for name, spec in self._polynomials.items()}
        params |= {name: np.zeros(len(names)) for name, names in labels.items()}
        constraints: dict[str, Constraint] = dict.fromkeys(variances, Positive())
        for name in self._polynomials:
            constraints[name] = Stationary() if name.endswith("ar") else Invertible()
        levels = [
            f"level{i + 1}.{lag}"
            for i, n in enumerate(self._differences)
            for lag in family.lag_names(n)
        ]
        super().__init__(
            self._assemble,
            params | dict.fromkeys(variances, 1.0),
            priors=priors,
            constraints=constraints,
            observables=observables,
            regressors=regressors,
            states=[*levels, "arma", *(f"arma{i + 1}" for i in range(1, self._size))],
            shocks=["shock"],
            labels=labels,
        )

    def _guess(self, y: HostData, x: HostData | None) -> Values:
        """Least squares on the differences, then Hannan and Rissanen's two regressions."""
        series, *columns = self._differenced(y, x).T
        if x is not None:
            family.require_effects(self.regressors, x, np.column_stack(columns))
        has_mean = "intercept" in self._parameters.values
        slopes, w = family.least_squares([*columns, *[np.ones_like(series)] * has_mean], series)
        long_lags = range(1, min(len(w) // 4, 2 * self._size + 4) + 1)
        _, shocks = family.least_squares([family.lagged(w, lag) for lag in long_lags], w)
        coefficients, errors = family.least_squares(
            [
                family.lagged(w if name.endswith("ar") else shocks, step * (lag + 1))
                for name, (count, step) in self._polynomials.items()
                for lag in range(count)
            ],
            w,
        )
        variance = family.positive(np.mean(errors**2), y)
        guess: Values = {"beta": slopes[: len(columns)], "variance": variance}
        guess |= {"intercept": slopes[-1] if has_mean else 0, "error_variance": variance / 4}
        for name, (count, _) in self._polynomials.items():
            own, coefficients = coefficients[:count], coefficients[count:]
            if name.endswith("ar"):
                guess[name] = family.made_stable(own)
                guess["intercept"] *= 1 - guess[name].sum()
            else:
                guess[name] = -family.made_stable(-own, 0.9)
        return {name: guess[name] for name in self._parameters.values}

    def _alternatives(self, guess: Values) -> list[Values]:
        """In a mixed model, two roots that nearly cancel can give a maximum on either side."""
        changes = []
        for ar, ma in [("ar", "ma"), ("seasonal_ar", "seasonal_ma")]:
            for root in (0.9, -0.7) if {ar, ma} <= guess.keys() else ():
                change = {
                    ar: root * np.eye(guess[ar].shape[1])[0],
                    ma: -0.9 * root * np.eye(guess[ma].shape[1])[0],
                }
                if "intercept" in guess:
                    change["intercept"] = guess["intercept"] * (1 - root) / (1 - guess[ar].sum(1))
                changes.append(change)
        return changes

    @property
    def _absorbs_levels(self) -> tuple[bool, Collection[str]]:
        has_level = self._differences or "intercept" in self._parameters.values
        return (True, self.regressors) if has_level else (False, ())

    def _level_effects(self, params: Values, y: np.ndarray, x: np.ndarray) -> Values:
        if self._differences:
            return {}
        at_one = [1 - params[x].sum(axis=-1) for x in ("ar", "seasonal_ar") if x in params]
        return {"intercept": math.prod(at_one) * family.mean_shift(params, y, x)}

    def _default_priors(
        self, y: HostData, x: HostData | None, guess: Values
    ) -> dict[str, AnyPrior]:
        series, *columns = self._differenced(y, x).T
        priors: dict[str, AnyPrior] = {
            "intercept": family.intercept_prior(series, columns),
            "beta": [family.effect_prior(series, column) for column in columns],
        }
        priors |= {name: family.variance_prior(guess[name]) for name in guess if "variance" in name}
        return {name: priors.get(name, family.coefficient_prior()) for name in guess}

    def _skeleton(self) -> tuple[np.ndarray, np.ndarray]:
        """The transition and the design without the coefficients.

        The state holds the lags of z and of its partial differences, then w in Harvey's form.
        """
        first = sum(self._differences)
        n = first + self._size
        design, transition = np.eye(1, n, first), np.eye(n, k=-1) * (np.arange(n) < first)[:, None]
        transition[first:, first:] = np.eye(self._size, k=1)
        end = first
        for lag in reversed(self._differences):
            # A level is its own oldest lag, plus the next difference.
            design[0, end - 1], end = 1, end - lag
            transition[end] = design[0]
        return transition, design

    def _assemble(self, params: dict[str, Array], x: Regressors = None) -> StateSpace:
        (transition, design), first = self._skeleton(), sum(self._differences)
        ar, ma = self._product(params, "ar", -1), self._product(params, "ma", 1)
        loading = jnp.pad(ma, (first, self._size - len(ma)))[:, None]
        return StateSpace(
            transition=jnp.asarray(transition).at[first : first + len(ar) - 1, first].add(-ar[1:]),
            shock_loading=loading * family.std(params["variance"]),
            design=design,
            obs_cov=jnp.array([params.get("error_variance", 0.0)]),
            state_intercept=params.get("intercept", 0.0) * jnp.eye(len(transition))[first],
            obs_intercept=None if x is None else (x @ params["beta"])[:, None],
            initial=Initial.diffuse(range(first)),
        )

    def _product(self, params: dict[str, Array], kind: str, sign: int) -> Float[Array, " power"]:
        """The coefficients of the ordinary polynomial times the seasonal one."""
        product = jnp.ones(1)
        for name in filter(lambda name: name.endswith(kind), self._polynomials):
            count, step = self._polynomials[name]
            product = jnp.pad(product, (0, count * step))
            shifts = jnp.stack([jnp.roll(product, step * (lag + 1)) for lag in range(count)])
            product += sign * params[name] @ shifts
        return product

    def _differenced(self, y: HostData, x: HostData | None) -> HostData:
        both = np.column_stack([family.filled(y, 1), *([] if x is None else [x])])
        if len(both) <= sum(self._differences) + 1:
            raise DataError(
                f"There are too few observations: differencing takes {sum(self._differences)} of "
                f"the {len(both)} periods. Add data, or difference less."
            )
        for lag in self._differences:
            both = both[lag:] - both[:-lag]
        return both


def _orders(name: str, orders: Sequence[int], form: str) -> Sequence[int]:
    if not isinstance(orders, tuple | list) or len(orders) != form.count(",") + 1:
        raise ModelError(f"{name} must be {form}, not {orders!r}.")
    for order in orders:
        require_count(f"Each entry of {name}", order, least=0, most=family.MAX_STATES)
    return orders
