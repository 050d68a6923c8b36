"""From an innovations form to a VARMA, by way of their common moving-average weights."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from tsjax.linalg.factors import Square, cholesky, invert
from tsjax.models.varma.forms import Form, Free, Regressors
from tsjax.precision import epsilon
from tsjax.statespace import InnovationsForm

# A row of the Hankel matrix counts if so much of an innovation's deviation is its own.
_DISTINCT = 1e-7


@jax.jit
def match_weights(
    form: Form, system: InnovationsForm
) -> tuple[Free, Bool[Array, ""], Bool[Array, ""]]:
    """The form's nearest coefficients; whether they are unique, and whether they are exact."""
    z, y, whitener = _responses_as_data(form, system)
    free, is_unique = form.without_deterministic().fit(z, y, whitener.T @ whitener)
    gaps = (y - z @ form.coefficients(free).T) @ whitener.T
    size = 1 + jnp.abs(y @ whitener.T).max()
    return free, is_unique, jnp.abs(gaps).max() <= epsilon(y) ** 0.4 * size


def kronecker_indices(system: InnovationsForm) -> tuple[int, ...]:
    """For each series, how many of its forecasts are more than a mix of the earlier ones."""
    states, root = len(system.transition), np.linalg.cholesky(system.cov)
    weights = (
        np.asarray(system.ma_weights(2 * states + 1)) @ root / np.linalg.norm(root, axis=1)[:, None]
    )
    indices, basis = [0] * len(root), np.empty((0, (states + 1) * len(root)))
    for step, series in np.ndindex(states, len(root)):
        if indices[series] == step:
            row = own = weights[step : step + states + 1, series].ravel()
            for _ in range(2):  # The second pass removes the rounding of the first.
                own = own - basis @ own @ basis
            if np.linalg.norm(own) > _DISTINCT * max(1, float(np.linalg.norm(row))):
                indices[series] += 1
                basis = np.vstack([basis, own / np.linalg.norm(own)])
    return tuple(indices)


def unidentified(form: Form) -> Bool[np.ndarray, " free"]:
    """The coefficients that can change together with no effect on the series, generically."""
    free = np.random.default_rng(0).normal(size=form.basis.shape[1]) / (2 * len(form.offset))
    gram = np.asarray(_gram_at(form, free))
    scale = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
    sizes, axes = np.linalg.eigh(gram / np.outer(scale, scale))
    return np.linalg.norm(axes[:, sizes < 1e-12], axis=1) > 1e-3


@jax.jit
def _gram_at(form: Form, free: Free) -> Square:
    unit = jnp.eye(len(form.offset))
    z, y, _ = _responses_as_data(form, form.polynomials(free).innovations_form(unit))
    gram, _ = form.normal_equations(z, y, unit)
    return gram + jnp.diag(~form.without_deterministic().basis.any(axis=0))


def _responses_as_data(form: Form, system: InnovationsForm) -> tuple[Regressors, Array, Square]:
    """The responses to an impulse obey the model's equation with no error, so they serve as data.

    If they obey it for the lags plus as many periods as there are states, they always do.
    """
    k, root = len(system.cov), cholesky(system.cov)
    weights = system.ma_weights(len(system.transition) + max(form.order) + 1)
    responses = jnp.concatenate([root[None], weights @ root])
    impulse = jnp.zeros_like(responses).at[0].set(root)
    blank = jnp.zeros((len(responses), form.offset.shape[1] - k * (1 + sum(form.order))))

    def regressors(y: Float[Array, "time k"], u: Float[Array, "time k"]) -> tuple[Array, Array]:
        return form.regressors(y, u, blank), y - u

    z, y = jax.vmap(regressors, 2)(responses, impulse)
    return z.reshape(-1, z.shape[2]), y.reshape(-1, k), invert(root)[0]
