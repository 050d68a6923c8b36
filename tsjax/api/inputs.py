"""What every estimator does first."""

from typing import Any

import pandas as pd

from tsjax.data.observations import observations
from tsjax.errors import ModelError
from tsjax.models import Model


def prepare(model: Model, data: Any) -> pd.DataFrame:
    """The model's series, checked and in its order."""
    if not isinstance(model, Model):
        raise ModelError(
            f"Expected a model, not {type(model).__name__}. Make one with ts.DSGE.from_mod(path) "
            "or ts.Model(build, params)."
        )
    return observations(data, model.observables)
