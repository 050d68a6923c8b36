"""Systems in which the data leave only finitely many states possible, so that filters are exact."""

import abc
import copy
from typing import Any, NamedTuple, Self

from jaxtyping import Array, Bool, Float, Int

from tsjax.statespace.process import Observation, Period, Process, State
from tsjax.status import StatusCode

ByHistory = Float[Array, "time history"]


class Branches(NamedTuple):
    """Each period under each history of the latest regimes, numbered with the newest leading.

    Attributes:
        mean, variance, log_density: Of the series, given its past. The density is zero in a gap,
            and in the first periods, which are `given`.
        states, shocks: Once the period's value is seen. In a gap the shock is zero.
    """

    log_transition: Float[Array, "#time regime regime"]
    mean: ByHistory
    variance: ByHistory
    log_density: ByHistory
    states: Float[Array, "time history whole"]
    shocks: ByHistory
    given: Bool[Array, " time"]
    status: StatusCode


class Outlook(NamedTuple):
    """Moments of the coming periods; NaN for any that has no closed form."""

    mean: Float[Array, "horizon series"]
    cov: Float[Array, "horizon series series"]
    state_mean: Float[Array, "horizon state"]
    state_cov: Float[Array, "horizon state state"]


class Enumerable(Process):
    """It has one series and one shock. In its state, the series follows the reported entries."""

    @abc.abstractmethod
    def branches(self, y: Float[Array, " time"], length: Period) -> Branches:
        """Only the first `length` periods are the sample. Any others are padding, and missing."""

    @abc.abstractmethod
    def outlook(
        self,
        probabilities: Float[Array, " history"],
        states: Float[Array, "history whole"],
        periods: Int[Array, " horizon"],
    ) -> Outlook:
        """From the distribution of the state in the period before `periods`."""

    def with_periods(self, periods: int) -> Self:
        """Cut short, or with its last period repeated, if anything varies. On the host only."""
        if self.n_periods is None:
            return self
        other = copy.copy(self)
        vars(other).update(self._lengthened(periods), sizes=self.sizes._replace(periods=periods))
        return other

    @abc.abstractmethod
    def _lengthened(self, periods: int) -> dict[str, Any]:
        """The fields that vary over time, with so many periods. They may have a leading axis."""

    def expected(self, state: State, period: Period) -> Observation:
        return state[self.n_states, None]
