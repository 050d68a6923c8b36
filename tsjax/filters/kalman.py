"""The standard Kalman filter."""

from collections.abc import Callable
from typing import NamedTuple

from jaxtyping import Array, Float

from tsjax.filters.innovations import Innovations, appraise
from tsjax.filters.problem import Means, Period, Problem
from tsjax.linalg.factors import Square
from tsjax.linalg.matrices import deviations
from tsjax.linalg.riccati import RiccatiStep


class Prediction(NamedTuple):
    """The state before its period's data are seen."""

    means: Means
    cov: Square
    factor: Square | None = None  # of `cov`, if the filter works on factors


class History(NamedTuple):
    """A filter's whole run. Compilation drops the parts that nothing reads."""

    innovations: Innovations
    predictions: Prediction  # for each period
    steps: RiccatiStep  # for each period
    last: Prediction  # for the period after the data


Step = Callable[[Period, Prediction], tuple[RiccatiStep, Square | None]]


def covariance_step(period: Period, prediction: Prediction) -> tuple[RiccatiStep, None]:
    return period.observed().step(prediction.cov), None


def advance(
    period: Period, prediction: Prediction, take_step: Step = covariance_step
) -> tuple[Prediction, RiccatiStep, Float[Array, "series column"]]:
    """Observe one period and predict the next; also return the step and the whitened errors."""
    step, factor = take_step(period, prediction)
    innovation = step.whitener @ period.errors(prediction.means)
    means = period.predict(prediction.means) + step.gain @ innovation
    return Prediction(means, step.next_cov, factor), step, innovation


def kalman(problem: Problem, take_step: Step = covariance_step) -> History:
    def one_period(prediction: Prediction, period: Period) -> tuple[Prediction, tuple]:
        following, step, innovation = advance(period, prediction, take_step)
        # The deviations are taken here, so that a likelihood needn't store the covariances.
        return following, (prediction, step, innovation, deviations(prediction.cov))

    first = Prediction(problem.initial_means, problem.initial_cov, problem.initial_factor)
    last, (predictions, steps, values, state_stds) = problem.scan(one_period, first)
    innovations = appraise(problem, values, steps.innovation_std, state_stds, last.factor is None)
    return History(innovations, predictions, steps, last)
