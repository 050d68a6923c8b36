"""`solve`: a DSGE model's steady state, rules, responses and moments, with names and no data."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, PRNGKeyArray

from tsjax.api.figures import Names, responses_figure
from tsjax.api.implied import Band, Implied
from tsjax.api.labelled import labelled
from tsjax.errors import ModelError, require_count, require_seed
from tsjax.models import DSGE, DSGESolution, SecondOrderSolution
from tsjax.models.dsge.scalars import Scalars
from tsjax.models.dsge.unit_roots import UnitRoots, is_clearly_stationary, without_unit_roots
from tsjax.models.model import StationaryPart
from tsjax.models.parameters import Params, Values
from tsjax.programs import random_key, run_once
from tsjax.programs.padding import padded_periods
from tsjax.report import plots
from tsjax.report.bands import Sampled
from tsjax.report.result import Result
from tsjax.report.spectrum import Spectrum
from tsjax.report.tables import second_order_table, solution_table
from tsjax.statespace.simulation import propagate
from tsjax.status import Status

_FROM_THE_FILE: Any = object()


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Dynamics(Result):
    """A solved model. Horizons, lags and filters default to those of its `stoch_simul`.

    At second order the means, responses and simulations are those of the pruned solution. As in
    Dynare without pruning, variances and their shares are of the first order.

    Attributes:
        solution: The arrays, as `model.solve` gives them.
    """

    model: DSGE
    params: Values
    order: int
    solution: DSGESolution | SecondOrderSolution

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"rules": self.rules()}

    @property
    def steady_state(self) -> pd.Series:
        return pd.Series(self.solution.steady_state, self._rules.index)

    def rules(self) -> pd.DataFrame:
        """A row a variable: its steady state, and its coefficient on each unit shock and each lag.

        At second order, then the constant that risk adds, and the coefficient on each product.
        """
        return self._rules.copy()

    @labelled
    def impulse_responses(self, horizon: int | None = None, *, unit: bool = False) -> pd.DataFrame:
        """To one standard deviation, or to one unit: a column for each variable and shock."""
        horizon = max(self.model.stoch_simul.irf - 1, 0) if horizon is None else horizon
        require_count("horizon", horizon, least=0)
        respond = type(self.solution).impulse_responses
        values = run_once(respond, self.solution, horizon=horizon, unit=bool(unit))
        return self._implied.by_horizon(values, 0, self.model.shocks)

    @labelled
    def moments(
        self,
        lags: int | None = None,
        *,
        hp_filter: float | None = _FROM_THE_FILE,
        bandpass_filter: Band = _FROM_THE_FILE,
    ) -> pd.DataFrame:
        """As `Evaluation.moments`. `hp_filter=None` turns off any filter of the file's."""
        lags = self.model.stoch_simul.ar if lags is None else lags
        table = self._implied.moments(lags, *self._filters(hp_filter, bandpass_filter))
        if isinstance(self.solution, SecondOrderSolution):
            table["mean"] = run_once(SecondOrderSolution.mean, self.solution)
        return table

    @labelled
    def correlations(
        self, *, hp_filter: float | None = _FROM_THE_FILE, bandpass_filter: Band = _FROM_THE_FILE
    ) -> pd.DataFrame:
        return self._implied.correlations(*self._filters(hp_filter, bandpass_filter))

    @labelled
    def variance_decomposition(
        self, *, hp_filter: float | None = _FROM_THE_FILE, bandpass_filter: Band = _FROM_THE_FILE
    ) -> pd.DataFrame:
        """Each shock's share in the stationary variance of each variable."""
        table = self._implied.variance_decomposition(*self._filters(hp_filter, bandpass_filter))
        return table.iloc[:, :-1]

    @labelled
    def forecast_error_decomposition(self, horizon: int = 20) -> pd.DataFrame:
        """Each shock's share in the error of a forecast from a known state; a row a horizon."""
        table = self._implied.forecast_error_decomposition(horizon)
        return table.loc[:, table.columns.get_level_values("shock").isin(self.model.shocks)]

    @labelled
    def spectrum(self, frequencies: Any = None) -> Spectrum:
        """As `Evaluation.spectrum`, of the first-order solution."""
        return self._implied.spectrum(frequencies)

    @labelled
    def simulate(self, periods: int, *, seed: int = 0) -> pd.DataFrame:
        """A path of every variable, from the steady state."""
        require_count("periods", periods, least=1)
        require_seed(seed)
        path = run_once(_simulate, self.solution, random_key(seed), periods=padded_periods(periods))
        return pd.DataFrame(path[:periods], columns=list(self.model.variables))

    def plot_impulse_responses(
        self, horizon: int | None = None, *, variables: Names = None, shocks: Names = None
    ) -> "plots.Figure":
        """To one standard deviation: by default of the variables that `stoch_simul` lists."""
        model, table = self.model, self.impulse_responses(horizon)
        values = table.to_numpy().reshape(len(table), len(model.variables), -1)
        chosen = model.stoch_simul.variables if variables is None else variables
        return responses_figure(
            Sampled(values, None), model.variables, model.shocks, chosen, shocks
        )

    def _kept(self) -> list[str]:
        return ["_rules"]

    def _take_witness(self) -> np.ndarray:
        rules = solve(self.model, self.params, order=self.order).rules().to_numpy().ravel()
        return np.array([rules, 0 * rules])

    @functools.cached_property
    def _rules(self) -> pd.DataFrame:
        table = solution_table(self.model, self._first)
        if isinstance(self.solution, DSGESolution):
            return table
        return pd.concat([table, second_order_table(self.model, self.solution)], axis=1)

    @property
    def _first(self) -> DSGESolution:
        solution = self.solution
        return solution if isinstance(solution, DSGESolution) else solution.first_order

    @functools.cached_property
    def _implied(self) -> Implied:
        model, first = self.model, self._first

        @functools.cache
        def stationary() -> StationaryPart:
            roots, params = None, Scalars.of(self.params, np)
            if not is_clearly_stationary(first):  # The QZ takes SciPy, which is slow to import.
                roots = UnitRoots.find(model._solver, params, first.loglinear, ())
            return run_once(_stationary_part, first, roots)

        system = functools.cache(lambda: run_once(DSGESolution.state_space, first))
        return Implied(system, stationary, True, list(model.variables), list(model.shocks))

    def _filters(self, hp_filter: Any, band: Any) -> tuple[float | None, Band]:
        options = self.model.stoch_simul
        if hp_filter is not _FROM_THE_FILE or band is not _FROM_THE_FILE:
            return tuple(None if x is _FROM_THE_FILE else x for x in (hp_filter, band))  # type: ignore[return-value]
        if options.one_sided_hp_filter:
            message = "one_sided_hp_filter is not supported. Use hp_filter, or filter a simulation."
            raise ModelError(options.complaint("one_sided_hp_filter", message))
        return options.hp_filter, options.bandpass_filter


@labelled
def solve(model: DSGE, params: Params | None = None, *, order: int | None = None) -> Dynamics:
    """Solve a DSGE model, or raise the reason that it has no solution.

    Args:
        params: Names left out keep their values in `model.params`.
        order: 1 or 2. By default that of the file's `stoch_simul`, which in Dynare is 2 unless it
            says otherwise or the model is linear; without that command, 1.
    """
    if not isinstance(model, DSGE):
        raise ModelError(
            f"Expected a DSGE model, not {type(model).__name__}. Use ts.DSGE.from_mod(path)."
        )
    values, options = (
        model._parameters.assign(model.params, {} if params is None else params),
        model.stoch_simul,
    )
    if order is None:
        order = 1 if model._solver.specification.equations.is_linear else options.order
        if order > 2:
            raise ModelError(
                options.complaint(
                    "order", f"order={order} is not supported. Ask for order 1 or 2 (--order)."
                )
            )
    solution = model._solve_once(values, order)
    if solution.status:
        model.check(values)
        raise ModelError(f"The second derivatives fail. {Status(int(solution.status)).advice}")
    return Dynamics(model, values, order, solution)


def _stationary_part(solution: DSGESolution, roots: UnitRoots | None) -> StationaryPart:
    solution, exists = without_unit_roots(solution, roots)
    return StationaryPart(solution.state_space(), exists, exists[: len(solution.steady_state)])


def _simulate(
    solution: DSGESolution | SecondOrderSolution, key: PRNGKeyArray, periods: int
) -> Float[Array, "time variable"]:
    shocks = jax.random.normal(key, (periods, len(solution.shock_cov)))
    if isinstance(solution, SecondOrderSolution):
        return solution.simulate(shocks)
    first = solution._centre + solution._loading @ shocks[0]
    return propagate(solution.state_space(), first, shocks)[:, : len(solution.steady_state)]
