"""A model: named parameters, and the system that they give."""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tsjax.errors import ModelError, suggest
from tsjax.filters import Method, checked_loglik
from tsjax.filters.diagnosis import singular_series
from tsjax.filters.likelihood import choose_method
from tsjax.models.columns import match_columns
from tsjax.models.constraints import Box, Interval
from tsjax.models.priors import Prior
from tsjax.precision import as_float, in_float64
from tsjax.statespace import StateSpace
from tsjax.status import (
    Checked,
    Status,
    StatusCode,
    fill_on_failure,
    first_failure,
    guard_log_density,
)

Params = Mapping[str, Any]
Vector = Float[Array, " parameter"]


class Model:
    """A function from named parameters to a `StateSpace`, with what estimation needs to know.

    `state_space`, `loglik` and `log_prior` are pure, and safe under `jit`, `grad`, `hessian` and
    `vmap`. A name left out of their `params` keeps its value in `model.params`.

    Args:
        build: Maps a dict of scalars to a `StateSpace`, using JAX operations.
        params: A value for each parameter.
        priors: Bayesian estimation moves these parameters and holds the rest fixed.
        constraints: Where estimation may move each parameter. A prior is cut off there, and not
            scaled up to make good the lost mass.
        observables: The series' names, in the order of the design's rows. With them, a table's
            columns are matched by name.
        start: Where estimation starts, for parameters that shouldn't start at their value.
    """

    def __init__(
        self,
        build: Callable[[dict[str, Array]], StateSpace],
        params: Mapping[str, float],
        *,
        priors: Mapping[str, Prior] | None = None,
        constraints: Mapping[str, Interval] | None = None,
        observables: Iterable[str] = (),
        start: Mapping[str, float] | None = None,
    ) -> None:
        self._build = build
        self._params = _numbers(params)
        self._priors = self._of_kind(priors or {}, Prior, "ts.priors.Normal(0, 1)")
        self._constraints = self._of_kind(constraints or {}, Interval, "ts.Interval(0, 1)")
        self._start = _numbers(self._known(start or {}))
        self.observables = tuple(observables)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} with {len(self._params)} parameters, "
            f"{len(self.estimated)} estimated, observing {list(self.observables)}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        """Compiled code can't be pickled, and is made again on first use."""
        return {key: value for key, value in vars(self).items() if not key.startswith("_compiled")}

    # These are copies, because compiled code would not see a change to the originals.
    @property
    def params(self) -> dict[str, float]:
        """The calibration."""
        return dict(self._params)

    @property
    def start(self) -> dict[str, float]:
        """Where estimation starts, and the values at which it holds the other parameters."""
        return self._params | self._start

    @property
    def estimated(self) -> tuple[str, ...]:
        """The parameters that have a prior or a start of their own."""
        return tuple(self._priors | self._start)

    @property
    def priors(self) -> dict[str, Prior]:
        return dict(self._priors)

    @property
    def constraints(self) -> dict[str, Interval]:
        return dict(self._constraints)

    def state_space(self, params: Params) -> StateSpace:
        """The system at `params`. It is NaN where the model fails, so its likelihood is -inf."""
        return fill_on_failure(*self._system(self._pack(params)), jnp.nan)

    def loglik(self, params: Params, y: Any, *, method: Method = "auto") -> Float[Array, ""]:
        """The log-likelihood of `y`, which is [time, series]; -inf where the model fails."""
        return self.checked_loglik(params, y, method=method).value

    def checked_loglik(self, params: Params, y: Any, *, method: Method = "auto") -> Checked:
        """`loglik` with its status code."""
        y = self._observed(y)
        method = choose_method(method, y)
        return self._compiled_loglik(method, self._pack(params), as_float(y, "y"))

    def log_prior(self, params: Params) -> Float[Array, ""]:
        """The sum of the log prior densities; -inf outside a constraint."""
        vector = self._pack(params)
        total = jnp.zeros((), vector.dtype)
        for positions, priors, box in self._prior_families:
            values = vector[positions]
            total += jnp.where(box.contains(values), priors.log_density(values), -jnp.inf).sum()
        return total

    @in_float64
    def check(self, params: Params, y: Any = None, *, method: Method = "auto") -> None:
        """Raise the cause and the fix if the model, or its likelihood of `y`, fails at `params`."""
        vector = self._pack(params)
        if not np.isfinite(vector).all():
            name = list(self._params)[np.argmin(np.isfinite(vector))]
            raise ModelError(f"Parameter '{name}' is not finite. Give it a number.")
        self._check_system(vector)
        if y is None:
            return
        status = Status(int(self.checked_loglik(params, y, method=method).status))
        if status == Status.STOCHASTIC_SINGULARITY:
            culprits = singular_series(self.state_space(params), self._observed(y))
            names = [self.observables[i] if self.observables else str(i) for i in culprits]
            raise ModelError(f"{status.advice} The series involved: {', '.join(names)}.")
        if status != Status.OK:
            raise ModelError(status.advice)

    def _system(self, vector: Vector) -> tuple[StateSpace, StatusCode]:
        """The system and whether it exists. A family that can fail overrides this."""
        ssm = self._build(self._unpack(vector))
        if not isinstance(ssm, StateSpace):
            raise ModelError(f"build must return a StateSpace, not {type(ssm).__name__}.")
        if self.observables and len(self.observables) != ssm.n_series:
            raise ModelError(
                f"The model names {len(self.observables)} observables, but its design has "
                f"{ssm.n_series} rows. Give one name a row."
            )
        return ssm, jnp.int32(Status.OK)

    def _check_system(self, vector: Vector) -> None:
        """Raise if the system doesn't exist. A family overrides this to say more."""
        if status := Status(int(self._system(vector)[1])):
            raise ModelError(status.advice)

    @functools.cached_property
    def _compiled_loglik(self) -> Callable[[Method, Vector, Array], Checked]:
        return jax.jit(self._loglik, static_argnums=0)

    def _loglik(self, method: Method, vector: Vector, y: Array) -> Checked:
        @guard_log_density
        def evaluate(vector: Vector, y: Array) -> Checked:
            ssm, built = self._system(vector)
            value, status = checked_loglik(ssm, y, method=method)
            return Checked(value, first_failure(built, status))

        return evaluate(vector, y)

    def _observed(self, y: Any) -> Any:
        """A table's columns in the model's order; taking them as they come would be a trap."""
        if self.observables and hasattr(y, "columns"):
            return y[[y.columns[i] for i in match_columns(self.observables, y.columns)]]
        return y

    def _pack(self, params: Params) -> Vector:
        """Every parameter in one vector, which is far cheaper than a dict to pass to XLA."""
        values = self._params | self._known(params)
        for name, value in values.items():
            if shape := () if isinstance(value, float) else np.shape(value):
                raise ModelError(
                    f"Parameter '{name}' must be a scalar, but has shape {shape}. To evaluate "
                    "many values, use jax.vmap."
                )
        return as_float(list(values.values()), "The parameter values")

    def _unpack(self, vector: Vector) -> dict[str, Array]:
        return dict(zip(self._params, vector, strict=True))

    @functools.cached_property
    def _prior_families(self) -> list[tuple[np.ndarray, Prior, Box]]:
        """The priors stacked by family, so that each family costs one vector operation."""
        families: dict[type, list[str]] = {}
        for name, prior in self._priors.items():
            families.setdefault(type(prior), []).append(name)
        position = {name: i for i, name in enumerate(self._params)}
        return [
            (
                np.array([position[name] for name in names]),
                jax.tree.map(lambda *x: np.array(x), *(self._priors[name] for name in names)),
                Box([self._constraints.get(name, Interval()) for name in names]),
            )
            for names in families.values()
        ]

    def _known(self, named: Mapping[str, Any]) -> dict[str, Any]:
        if not hasattr(named, "keys"):
            raise ModelError(f"Expected a dict keyed by parameter, not {type(named).__name__}.")
        named = dict(named)
        for name in named:
            if name not in self._params:
                raise ModelError(f"Unknown parameter '{name}'.{suggest(str(name), self._params)}")
        return named

    def _of_kind(self, named: Mapping[str, Any], kind: type, example: str) -> dict[str, Any]:
        for name, entry in self._known(named).items():
            if not isinstance(entry, kind):
                raise ModelError(f"For '{name}', expected something like {example}, not {entry!r}.")
        return dict(named)


def _numbers(named: Mapping[str, Any]) -> dict[str, float]:
    numbers = {}
    for name, value in named.items():
        try:
            numbers[name] = float(value)
        except (TypeError, ValueError) as error:
            raise ModelError(f"Parameter '{name}' must be a number, not {value!r}.") from error
    return numbers
