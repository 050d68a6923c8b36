"""A model's system and likelihood as programs: compiled for repeated calls, or evaluated once."""

from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from tsjax.errors import ModelError
from tsjax.filters import Method, native_calls
from tsjax.filters.choice import choose
from tsjax.filters.diagnosis import explain
from tsjax.filters.once import Once
from tsjax.filters.routes import Route, request
from tsjax.models.blueprint import Blueprint
from tsjax.models.parameters import Params, Vector
from tsjax.precision import as_operand
from tsjax.programs import Program, Static, make_room, random_key
from tsjax.programs.padding import extended
from tsjax.statespace import StateSpace
from tsjax.statespace.conversion import System
from tsjax.statespace.enumerable import Enumerable
from tsjax.statespace.system import with_periods
from tsjax.status import (
    Checked,
    Status,
    StatusCode,
    fill_on_failure,
    first_failure,
    guard_log_density,
)

if TYPE_CHECKING:
    from tsjax.models.model import Model

Regressors = Float[Any, "time regressor"] | None


def state_space(model: "Model", params: Params, x: Regressors) -> System:
    if isinstance(vector := model._parameters.operand(params), np.ndarray):
        make_room()
    return _state_space(model._blueprint, vector, x)


def loglik(
    model: "Model", params: Params, y: Any, x: Regressors, route: Route, key: Any
) -> Checked:
    vector, y = model._parameters.operand(params), _observations(model, y)
    length = None
    if isinstance(vector, np.ndarray) and isinstance(y, np.ndarray):
        make_room()
        if _ignores_padding(model, y, x, route):
            length = np.int32(len(y))
            y, x = extended(y.reshape(len(y), -1), np.nan), None if x is None else extended(x, 0)
            route = route._replace(edges=None)
    return _loglik(model._blueprint, Static(route), vector, y, x, key, length)


def operands(model: "Model", params: Params, x: Any) -> tuple[Blueprint, Vector, Regressors]:
    """For a program that builds a system. Regressors are padded if they may be."""
    x = model._regressor_operand(x)
    if isinstance(x, np.ndarray) and model._may_be_padded:
        x = extended(x, 0)
    return model._blueprint, model._parameters.operand(params), x


def unpadded(model: "Model", ssm: Any, x: Any) -> Any:
    """A system that was built from `operands`, for the periods of `x`."""
    return with_periods(ssm, len(x)) if model.regressors and model._may_be_padded else ssm


def shape(model: "Model", params: Params, x: Any) -> System:
    """A system that has the right structure, but no numbers, and perhaps more periods."""
    return _built.eval_shape(*operands(model, params, x))[0]


def system_once(model: "Model", params: Params, x: Any) -> tuple[System, StatusCode]:
    """`Model._system` in NumPy arrays."""
    ssm, status = _built.once(*operands(model, params, x))
    return unpadded(model, ssm, x), status


def loglik_once(
    model: "Model", params: Params, y: Any, x: Any, route: Route, key: Any = None
) -> tuple[float, Status]:
    (ssm, built), y = system_once(model, params, x), np.asarray(_observations(model, y))
    value, status = (-np.inf, built) if built else Once(route, ssm, y, key).loglik(model._presample)
    return float(value), Status(int(status))


def required_loglik(
    model: "Model",
    params: Params,
    y: Any,
    x: Any,
    *,
    method: Method,
    key: Any = None,
    **particles: Any,
) -> float:
    """The log-likelihood, or else an error with the cause and the fix."""
    values, key = finite_values(model, params), random_key(0) if key is None else key
    value, status = loglik_once(model, params, y, x, request(method, y, None, **particles), key)
    if status:
        model._check_system(values, x)
        ssm, options = system_once(model, params, x)[0], {"method": method, "key": key}
        raise ModelError(explain(status, ssm, y, model.observables, options | particles))
    return value


def finite_values(model: "Model", params: Params) -> dict[str, Any]:
    """Every parameter, or else an error that names one that is not finite."""
    values = model._parameters.unpack(np.asarray(model._parameters.operand(params)))  # type: ignore[arg-type]
    for name, value in values.items():
        if not np.isfinite(value).all():
            raise ModelError(f"Parameter '{name}' is not finite. Give it a number.")
    return values


def _observations(model: "Model", y: Any) -> Float[Any, "time *series"]:
    if (y := as_operand(y, "y")).ndim and model._presample:
        model._require_beyond_presample(len(y))
    return y


def _ignores_padding(model: "Model", y: np.ndarray, x: Regressors, route: Route) -> bool:
    """Whether missing periods at the end change neither the likelihood nor any complaint."""
    is_plain = route.method in ("auto", "kalman") and model._may_be_padded
    fits_x = x is None or (isinstance(x, np.ndarray) and y.shape[:1] == x.shape[:1])
    if not (is_plain and fits_x and y.size and y.ndim in (1, 2)):
        return False
    ssm = model._padded_shape
    if y.size != len(y) * ssm.n_series or (x is None and ssm.n_periods is not None):
        return False
    if isinstance(ssm, StateSpace):
        return route.edges is None and native_calls.would_serve(route)
    return isinstance(ssm, Enumerable)


@Program
def _built(blueprint: Blueprint, vector: Vector, x: Regressors) -> tuple[System, StatusCode]:
    model = blueprint.model
    return model._system(model._parameters.unpack(vector), x)


@Program
def _state_space(blueprint: Blueprint, vector: Vector, x: Regressors) -> System:
    ssm, status = _built(blueprint, vector, x)
    return fill_on_failure(ssm, status, jnp.nan)


@Program
def _loglik(blueprint: Blueprint, route: Static, *arguments: Any) -> Checked:
    @guard_log_density
    def evaluate(
        blueprint: Blueprint, vector: Vector, y: Array, x: Regressors, key: Any, length: Any
    ) -> Checked:
        ssm, built = _built(lax.stop_gradient(blueprint), vector, x)
        engine = choose(route.value, ssm, y, key, length=length)
        value, status = engine.loglik(blueprint.structure._presample)
        return Checked(value, first_failure(built, status))

    return evaluate(blueprint, *arguments)
