"""A VAR's posterior: any hyperparameters by a Markov chain, and given those the rest exactly."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, PRNGKeyArray

from tsjax.errors import ModelError
from tsjax.inference.chains import Draws, Run, iterations, run_chains
from tsjax.inference.target import Target
from tsjax.linalg.factors import whiten
from tsjax.models import BVAR, VAR, Ridge
from tsjax.models.autoregression import PaddedSample
from tsjax.models.model import HostData
from tsjax.models.parameters import Params, Values
from tsjax.models.priors import Gamma
from tsjax.models.var.conjugate import Conjugate
from tsjax.status import Status


def check_call(
    model: VAR, y: HostData, x: HostData | None, fixed: Params | None, start: Params | None = None
) -> tuple[Values, bool]:
    """Every parameter, and whether any hyperparameter is left to estimate."""
    fixed = {} if fixed is None else fixed
    model._parameters.require_finite(fixed=fixed)
    values = model._parameters.assign(model.params, fixed)
    own = model.prior.hyperparameters if isinstance(model, BVAR) else {}
    for label in model._parameters.entries(fixed.keys()):
        if label not in own:
            raise ModelError(
                f"A conjugate prior can't hold '{label}' fixed, only hyperparameters. Use "
                "ts.VARMA(observables, order=(lags, 0))."
            )
        if not (values[label] > 0 or (label == "decay" and values[label] == 0)):
            raise ModelError(f"'{label}' must be positive. To switch it off, do so in the prior.")
    model._require_usable(y, x)
    has_free = bool(model.priors.keys() - set(fixed.keys()))
    if start is not None and not has_free:
        raise ModelError("This posterior is in closed form, and needs no start. Drop start=.")
    return values, has_free


def draw_given(
    model: VAR,
    params: Values,
    drawn: dict[str, np.ndarray],
    y: HostData,
    x: HostData | None,
    keys: PRNGKeyArray,
) -> dict[str, np.ndarray]:
    """One draw of the coefficients and `cov` for each key, and for each `drawn` hyperparameter."""
    flat = {name: values.ravel() for name, values in drawn.items()}
    sample = PaddedSample.of(y, x)
    found, is_proper = jax.device_get(_draw_each(model, params, flat, sample, keys.ravel()))
    if not is_proper.all():
        raise ModelError(f"The posterior is improper. {Status.COLLINEAR.advice}")
    return {
        name: found[name].reshape(*keys.shape, *np.shape(x))
        for name, x in params.items()
        if name in found
    }


def draw_prior_given(
    model: BVAR, params: Values, y: HostData, x: HostData | None, key: PRNGKeyArray
) -> Values:
    """The coefficients and `cov` from their prior at these hyperparameters."""
    return params | jax.device_get(_draw_prior(model, params, PaddedSample.of(y, x), key))


def mean_given(model: BVAR, params: Values, y: HostData, x: HostData | None) -> Values:
    return params | jax.device_get(model._estimate_given(params, PaddedSample.of(y, x)).params)


def run_ridge_gibbs(
    target: Target,
    priors: Mapping[str, Any],
    key: PRNGKeyArray,
    run: Run,
) -> Draws:
    """Draw the VAR given the penalty, and then the penalty, which is gamma given the VAR."""
    assert isinstance(target.model, BVAR)
    prior = priors.get("penalty")
    if not (
        isinstance(target.model.prior, Ridge) and isinstance(prior, Gamma) and prior.lower == 0
    ):
        raise ModelError(
            "Among a BVAR's priors, the Gibbs sampler takes ts.Ridge with a gamma prior on its "
            "penalty, not shifted. Use sampler='nuts'."
        )
    keys = [jax.random.fold_in(key, chain) for chain in range(run.chains)]
    centre = float(target.start["penalty"])
    starts = [(centre * jnp.exp(jax.random.normal(own)), own) for own in keys]
    plan, target = list(iterations(run)), jax.device_put(target)
    run.progress("compiling the sampler")
    advance = _advance.lower(target, starts[0], plan[0]).compile()
    return run_chains(functools.partial(advance, target), starts, plan, run)


@functools.partial(jax.jit, static_argnums=0)
def _draw_each(
    model: VAR, params: Values, drawn: Values, sample: PaddedSample, keys: PRNGKeyArray
) -> tuple:
    data = model._data_rows(sample).compressed()
    shared = None if drawn else model._posterior(params, sample, data)

    def draw(inputs: tuple) -> tuple:
        posterior = shared or model._posterior(params | inputs[0], sample, data)
        coefficients, cov = posterior.draw(inputs[1])
        return model._from_coefficients(coefficients) | {"cov": cov}, posterior.is_proper

    return lax.map(draw, (drawn, keys))


@functools.partial(jax.jit, static_argnums=0)
def _draw_prior(model: BVAR, params: Values, sample: PaddedSample, key: PRNGKeyArray) -> Values:
    coefficients, cov = Conjugate.of(model._prior_rows(params, sample)).draw(key)
    return model._from_coefficients(coefficients) | {"cov": cov}


@jax.jit
def _advance(target: Target, chain: tuple[Array, PRNGKeyArray], block: Array) -> tuple:
    model, (penalty, key) = target.model, chain
    assert isinstance(model, BVAR)
    prior: Any = model.priors["penalty"]
    sample = PaddedSample.ending_in_gaps(target.y, target.x)
    data = model._data_rows(sample).compressed()
    scales = model.prior.series_scales(sample.y, sample.seen)

    def iterate(penalty: Array, iteration: Array) -> tuple[Array, tuple]:
        first, second = jax.random.split(jax.random.fold_in(key, iteration))
        coefficients, cov = model._posterior({"penalty": penalty}, sample, data).draw(first)
        white = whiten(cov)[0] @ model._from_coefficients(coefficients)["ar"] * scales
        rate = 1 / prior.scale + jnp.sum(white**2) / 2
        penalty = jax.random.gamma(second, prior.shape + white.size / 2) / rate
        return penalty, (penalty[None], {"acceptance_rate": jnp.ones(())})

    penalty, output = lax.scan(iterate, penalty, block)
    return (penalty, key), output
