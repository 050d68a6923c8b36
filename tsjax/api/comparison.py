"""`compare`: the posterior probabilities of models."""

import numbers
from collections.abc import Mapping

import jax
import numpy as np
import pandas as pd
import scipy

from tsjax.api.labelled import labelled
from tsjax.api.posterior import Posterior
from tsjax.errors import TsjaxError
from tsjax.filters import Whittle
from tsjax.inference.implications import full_shape, full_system
from tsjax.models import VAR
from tsjax.programs import run_once
from tsjax.statespace.conversion import count_free
from tsjax.statespace.simulation import start_effects


@labelled
def compare(
    posteriors: Mapping[str, Posterior], prior: Mapping[str, float] | None = None
) -> pd.DataFrame:
    """A row a model, the most probable first: its data density, its error and its probability.

    Args:
        posteriors: By name. They must explain the same periods of the same series.
        prior: A weight for each model; by default all are equal.
    """
    is_mapping = isinstance(posteriors, Mapping) and len(posteriors) > 1
    if not is_mapping or not all(isinstance(x, Posterior) for x in posteriors.values()):
        raise TsjaxError(
            "Give two or more results of ts.sample by name, as in {'a': first, 'b': second}."
        )
    weights = dict.fromkeys(posteriors, 1.0) if prior is None else dict(prior)
    if weights.keys() != posteriors.keys() or not all(
        isinstance(x, numbers.Real) and 0 < x < np.inf for x in weights.values()
    ):
        raise TsjaxError(
            f"prior must give a positive weight for each of {', '.join(map(str, posteriors))}."
        )
    methods = (Whittle() if x.method == "whittle" else x.method for x in posteriors.values())
    bands = [np.array(x.band or 0).tolist() if isinstance(x, Whittle) else None for x in methods]
    if bands.count(bands[0]) < len(bands):
        raise TsjaxError(
            "Whittle's likelihood compares only with itself, on the same band. Sample each model "
            "with the same `method`."
        )
    (first, own), *others = ((name, _explained(x)) for name, x in posteriors.items())
    for name, other in others:
        if own[0].shape != other[0].shape or not np.allclose(own[0], other[0], 1e-12, 0, True):
            raise TsjaxError(
                f"'{first}' and '{name}' don't explain the same data. Give them the same series, "
                "and the same periods after any presample or first lags."
            )
        if own[1] != other[1]:
            raise TsjaxError(
                f"'{first}' has {own[1]} diffuse states and '{name}' {other[1]}, so their "
                "densities differ by an arbitrary constant. Difference the data."
            )
    if own[1] and np.ptp([_diffuse_volumes(x) for x in posteriors.values()]) > 1e-3:
        raise TsjaxError(
            "The models' diffuse states are in different units, or in ones that change with the "
            "parameters, so their densities differ by an arbitrary constant. Difference the data, "
            "or give a DSGE model a presample."
        )
    densities = [x.data_density() for x in posteriors.values()]
    values = np.array([x.value for x in densities])
    columns = {
        "log_data_density": values,
        "error": [x.error for x in densities],
        "log_bayes_factor": values - values.max(),
        "probability": scipy.special.softmax(
            values + np.log([weights[name] for name in posteriors])
        ),
    }
    table = pd.DataFrame(columns, pd.Index(list(posteriors), name="model"))
    return table.sort_values("probability", ascending=False, kind="stable")


def _explained(posterior: Posterior) -> tuple[np.ndarray, int]:
    """The data that have a density, whatever their columns' order, and the diffuse states left."""
    model, data = posterior.model, posterior.data
    given = model.lags if isinstance(model, VAR) else model._presample
    params = jax.tree.map(lambda x: x[0], posterior._some_draws(1))
    free = count_free(full_shape(model, params, posterior._sample.arrays[1]))
    y = data.to_numpy()[given:]
    return y[:, np.lexsort(np.nan_to_num(y))], 0 if given * y.shape[1] >= free else free


def _diffuse_volumes(posterior: Posterior) -> list[float]:
    """At a few draws, the log volume that a unit cube of the diffuse states spans in the data."""
    (y, x), volumes = posterior._sample.arrays, []
    for params in posterior._each(5):
        effects = run_once(start_effects, full_system(posterior.model, params, x), periods=len(y))
        volumes.append(np.log(np.linalg.svdvals(effects[~np.isnan(y)])).sum())
    return volumes
