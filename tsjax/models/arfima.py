"""Long memory: regression with fractionally integrated ARMA errors."""

from collections.abc import Collection, Iterable, Mapping, Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from tsjax.errors import ModelError
from tsjax.models import family, priors
from tsjax.models.constraints import Interval
from tsjax.models.joint_prior import AnyPrior
from tsjax.models.model import HostData, Model, Regressors
from tsjax.models.parameters import Values
from tsjax.models.sarimax import SARIMAX
from tsjax.statespace.long_memory import LongMemory


class ARFIMA(Model):
    """ar(L) (1 - L)^memory (y[t] - intercept - beta' x[t]) = ma(L) sqrt(variance) e[t].

    `memory` is d, between -1/2 and 1/2. If it ends at 1/2, fit the differences and add one.
    `method="whittle"` suits any length; the exact likelihood's cost is quadratic in it.

    Args:
        order: The orders (p, q) of the polynomials, which are those of `SARIMAX`.
        observables: The series' name, if the data hold others too.
        priors: Any that should replace the defaults, which follow the data's scale.
    """

    def __init__(
        self,
        order: Sequence[int] = (0, 0),
        *,
        intercept: bool = True,
        regressors: Iterable[str] = (),
        observables: Iterable[str] = (),
        priors: Mapping[str, AnyPrior] | None = None,
    ) -> None:
        if not isinstance(order, tuple | list) or len(order) != 2:
            raise ModelError(f"order must be (p, q), since d is estimated, not {order!r}.")
        regressors, params, labels = family.declare_mean(intercept, regressors)
        self._short = short = SARIMAX((order[0], 0, order[1]), intercept=False)
        labels |= {x: family.lag_names(n) for x, n in zip(("ar", "ma"), order, strict=True) if n}
        super().__init__(
            self._assemble,
            params | {"memory": 0.2} | short.params,
            priors=priors,
            constraints={"memory": Interval(-0.5, 0.5)} | short.constraints,
            observables=observables,
            regressors=regressors,
            shocks=["shock"],
            labels=labels,
        )

    def _check_data(self, y: HostData, months: np.ndarray | None) -> None:
        family.require_no_gaps(y)

    def _guess(self, y: HostData, x: HostData | None) -> Values:
        guess, errors = family.mean_guess(y, x, "intercept" in self.params, self.regressors)
        return guess | self._short._guess(errors[:, None], None) | {"memory": 0.05}

    def _alternatives(self, guess: Values) -> list[Values]:
        """Long memory and a root near one can stand in for each other."""
        calm = {name: 0 * guess[name] for name in guess.keys() & {"ar", "ma"}}
        return [calm | {"memory": d} for d in (0.35, -0.35) if calm]

    @property
    def _absorbs_levels(self) -> tuple[bool, Collection[str]]:
        return (True, self.regressors) if "intercept" in self._parameters.values else (False, ())

    def _level_effects(self, params: Values, y: np.ndarray, x: np.ndarray) -> Values:
        return {"intercept": family.mean_shift(params, y, x)}

    def _default_priors(
        self, y: HostData, x: HostData | None, guess: Values
    ) -> dict[str, AnyPrior]:
        own = self._short._default_priors(
            y, None, {name: guess[name] for name in self._short.params}
        )
        return (
            family.mean_priors(y, x, guess)
            | {"memory": priors.Uniform(lower=-0.5, upper=0.5)}
            | own
        )

    def _assemble(self, params: dict[str, Array], x: Regressors = None) -> LongMemory:
        short = self._short._assemble({name: params[name] for name in self._short.params})
        mean = jnp.matmul(*family.mean_terms(params, x, params["memory"]))
        return LongMemory(short, params["memory"], mean)
