"""Whatever is accepted as a system, in the form that the algorithms take."""

from typing import Any

import jax
import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array

from tsjax.errors import ModelError
from tsjax.statespace import forms
from tsjax.statespace.first_state import first_state, system_status
from tsjax.statespace.initial import Initial
from tsjax.statespace.long_memory import LongMemory
from tsjax.statespace.nonlinear import NonlinearStateSpace
from tsjax.statespace.process import Process, Shock, State
from tsjax.statespace.system import StateSpace, require_system
from tsjax.status import Status, StatusCode, first_failure

System = StateSpace | Process | LongMemory

_ARRAYS = "transition", "shock_loading", "design", "state_intercept", "obs_intercept"


def is_system(ssm: Any) -> bool:
    return isinstance(ssm, System) or hasattr(ssm, "nonlinear_state_space")


def as_system(ssm: Any) -> System:
    """One system. A second-order DSGE solution stands for that of its observed series."""
    if hasattr(ssm, "nonlinear_state_space"):
        return ssm.nonlinear_state_space()
    if not isinstance(ssm, Process | LongMemory):
        require_system(ssm)
    elif jnp.result_type(float) != jnp.float64 and any(map(_is_double, jax.tree.leaves(ssm))):
        raise ModelError(
            "This system is in float64, as a fit's is, but JAX is in 32-bit mode. Call "
            "jax.config.update('jax_enable_x64', True), or take model.state_space(fit.params)."
        )
    elif (ssm.anchor if isinstance(ssm, Process) else ssm.mean).ndim != 1:
        raise ModelError("The system is a batch. Map over it with jax.vmap.")
    return ssm


def count_free(ssm: System) -> int:
    """How many first states are diffuse or unknown."""
    return ssm.initial.n_free if isinstance(ssm, StateSpace) else 0


def as_process(ssm: System) -> tuple[Any, StatusCode]:
    """A linear system becomes a nonlinear one, whose diffuse states start at zero."""
    if isinstance(ssm, Process):
        return ssm, jnp.int32(Status.OK)
    require_system(ssm)
    assert isinstance(ssm, StateSpace)
    whole = forms.with_independent_noises(ssm)
    mean, cov, started = first_state(whole)
    arrays = {name: getattr(whole, name) for name in _ARRAYS}
    varying = {name: arrays.pop(name) for name in whole.varying if name in arrays}
    system = NonlinearStateSpace(
        transition=Partial(_transition, arrays),
        measurement=Partial(_measurement, arrays),
        n_shocks=ssm.n_shocks,
        initial=Initial.known(mean, cov),
        obs_cov=forms.obs_cov(whole),
        inputs=varying or None,
        n_reported=ssm.n_states,
    )
    return system, first_failure(system_status(ssm), started)


def _is_double(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array) and leaf.dtype == jnp.float64


def _transition(fixed: dict, state: State, shock: Shock, now: dict | None = None) -> State:
    own = fixed | (now or {})
    return own["state_intercept"] + own["transition"] @ state + own["shock_loading"] @ shock


def _measurement(fixed: dict, state: State, now: dict | None = None) -> Array:
    own = fixed | (now or {})
    return own["obs_intercept"] + own["design"] @ state
