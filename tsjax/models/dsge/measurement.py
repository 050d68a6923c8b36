"""From a solution to the systems that its observed series follow."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Literal

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float

from tsjax.errors import ModelError
from tsjax.linalg import solve_lyapunov, solve_riccati
from tsjax.models.dsge.covariance import covariance_factor
from tsjax.models.dsge.equations import Formulas
from tsjax.models.dsge.first_order import FirstOrder, Solver
from tsjax.models.dsge.options import Estimation
from tsjax.models.dsge.scalars import Scalars
from tsjax.models.dsge.second_order import SecondOrderSolution, solve_second_order
from tsjax.models.dsge.solution import DSGESolution
from tsjax.models.dsge.solver_settings import SolverSettings
from tsjax.models.dsge.unit_roots import UnitRoots, without_unit_roots
from tsjax.models.model import StationaryPart
from tsjax.models.parameters import Params
from tsjax.statespace import Initial, NonlinearStateSpace, StateSpace
from tsjax.statespace.conversion import System
from tsjax.statespace.declared_shocks import DeclaredShocks
from tsjax.statespace.forms import with_shocks_as_states
from tsjax.status import Status, StatusCode, all_finite, fill_on_failure, first_failure, require

# The variance of every first state with Dynare's lik_init=2.
_WIDE = 10.0
_FIRST_ORDER_ONLY = (
    "loglinear and observation_trends are for the first order only. Define the observed series by "
    "equations."
)


class Measurement:
    """`typical` are parameters at which the model has the unit roots that it always has."""

    def __init__(
        self,
        solver: Solver,
        observables: Sequence[str],
        options: Estimation,
        trends: Formulas | None,
        typical: Params,
    ) -> None:
        self._solver, self._options, self._trends = solver, options, trends
        self._observables, self._typical = tuple(observables), typical
        self._observed = [solver.specification.variables.index(name) for name in observables]

    @property
    def start(self) -> int | Literal["steady state"] | None:
        """Dynare's `lik_init`, unless the likelihood is conditional."""
        return "steady state" if self._options.conditional_likelihood else self._options.start

    @functools.cached_property
    def unit_roots(self) -> UnitRoots | None:
        return self._unit_roots_at(self._typical)

    def _unit_roots_at(self, params: Params) -> UnitRoots | None:
        settings = SolverSettings.of(self._options)
        return UnitRoots.find(self._solver, Scalars.of(params, np), settings, self._observed)

    def require_lasting_roots(self, estimated: Sequence[str]) -> None:
        """Refuse a parameter that makes a unit root, since the likelihood would fail off it."""
        if (roots := self._diffuse_roots) is None:
            return

        def keeps_them(names: Sequence[str], step: float) -> bool:
            moved = {
                name: self._typical[name] + step * (abs(self._typical[name]) or 1) for name in names
            }
            return roots.are_like(self._unit_roots_at({**self._typical, **moved}))

        for name in () if keeps_them(estimated, -1e-3) else estimated:
            if not (keeps_them([name], -1e-3) or keeps_them([name], 1e-3)):
                raise ModelError(
                    f"'{name}' starts at {self._typical[name]:g}, where it makes a unit root, and "
                    "a diffuse likelihood can't be compared with a stationary one. Start it off "
                    "that value, or fix it."
                    + " The qz_criterium widens the band of unit roots."
                    * (self._options.qz_criterium is not None)
                )

    def smallest_system(self, params: Scalars) -> tuple[System, StatusCode]:
        """For the likelihood. Its state is the lagged variables, then the other observed ones."""
        if self._options.order == 2:
            return self._pruned(params, whole=False)
        first = self._solve(params)
        solution = first.solution
        state = list(dict.fromkeys([*solution.lagged, *self._observed]))
        rows, n_lagged = np.array(state, int), len(solution.lagged)
        ssm = StateSpace(
            transition=jnp.pad(solution.policy[rows], ((0, 0), (0, len(state) - n_lagged))),
            shock_loading=solution._loading[rows],
            design=np.eye(len(state), dtype=solution.policy.dtype)[
                list(map(state.index, self._observed))
            ],
            obs_cov=self._noise(params),
            obs_intercept=solution._centre[np.array(self._observed, int)],
            n_lagged=n_lagged,
        )
        ssm, status = self._started(ssm, first, rows, 0 * solution._centre[rows])
        if self._trends is not None:
            ssm = self._with_clock(ssm)
            ssm = ssm.replace(design=ssm.design.at[:, -1].set(self._slopes(first.params)))
        return ssm, status

    def full_system(self, params: Scalars) -> System:
        """The system whose states are the declared variables in levels, then auxiliary ones.

        As in Dynare, an observed variable includes its trend.
        """
        if self._options.order == 2:
            return fill_on_failure(*self._pruned(params, whole=True), jnp.nan)
        first = self._solve(params)
        ssm, centre = self._in_levels(first.solution, params), first.solution._centre
        ssm, status = self._started(ssm, first, np.arange(len(centre)), centre)
        if self._trends is not None:
            ssm = self._with_clock(ssm)
            ssm = _with_trends_in_state(ssm, self._slopes(first.params) @ ssm.design)
        if self._gives_start:
            ssm = _with_first_shocks(ssm, is_wide=self.start == 2)
        return fill_on_failure(ssm, status, jnp.nan)

    def declared_shocks(self, params: Scalars) -> DeclaredShocks | None:
        """For `full_system`, whose own shocks are made orthogonal in their declared order."""
        shocks, pairs = self._solver.specification.shocks, self._solver.specification.pairs
        in_state = bool(shocks) and self._options.order == 1 and self._gives_start
        if not in_state and not any(pair.first in shocks for pair in pairs):
            return None
        solution = self._solve(params).solution
        factor = solution.shock_factor
        stds = jnp.linalg.norm(factor, axis=1, keepdims=True)
        mixing = jnp.where(stds > 0, factor / jnp.where(stds > 0, stds, 1), np.eye(len(shocks)))
        if self._options.order == 2:
            return DeclaredShocks(mixing, None, in_state)
        added = (self._trends is not None) + in_state * len(shocks)
        loading = jnp.pad(solution.impact * stds.T, ((0, added), (0, 0)))
        return DeclaredShocks(mixing, loading, in_state)

    def stationary_part(self, params: Scalars) -> StationaryPart:
        """Without its unit roots, the model still gives the variables that they don't move."""
        solution, exists = without_unit_roots(self._solve(params).solution, self.unit_roots)
        has_trend = np.isin(self._observables, self._trends.names if self._trends else ())
        series = exists[np.array(self._observed, int)] & ~has_trend
        return StationaryPart(self._in_levels(solution, params), exists, series)

    def observing(self, solution: SecondOrderSolution, params: Scalars) -> SecondOrderSolution:
        """The solution, knowing what is observed of it."""
        if not self._observed:
            return solution
        refusal = _FIRST_ORDER_ONLY if self._options.loglinear or self._trends else ""
        return dataclasses.replace(
            solution, obs_cov=self._noise(params), observed=tuple(self._observed), _refusal=refusal
        )

    def _pruned(self, params: Scalars, whole: bool) -> tuple[NonlinearStateSpace, StatusCode]:
        solution = self.observing(solve_second_order(self._solver, self._solve(params)), params)
        needed = list(dict.fromkeys([*solution.first_order.lagged, *self._observed]))
        ssm = solution._system(range(len(solution.risk)) if whole else needed)
        is_stationary = require(all_finite(ssm.initial), Status.NONSTATIONARY)
        return ssm, first_failure(solution.status, is_stationary)

    def _solve(self, params: Scalars) -> FirstOrder:
        return self._solver.solve(params, SolverSettings.of(self._options))

    def _noise(self, params: Scalars) -> Float[Array, "series *series"]:
        """The variances of the measurement errors, or their covariance if some are correlated."""
        pairs = [x for x in self._solver.specification.pairs if x.first in self._observables]
        factor, status = covariance_factor(self._observables, pairs, params)
        if not pairs:
            return jnp.diagonal(factor) ** 2
        return jnp.where(
            status == Status.OK, factor @ factor.T, -jnp.eye(len(factor), dtype=factor.dtype)
        )

    def _in_levels(self, solution: DSGESolution, params: Scalars) -> StateSpace:
        ssm = solution.state_space()
        design = ssm.design[np.array(self._observed, int)]
        return ssm.replace(design=design, obs_intercept=None, obs_cov=self._noise(params))

    @property
    def _diffuse_roots(self) -> UnitRoots | None:
        return self.unit_roots if self.start in (None, 3) else None

    @property
    def _gives_start(self) -> bool:
        """Whether the first state's moments are spelt out, rather than left stationary."""
        is_usual = self.start in (None, 1, 3) and self._diffuse_roots is None
        return not is_usual or self._trends is not None

    def _started(
        self, ssm: StateSpace, first: FirstOrder, rows: np.ndarray, mean: Float[Array, " state"]
    ) -> tuple[StateSpace, StatusCode]:
        """With its start. The states are these `rows` of x, around `mean`."""
        solution, kind, roots = first.solution, self.start, self._diffuse_roots
        if not self._gives_start:
            return ssm, solution.status

        directions, status = jnp.zeros((len(rows), 0), mean.dtype), jnp.int32(Status.OK)
        noise = ssm.shock_loading @ ssm.shock_loading.T
        if kind == "steady state":
            cov = noise
        elif kind == 2:
            cov = _WIDE * jnp.eye(len(rows), dtype=mean.dtype)
        elif kind == 4:
            cov, status = solve_riccati(ssm.transition, ssm.design, noise, ssm.obs_cov)
        else:
            lagged = np.array(solution.lagged, int)
            stable = jnp.eye(len(lagged), dtype=mean.dtype)
            if roots is not None:
                basis, status = roots.basis(solution.policy)
                directions = solution.policy[rows] @ roots.revealed(solution.policy, basis)
                stable -= basis @ basis.T
            onward, loading = solution.policy @ stable, stable @ solution._loading[lagged]
            before, settled = solve_lyapunov(stable @ onward[lagged], loading @ loading.T)
            cov, status = (
                onward[rows] @ before @ onward[rows].T + noise,
                first_failure(status, settled),
            )
        ssm = ssm.replace(initial=Initial.diffuse_along(directions, mean=mean, cov=cov))
        return ssm, first_failure(solution.status, status)

    def _slopes(self, params: Scalars) -> Float[Array, " series"]:
        assert self._trends is not None
        chosen = np.array(self._observables)[:, None] == np.array(self._trends.names)
        return chosen @ self._trends(params)

    def _with_clock(self, ssm: StateSpace) -> StateSpace:
        """One more state counts the rows of the data file, as Dynare's trends do."""
        options, start, dtype = self._options, ssm.initial, ssm.transition.dtype
        first: float = options.first_obs
        if options.prefilter:  # Demeaned data have a demeaned trend.
            if (periods := options.nobs or self._solver.specification.sample_periods) is None:
                raise ModelError(
                    "With observation_trends and prefilter, the system depends on the sample's "
                    "length. Give nobs, or use the `model` of a result such as ts.evaluate's."
                )
            first = (1 - periods) / 2
        assert start.mean is not None
        assert start.cov is not None
        return ssm.replace(
            transition=block_diag(ssm.transition, jnp.ones((1, 1), dtype)),
            shock_loading=jnp.pad(ssm.shock_loading, ((0, 1), (0, 0))),
            design=jnp.pad(ssm.design, ((0, 0), (0, 1))),
            state_intercept=jnp.pad(ssm.state_intercept, (0, 1), constant_values=1),
            initial=Initial.diffuse_along(
                jnp.pad(jnp.asarray(start.free(ssm.n_states), dtype), ((0, 1), (0, 0))),
                mean=jnp.pad(start.mean, (0, 1), constant_values=first),
                cov=jnp.pad(start.cov, (0, 1)),
            ),
            n_lagged=None,
        )


def _with_trends_in_state(ssm: StateSpace, slopes: Float[Array, " state"]) -> StateSpace:
    """The system of x + slopes * clock, where the clock is the last state."""
    start, unit = ssm.initial, jnp.eye(ssm.n_states, dtype=slopes.dtype)
    assert start.mean is not None
    trends = jnp.outer(slopes, unit[-1])
    return ssm.replace(
        transition=(unit + trends) @ ssm.transition @ (unit - trends),
        state_intercept=ssm.state_intercept + slopes,
        initial=dataclasses.replace(start, mean=start.mean + slopes * start.mean[-1]),
    )


def _with_first_shocks(ssm: StateSpace, is_wide: bool) -> StateSpace:
    """The state ends with e[t], and the first state covaries with e[0] as any later one would."""
    longer, loading = with_shocks_as_states(ssm), ssm.shock_loading
    own = jnp.eye(ssm.n_shocks, dtype=loading.dtype)
    if is_wide:  # That variance may be less than the shocks' own, and the whole must be valid.
        own += loading.T @ loading / _WIDE
    assert ssm.initial.cov is not None
    cov = jnp.block([[ssm.initial.cov, loading], [loading.T, own]])
    return longer.replace(initial=dataclasses.replace(longer.initial, cov=cov))
