"""The likelihood of a linear system: checks on the input, and the choice of filter."""

import functools
from collections.abc import Callable
from typing import Any, Literal, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from tsjax.errors import DataError, ModelError, require_choice
from tsjax.filters.augmented_steady_state import askf_terms
from tsjax.filters.fast_path import fast_loglik
from tsjax.filters.kalman import kalman_terms
from tsjax.filters.problem import Observations, Problem, pose
from tsjax.filters.steady_state import steady_state_terms
from tsjax.precision import as_float
from tsjax.statespace import StateSpace
from tsjax.status import Checked, Status, first_failure, guard_log_density, require

Method = Literal["auto", "kalman", "steady_state", "augmented_steady_state"]
METHODS: tuple[Method, ...] = get_args(Method)

_ALLOW_GAPS = ("auto", "kalman")
_TERMS: dict[Method, Callable[[Problem], Checked]] = {
    "auto": kalman_terms,
    "kalman": kalman_terms,
    "steady_state": steady_state_terms,
    "augmented_steady_state": askf_terms,
}


def loglik(ssm: StateSpace, y: Any, *, method: Method = "auto") -> Float[Array, ""]:
    """The log-likelihood of `y`, which is [time, series] with NaN for missing values.

    Pure, and safe under `jit`, `grad`, `hessian` and `vmap`. A failure gives -inf with zero
    derivatives; `checked_loglik` says why.

    Args:
        method: "auto" takes the fastest exact route. "kalman" is exact and allows gaps.
            "augmented_steady_state" is exact and needs complete data. "steady_state" needs
            complete data too, and replaces the initial covariance by the filter's limit.
    """
    return checked_loglik(ssm, y, method=method).value


def checked_loglik(ssm: StateSpace, y: Any, *, method: Method = "auto") -> Checked:
    """`loglik` with its status code."""
    return _total(choose_method(method, y), *conform(ssm, y))


def loglik_terms(ssm: StateSpace, y: Any, *, method: Method = "auto") -> Float[Array, " time"]:
    """log p(y[t] | y[:t]) for each period: they sum to `loglik`, and are all -inf on failure."""
    return _terms(choose_method(method, y), *conform(ssm, y)).value


def choose_method(method: Method, y: Any) -> Method:
    """Settle before compiling what can be: gaps in data that are not traced."""
    require_choice("method", method, METHODS)
    if method == "kalman" or any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(y)):
        return method
    with jax.ensure_compile_time_eval():
        has_gaps = np.isnan(as_float(y, "y")).any()
    if has_gaps and method not in _ALLOW_GAPS:
        raise DataError(Status.MISSING_DATA.advice)
    return "kalman" if has_gaps else method


def conform(ssm: StateSpace, y: Any) -> tuple[StateSpace, Observations]:
    """Check shapes, and bring everything to one floating-point type."""
    if not isinstance(ssm, StateSpace):
        raise ModelError(
            f"Expected a StateSpace, not {type(ssm).__name__}. For a model, call "
            "model.loglik(params, y) or pass model.state_space(params)."
        )
    if ssm.transition.ndim != 2:
        raise ModelError("The system is a batch. Map over it with jax.vmap.")
    y = as_float(y, "y")
    if y.ndim == 1 and ssm.n_series == 1:
        y = y[:, None]
    if y.ndim != 2 or y.shape[1] != ssm.n_series or len(y) == 0:
        transposed = y.ndim == 2 and len(y) == ssm.n_series
        raise DataError(
            f"y must be [time, series] with {ssm.n_series} series and at least one period, but "
            f"has shape {y.shape}.{' Transpose it.' if transposed else ''}"
        )
    dtype = jnp.result_type(y, *jax.tree.leaves(ssm))
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), (ssm, y))


@functools.partial(jax.jit, static_argnums=0)
def _total(method: Method, ssm: StateSpace, y: Observations) -> Checked:
    if method in ("auto", "augmented_steady_state"):
        return _guarded(fast_loglik, method, ssm, y)
    terms, status = _terms(method, ssm, y)
    return Checked(terms.sum(), status)


@functools.partial(jax.jit, static_argnums=0)
def _terms(method: Method, ssm: StateSpace, y: Observations) -> Checked:
    return _guarded(lambda problem, _: _TERMS[method](problem), method, ssm, y)


def _guarded(
    run: Callable[[Problem, Bool[Array, ""]], Checked],
    method: Method,
    ssm: StateSpace,
    y: Observations,
) -> Checked:
    """Pose the problem and run a filter on it, which is told whether the input is valid."""

    @guard_log_density
    def pose_and_run(ssm: StateSpace, y: Observations) -> Checked:
        problem, posed = pose(ssm, y)
        if method not in _ALLOW_GAPS:
            posed = first_failure(posed, require(~jnp.isnan(y).any(), Status.MISSING_DATA))
        value, status = run(problem, posed == Status.OK)
        return Checked(value, first_failure(posed, status))

    return pose_and_run(ssm, y)
