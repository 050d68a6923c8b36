"""`load`: a saved result, as it was."""

import os
from pathlib import Path
from typing import Any

from tsjax.api.dynamics import Dynamics
from tsjax.api.evaluation import Evaluation
from tsjax.api.experiments import MonteCarlo
from tsjax.api.fit_result import Fit
from tsjax.api.inputs import require_model
from tsjax.api.least_squares import VARFit
from tsjax.api.local_rank import Identifiability
from tsjax.api.mode import PosteriorMode
from tsjax.api.moment_result import MomentFit
from tsjax.api.posterior import Posterior
from tsjax.api.predictive import PredictiveCheck
from tsjax.api.replications import Fits
from tsjax.api.resampling import Bootstrap
from tsjax.api.selection import Selection
from tsjax.api.structural import Structural
from tsjax.api.threshold import ThresholdFit
from tsjax.models import Model
from tsjax.precision import in_float64
from tsjax.report import saved
from tsjax.report.bands import Bands
from tsjax.report.spectrum import Spectrum
from tsjax.report.summary import Summary

RESULTS: tuple[type, ...] = (
    *(Bands, Bootstrap, Dynamics, Evaluation, Fit, Fits, Identifiability, MomentFit, MonteCarlo),
    *(Posterior, PosteriorMode, PredictiveCheck, Selection, Spectrum, Structural, Summary),
    *(ThresholdFit, VARFit),
)


@in_float64
def load(path: str | os.PathLike[str], *, model: Model | None = None) -> Any:
    """Open what a result's `save` wrote. Nothing in the file is executed.

    The file holds the data, and any model from a family or a model file.

    Args:
        model: For a model with Python code of your own, which no file holds. The estimates, draws
            and tables open without it; forecasts and the like need it. It must give the saved
            likelihood and prior.
    """
    if model is not None:
        require_model(model)
    return saved.read_result(Path(path), {kind.__name__: kind for kind in RESULTS}, model)
