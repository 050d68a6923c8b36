"""`solve`: a DSGE model's steady state, rules, responses and moments, with names and no data."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from tsjax.api.figures import Names, responses_figure
from tsjax.api.implied import Band, Implied
from tsjax.api.labelled import labelled
from tsjax.errors import ModelError, require_count, require_seed, warn
from tsjax.models import DSGE, DSGESolution, SecondOrderSolution
from tsjax.models.calls import finite_values
from tsjax.models.dsge import dust
from tsjax.models.dsge.diagnosis import explain_failure, neglected_drift
from tsjax.models.dsge.pruned_moments import added_autocovariances, pruned_mean
from tsjax.models.dsge.scalars import Scalars
from tsjax.models.dsge.solver_settings import SolverSettings
from tsjax.models.dsge.unit_roots import Basis, wandering_directions, without_directions
from tsjax.models.model import StationaryPart
from tsjax.models.parameters import Params, Values
from tsjax.programs import random_key, run_once
from tsjax.programs.padding import padded_periods
from tsjax.report import plots
from tsjax.report.bands import Sampled
from tsjax.report.result import Result
from tsjax.report.spectrum import Spectrum
from tsjax.report.tables import correlation_table, moments_table, second_order_table, solution_table
from tsjax.statespace.cycles import Filter
from tsjax.statespace.simulation import propagate
from tsjax.status import Status

_FROM_THE_FILE: Any = object()


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Dynamics(Result):
    """A solved model. Horizons, lags and filters default to those of its `stoch_simul`.

    At second order the means, responses and simulations are those of the pruned solution. As in
    Dynare, so are the variances and correlations if `stoch_simul` has `pruning`, and otherwise they
    are of the first order. Shares of variance always are.

    Attributes:
        solution: The arrays of `model.solve`, with exact zeros where those hold only rounding.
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
    def impulse_responses(
        self, horizon: int | None = None, *, unit: bool = False, relative: bool | None = None
    ) -> pd.DataFrame:
        """A column for each variable and shock, and a row for each horizon from zero.

        The impulse is one standard deviation, which also moves the correlated shocks that are
        declared later.

        Args:
            unit: One unit of each shock alone instead.
            relative: As with Dynare's `relative_irf`, scale that impulse so that the shock itself
                moves by 100, or by 0.01 at second order. A file that asks for it gets a notice
                unless this is given.
        """
        if unit and relative:
            raise ModelError("unit and relative are different impulses. Choose one.")
        if self.model.stoch_simul.relative_irf and relative is None and not unit:
            warn(
                "These are responses to one standard deviation, although the model file has "
                "relative_irf. Pass relative=True to follow it, or relative=False."
            )
        horizon = max(self.model.stoch_simul.irf - 1, 0) if horizon is None else horizon
        require_count("horizon", horizon, least=0)
        first = dust.with_arrays(self._first, shock_factor=self._impulses(unit, bool(relative)))
        if isinstance(self.solution, DSGESolution):
            values = dust.responses(first, horizon)[:, : len(self.model.variables)]
        else:
            second = dataclasses.replace(self.solution, first_order=first)
            values = run_once(SecondOrderSolution.impulse_responses, second, horizon=horizon)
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
        autocovariances = self._autocovariances(lags, *self._filters(hp_filter, bandpass_filter))
        return moments_table(self._mean(), autocovariances, list(self.model.variables))

    @labelled
    def correlations(
        self, *, hp_filter: float | None = _FROM_THE_FILE, bandpass_filter: Band = _FROM_THE_FILE
    ) -> pd.DataFrame:
        (cov,) = self._autocovariances(0, *self._filters(hp_filter, bandpass_filter))
        return correlation_table(cov, list(self.model.variables))

    @labelled
    def variance_decomposition(
        self, *, hp_filter: float | None = _FROM_THE_FILE, bandpass_filter: Band = _FROM_THE_FILE
    ) -> pd.DataFrame:
        """Each shock's share in the stationary variance of each variable."""
        table = self._implied.variance_decomposition(*self._filters(hp_filter, bandpass_filter))
        return table.iloc[:, :-1] * _kept_shares(dust.moved_by(self._first)) + 0.0

    @labelled
    def forecast_error_decomposition(self, horizon: int = 20) -> pd.DataFrame:
        """Each shock's share in the error of a forecast from a known state; a row a horizon."""
        table = self._implied.forecast_error_decomposition(horizon)
        table = table.loc[:, table.columns.get_level_values("shock").isin(self.model.shocks)]
        responses = dust.responses(self._first, horizon - 1)[:, : len(self.model.variables)]
        return table * _kept_shares(np.logical_or.accumulate(responses != 0)).reshape(horizon, -1)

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
        self,
        horizon: int | None = None,
        *,
        variables: Names = None,
        shocks: Names = None,
        relative: bool | None = None,
    ) -> "plots.Figure":
        """Those of `impulse_responses`: by default of the variables that `stoch_simul` lists."""
        model, table = self.model, self.impulse_responses(horizon, relative=relative)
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
    def _wandering(self) -> Basis:
        limit = SolverSettings.of(self.model.stoch_simul).stationary_below
        return wandering_directions(self._first, limit)

    @functools.cached_property
    def _implied(self) -> Implied:
        model, first = self.model, self._first
        stationary = functools.cache(lambda: run_once(_stationary_part, first, self._wandering))
        system = functools.cache(lambda: run_once(DSGESolution.state_space, first))
        return Implied(system, stationary, True, list(model.variables), list(model.shocks))

    def _impulses(self, unit: bool, relative: bool) -> Float[np.ndarray, "shock shock"]:
        """Each column holds the shocks of one experiment."""
        factor = np.asarray(self._first.shock_factor)
        if not relative:
            return np.eye(len(factor)) if unit else factor
        # A shock that is switched off, or that earlier ones determine, moves alone.
        columns = np.where(np.diag(factor) > 0, factor, np.eye(len(factor)))
        is_linear = self.order == 1 or self.model._solver.specification.equations.is_linear
        return columns / np.diag(columns) * (100 if is_linear else 0.01)

    def _mean(self) -> Float[np.ndarray, " variable"]:
        levels = np.asarray(self.solution.steady_state)
        if isinstance(self.solution, SecondOrderSolution):
            mean = run_once(pruned_mean, self.solution, self._wandering)
            return np.where(
                np.isnan(mean) | dust.has_second_order_part(self.solution), mean, levels
            )
        if self.solution.loglinear:  # A level of one, but for its last digits, has logarithm zero.
            levels = np.log(np.where(np.abs(levels - 1) < 1e-14, 1, levels))
        return np.where(self._implied.stationary().series, levels, np.nan)

    def _autocovariances(
        self, lags: int, hp_filter: float | None, band: Band
    ) -> Float[np.ndarray, "lags+1 variable variable"]:
        is_moved = dust.moved_by(self._first)
        values = (
            self._implied.autocovariances(lags, hp_filter, band) * (is_moved @ is_moved.T) + 0.0
        )
        if self.order == 1 or not self.model.stoch_simul.pruning:
            return values
        options = {"lags": lags, "kind": Filter.of(hp_filter, band)}
        return values + run_once(added_autocovariances, self.solution, self._wandering, **options)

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
    solution, solver = model._solve_once(values, order), model._solver
    first = solution if order == 1 else solution.first_order
    if solution.status:
        numbers = Scalars.of(finite_values(model, values), np)
        if status := Status(int(first.status)):
            raise ModelError(explain_failure(status, solver, numbers, SolverSettings.of(options)))
        raise ModelError(f"The second derivatives fail. {Status(int(solution.status)).advice}")
    numbers = Scalars.of(values, np)
    if doubt := neglected_drift(solver, numbers, first):
        warn(doubt)
    return Dynamics(model, values, order, dust.without_dust(solver, numbers, solution))


def _kept_shares(is_moved: Bool[np.ndarray, "*variable shock"]) -> np.ndarray:
    """One for a shock that moves a variable, else zero; NaN if there is no variance to share."""
    return np.where(is_moved.any(axis=-1, keepdims=True), is_moved, np.nan)


def _stationary_part(solution: DSGESolution, wandering: Basis) -> StationaryPart:
    solution, exists = without_directions(solution, wandering)
    return StationaryPart(solution.state_space(), exists, exists[: len(solution.steady_state)])


def _simulate(
    solution: DSGESolution | SecondOrderSolution, key: PRNGKeyArray, periods: int
) -> Float[Array, "time variable"]:
    shocks = jax.random.normal(key, (periods, len(solution.shock_cov)))
    if isinstance(solution, SecondOrderSolution):
        return solution.simulate(shocks)
    first = solution._centre + solution._loading @ shocks[0]
    return propagate(solution.state_space(), first, shocks)[:, : len(solution.steady_state)]
