"""GARCH and its relatives."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Literal, get_args

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from tsjax.errors import ModelError, require_choice, require_count
from tsjax.models import family, priors
from tsjax.models.constraints import Interval, Positive
from tsjax.models.joint_prior import AnyPrior
from tsjax.models.matrix_constraints import Stationary
from tsjax.models.model import Constraint, HostData, Model, Regressors
from tsjax.models.parameters import Values
from tsjax.statespace.variance_recursion import IN_MEAN, Mean, VarianceRecursion

Form = Literal["standard", "threshold", "exponential"]

# The parameters that weigh the two kinds of news in `VarianceRecursion`.
_NEWS = {
    "standard": ("arch", "arch"),
    "threshold": ("arch_up", "arch_down"),
    "exponential": ("arch", "asymmetry"),
}
_MOST_LAGS = 100
# Where searches start, as the sums of the weights on the news and on the variance.
_PERSISTENT, _BRIEF = (0.08, 0.88), (0.25, 0.25)


class GARCH(Model):
    """y[t] = intercept + beta @ x[t] + premium f(h[t]) + u[t], with u[t] = sqrt(h[t]) e[t].

    With one lag of each, the forms are::

        standard      h[t] = omega + arch u[t-1]^2 + garch h[t-1]
        threshold     the same, with arch_up after a rise in u and arch_down after a fall
        exponential   log h[t] = omega + arch (|e[t-1]| - sqrt(2 / pi)) + asymmetry e[t-1]
                                 + garch log h[t-1]

    The state is h, named "variance". The recursion passes over gaps, as days without trading.

    Args:
        order: How many lags of the news, and of the variance.
        distribution: That of e, which has unit variance. "t" adds the parameter `df`.
        in_mean: f, if there is a premium: "variance", "std" or "log_variance".
        observables: The series' name, if the data hold others too.
        priors: Any that should replace the defaults, which follow the data's scale.
    """

    _may_be_padded = True

    def __init__(
        self,
        order: tuple[int, int] = (1, 1),
        *,
        form: Form = "standard",
        distribution: Literal["normal", "t"] = "normal",
        in_mean: Literal["variance", "std", "log_variance"] | None = None,
        intercept: bool = True,
        regressors: Iterable[str] = (),
        observables: Iterable[str] = (),
        priors: Mapping[str, AnyPrior] | None = None,
    ) -> None:
        if not isinstance(order, tuple | list) or len(order) != 2:
            raise ModelError(f"order must be two numbers of lags, such as (1, 1), not {order!r}.")
        require_count("The lags of the news", order[0], least=1, most=_MOST_LAGS)
        require_count("The lags of the variance", order[1], least=0, most=_MOST_LAGS)
        require_choice("form", form, get_args(Form))
        require_choice("distribution", distribution, ["normal", "t"])
        if in_mean is not None:
            require_choice("in_mean", in_mean, IN_MEAN)
        self.order, self.form, self._in_mean = (int(order[0]), int(order[1])), form, in_mean
        self._is_exponential = form == "exponential"

        regressors, params, labels = family.declare_mean(intercept, regressors)
        params |= {"premium": 0.0} if in_mean else {}
        recursion = self._recursion(1.0, *_PERSISTENT)
        params |= recursion | ({"df": 8.0} if distribution == "t" else {})
        constraints: dict[str, Constraint] = {"garch": Stationary()}
        if not self._is_exponential:
            constraints = dict.fromkeys(recursion, Positive()) | {"garch": Interval(0, 1)}
        constraints["df"] = Interval(2, 500)
        labels |= {name: family.lag_names(len(x)) for name, x in recursion.items() if np.ndim(x)}
        super().__init__(
            self._assemble,
            params,
            priors=priors,
            constraints={name: x for name, x in constraints.items() if name in params},
            observables=observables,
            regressors=regressors,
            states=["variance"],
            shocks=["news"],
            labels=labels,
        )

    def _recursion(self, variance: float, news: float, memory: float) -> Values:
        """Weights with these sums, and an omega that gives about this variance."""
        memory *= self.order[1] > 0
        omega = variance * (1 - news - memory)
        if self._is_exponential:
            omega = math.log(variance) * (1 - memory)
        shares = [x / x.sum() for x in (0.3 ** np.arange(count) for count in self.order)]
        weights = {name: news * shares[0] * (name != "asymmetry") for name in _NEWS[self.form]}
        return {"omega": omega, **weights} | ({"garch": memory * shares[1]} if memory else {})

    def _guess(self, y: HostData, x: HostData | None) -> Values:
        has_intercept = "intercept" in self._parameters.values
        guess, residuals = family.mean_guess(y, x, has_intercept, self.regressors)
        return guess | self._recursion(family.positive(np.mean(residuals**2), y), *_PERSISTENT)

    def _alternatives(self, guess: Values) -> list[Values]:
        """Where volatility clusters little, there is often a maximum of low persistence too."""
        usual, brief = (self._recursion(math.e, *sums) for sums in (_PERSISTENT, _BRIEF))
        brief["omega"] *= guess["omega"] / usual["omega"]
        return [brief] if self.order[1] else []

    def _doubts(self, params: Values, estimated: Collection[str], periods: int) -> list[str]:
        news = sum(np.sum(params[name]) for name in _NEWS[self.form]) / 2
        persistence = news + np.sum(params.get("garch", 0))
        if self._is_exponential or persistence < 1:
            return []
        return [
            f"The persistence is {persistence:.4f}, so the variance has no finite mean and its "
            "forecasts grow without bound. Look for a break in the variance."
        ]

    @property
    def _absorbs_levels(self) -> tuple[bool, Collection[str]]:
        return (True, self.regressors) if "intercept" in self._parameters.values else (False, ())

    def _level_effects(self, params: Values, y: np.ndarray, x: np.ndarray) -> Values:
        return {"intercept": family.mean_shift(params, y, x)}

    def _default_priors(
        self, y: HostData, x: HostData | None, guess: Values
    ) -> dict[str, AnyPrior]:
        variance = float(np.nanvar(y))
        power = IN_MEAN[self._in_mean or "log_variance"]
        every: dict[str, AnyPrior] = {
            "premium": priors.Normal(0, variance ** (0.5 - power)),
            "df": priors.Gamma(20, math.sqrt(200)),
        }
        weights = *_NEWS[self.form], "garch"
        if self._is_exponential:
            every["omega"] = priors.Normal(0, 1 + abs(math.log(variance)))
            every |= dict.fromkeys(weights, family.coefficient_prior())
        else:
            every["omega"] = priors.Gamma(variance / 2, variance / 2)
            every |= dict.fromkeys(weights, priors.Uniform(lower=0, upper=1))
        own = {name: prior for name, prior in every.items() if name in self._parameters.values}
        return family.mean_priors(y, x, guess) | own

    def _assemble(self, params: dict[str, Array], x: Regressors = None) -> VarianceRecursion:
        omega = params["omega"]
        columns = [params.get(name, omega[None][:0]) for name in (*_NEWS[self.form], "garch")]
        weights = jnp.column_stack([jnp.pad(c, (0, max(self.order) - len(c))) for c in columns])
        mean = Mean(*family.mean_terms(params, x, omega), params.get("premium", 0 * omega))
        return VarianceRecursion(
            mean, omega, weights, params.get("df"), self._is_exponential, self._in_mean
        )
