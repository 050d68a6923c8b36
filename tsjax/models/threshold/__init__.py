"""Models whose regime is set by an observed variable crossing a threshold."""

from tsjax.models.threshold.autoregression import ThresholdAR
from tsjax.models.threshold.error_correction import ThresholdVECM
from tsjax.models.threshold.model import Threshold

__all__ = ["Threshold", "ThresholdAR", "ThresholdVECM"]
