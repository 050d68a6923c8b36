"""The delta method and Wald tests, for any estimate that has a covariance."""

import contextlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from tsjax.api.labelled import labelled
from tsjax.errors import TsjaxError
from tsjax.inference import covariances
from tsjax.inference.covariances import HypothesisTest
from tsjax.models.layout import Layout
from tsjax.models.parameters import Parameters, Params, Values
from tsjax.report.summary import estimates_table
from tsjax.statespace.functions import tracing

Function = Callable[[dict[str, Any]], Any]


class Limit(NamedTuple):
    """An estimate's limiting distribution."""

    parameters: Parameters
    params: Values
    root: pd.DataFrame  # of its covariance, with a row for each estimated entry

    @classmethod
    def of(cls, parameters: Parameters, params: Values, cov: pd.DataFrame) -> "Limit":
        return cls(parameters, params, pd.DataFrame(covariances.root_of(cov.to_numpy()), cov.index))

    @property
    def layout(self) -> Layout:
        return Layout(self.parameters, {}, list(self.root.index), {})

    def delta(self, function: Function, level: float) -> pd.DataFrame:
        values, root = self._linearize(function)
        return estimates_table(values, pd.Series(np.linalg.norm(root, axis=1), values.index), level)

    def wald_test(self, null: Params | Function) -> HypothesisTest:
        if callable(null):
            gaps, root = self._linearize(null)
            return covariances.wald_test(gaps.to_numpy(), root)
        if not (hasattr(null, "keys") and len(null)):
            raise TsjaxError(
                "Give the null as values, like {'ar[L1]': 0}, or as a function that is zero "
                "under it, like lambda p: p['ar'].sum() - 1."
            )
        layout, labels = self.layout, self.layout.parameters.entries(null.keys())
        if fixed := [label for label in labels if label not in layout.names]:
            raise TsjaxError(f"'{fixed[0]}' is fixed, so it can't be tested. Estimate it.")
        wanted = layout.values(layout.parameters.assign(self.params, null))
        gaps = pd.Series(layout.values(self.params) - wanted, layout.names)
        return covariances.wald_test(gaps[labels].to_numpy(), self.root.loc[labels].to_numpy())

    @labelled
    def _linearize(self, function: Function) -> tuple[pd.Series, np.ndarray]:
        labels, layout = list[str](), self.layout

        def flat(values: jax.Array) -> tuple[jax.Array, jax.Array]:
            result = function(layout.params(values, self.params))
            named = result if isinstance(result, Mapping) else {"value": result}
            parts = {name: jnp.asarray(part, float) for name, part in named.items()}
            for name, part in parts.items():
                labels.extend(
                    f"{name}{list(i) or ''}".replace(", ", ",") for i in np.ndindex(part.shape)
                )
            return (jnp.concatenate([part.ravel() for part in parts.values()]),) * 2

        # NumPy refuses an index out of range, which JAX would clamp; but its arrays have no `at`.
        with contextlib.suppress(AttributeError):
            function(self.params)
        with tracing("The function"):
            point = jnp.asarray(layout.values(self.params))
            jacobian, values = jax.jacfwd(flat, has_aux=True)(point)
        root = covariances.propagate(np.asarray(jacobian), self.root.to_numpy())
        return pd.Series(np.asarray(values), labels), root
