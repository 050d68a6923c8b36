"""Regression with coefficients that follow random walks."""

from collections.abc import Collection, Iterable, Mapping

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from tsjax.errors import ModelError, require_choice, require_flags
from tsjax.models import family
from tsjax.models.columns import distinct_names
from tsjax.models.constraints import Positive
from tsjax.models.joint_prior import AnyPrior
from tsjax.models.model import HostData, Model
from tsjax.models.parameters import Values
from tsjax.statespace import Initial, StateSpace


class TimeVaryingRegression(Model):
    """y[t] = b[t]' x[t] + noise of `variance`, where each b[t] - b[t-1] has its `drift_variance`.

    The states are the coefficients, and start diffuse. If none drifts, filtering gives recursive
    least squares.

    Args:
        intercept: Whether x[t] begins with a one, whose coefficient is named "intercept".
        constant: The coefficients that don't drift.
        observables: The series' name, if the data hold others too.
        priors: Any that should replace the defaults, which follow the data's scale.
    """

    _may_be_padded = True

    def __init__(
        self,
        regressors: Iterable[str],
        *,
        intercept: bool = True,
        constant: Iterable[str] = (),
        observables: Iterable[str] = (),
        priors: Mapping[str, AnyPrior] | None = None,
    ) -> None:
        if not (regressors := distinct_names("regressors", regressors)):
            raise ModelError("Name a regressor. For a drifting mean, use UnobservedComponents().")
        require_flags(intercept=intercept)
        names = [*["intercept"] * bool(intercept), *regressors]
        family.require_states(len(names))
        for name in (constant := distinct_names("constant", constant)):
            require_choice("coefficient", name, names)
        self._intercept, self._drifts = bool(intercept), [name not in constant for name in names]
        drifting = [name for name in names if name not in constant]
        labels = {"drift_variance": drifting} if drifting else {}
        params = {"variance": 1.0} | {name: np.ones(len(drifting)) for name in labels}
        super().__init__(
            self._assemble,
            params,
            priors=priors,
            constraints=dict.fromkeys(params, Positive()),
            observables=observables,
            regressors=regressors,
            states=names,
            shocks=drifting,
            labels=labels,
        )

    def _guess(self, y: HostData, x: HostData | None) -> Values:
        """Give the noise half the variance of the least-squares errors, and each drift a little."""
        assert x is not None
        columns = [*[np.ones(len(y))] * self._intercept, *x.T]
        _, errors = family.least_squares(columns, family.filled(y, 1)[:, 0])
        variance = family.positive(np.mean(errors**2), y)
        sizes = np.array([np.mean(column**2) or 1 for column in columns])[self._drifts]
        guess = {"variance": variance / 2, "drift_variance": variance / sizes / 50}
        return {name: guess[name] for name in self._parameters.values}

    @property
    def _absorbs_levels(self) -> tuple[bool, Collection[str]]:
        """The level of a regressor whose coefficient drifts is part of the model."""
        pairs = zip(self.regressors, self._drifts[self._intercept :], strict=True)
        return self._intercept, [name for name, drifts in pairs if self._intercept and not drifts]

    def _default_priors(
        self, y: HostData, x: HostData | None, guess: Values
    ) -> dict[str, AnyPrior]:
        return {name: family.variance_prior(value) for name, value in guess.items()}

    def _assemble(self, params: dict[str, Array], x: Array) -> StateSpace:
        unit = np.eye(len(self._drifts))
        return StateSpace(
            transition=unit,
            shock_loading=unit[:, self._drifts]
            * family.std(params.get("drift_variance", jnp.ones(0))),
            design=jnp.pad(x, ((0, 0), (int(self._intercept), 0)), constant_values=1)[:, None],
            obs_cov=params["variance"][None],
            initial=Initial.diffuse(),
        )
