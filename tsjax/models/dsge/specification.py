"""What a DSGE model means, whatever language it was written in."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Literal, NamedTuple

from tsjax.errors import ModelError
from tsjax.models.constraints import Interval
from tsjax.models.dsge.equations import Equations, Formulas
from tsjax.models.dsge.options import Estimation, StochSimul
from tsjax.models.priors import Prior


class Pair(NamedTuple):
    """The correlation or the covariance of two shocks, or of two measurement errors."""

    kind: Literal["corr", "cov"]
    first: str
    second: str

    @property
    def name(self) -> str:
        return "_".join(self)


class SteadyStatePlan(NamedTuple):
    """How to find the steady state.

    Attributes:
        equations: Those that it solves, which are usually the model's own.
        guess: Values of variables, and the levels of shocks. The rest are zero.
        formulas: Values of variables in place of the guess, and of parameters.
        is_exact: Whether those values are the steady state, and not where a search begins.
        is_checked: Whether exact values must solve the equations.
    """

    equations: Equations
    guess: Mapping[str, float]
    formulas: Formulas | None = None
    is_exact: bool = False
    is_checked: bool = True


@dataclasses.dataclass(frozen=True)
class Specification:
    """Names in declared order, and equations in the variables, the auxiliary ones and the shocks.

    `params` holds the standard deviation of every shock, and of every observable that has
    measurement error, under the name that `stderr_name` gives; and the value of each pair.

    Attributes:
        trends: The slopes of linear trends in some observables.
        refusal: Why the model can't be taken to data, although it can be solved.
        sample_periods: The length of the sample over which `prefilter` demeans the trends, if
            `nobs` doesn't give it.
    """

    variables: tuple[str, ...]
    auxiliary: tuple[str, ...]
    shocks: tuple[str, ...]
    observables: tuple[str, ...]
    equations: Equations
    steady_state: SteadyStatePlan
    params: dict[str, float]
    pairs: tuple[Pair, ...]
    priors: dict[str, Prior]
    constraints: dict[str, Interval]
    start: dict[str, float]
    stoch_simul: StochSimul
    estimation: Estimation
    trends: Formulas | None = None
    refusal: ModelError | None = None
    sample_periods: int | None = None

    @property
    def unknowns(self) -> tuple[str, ...]:
        return self.variables + self.auxiliary

    def without_numbers(self) -> "Specification":
        """The same for every calibration, prior and start, and wherever the file may lie."""
        plan, unknown = self.steady_state, dict.fromkeys(self.params, math.nan)
        levels = {name: x for name, x in plan.guess.items() if plan.is_exact or name in self.shocks}
        return dataclasses.replace(
            self,
            steady_state=plan._replace(guess=levels),
            params=unknown,
            priors={},
            constraints={},
            start={},
            stoch_simul=StochSimul(loglinear=self.stoch_simul.loglinear),
            estimation=dataclasses.replace(self.estimation, datafile=None, places={}),
        )


def stderr_name(shock_or_observable: str) -> str:
    return f"stderr_{shock_or_observable}"
