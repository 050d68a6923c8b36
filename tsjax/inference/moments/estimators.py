"""GMM and simulated moments as objects that hold their options, and estimate when called."""

import abc
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import chi2
from jaxtyping import Array, Float, PRNGKeyArray

from tsjax.errors import ModelError, require_choice, require_count, require_seed
from tsjax.inference.covariances import long_run_sum, newey_west_lags
from tsjax.inference.implications import replicate
from tsjax.inference.moments.solver import Conditions, Frame, Gaps, Weighting, solve
from tsjax.inference.starting import estimated_entries, starting_point
from tsjax.linalg.factors import Square
from tsjax.models import Estimate, Model
from tsjax.models.columns import match_columns
from tsjax.models.model import Constraint
from tsjax.models.parameters import Params, Values, entry_labels
from tsjax.models.threshold import Threshold
from tsjax.models.vector import VectorModel
from tsjax.statespace.functions import tracing
from tsjax.status import Status, fill_on_failure

Terms = Float[Array, "time moment"]

MOST_MOMENTS = 2000
_DRAWS_AT_ONCE = 100


class Problem(NamedTuple):
    """`observed` is the data's side of the gaps, if they have two sides."""

    conditions: Conditions
    labels: list[str]
    observed: Gaps | None = None
    may_step: bool = True  # whether a user's function or a simulation is part of them


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    """What every estimator by moments takes; see `ts.gmm`."""

    weighting: Weighting = "two_step"
    weight: Any = None
    fixed: Params | None = None
    max_evaluations: int = 2000

    def __post_init__(self) -> None:
        require_choice("weighting", self.weighting, get_args(Weighting))
        require_count("max_evaluations", self.max_evaluations, least=1)

    def frame(self, model: Model, start: Params | None, guess: Values) -> Frame:
        return Frame(*starting_point(model, self.fixed, start, guess))

    def checked(self, problem: Problem, frame: Frame) -> Conditions:
        """With any weights of the user's."""
        count, size = len(problem.labels), len(frame.origin)
        if not size <= count <= MOST_MOMENTS:
            fix = "Add moments, or fix parameters" if count < size else f"Keep to {MOST_MOMENTS:,}"
            kind = "fewer moments than parameters" if count < size else "too many moments"
            raise ModelError(f"There are {kind}: {count} for {size}. {fix}.")
        if self.weight is None:
            return problem.conditions
        weight = np.asarray(self.weight, float)
        weight = np.diag(weight) if weight.ndim == 1 else weight
        if weight.shape != (count, count):
            raise ModelError(f"weight must be for {count} moments, but has shape {weight.shape}.")
        scale = np.sqrt(np.outer(*[np.abs(np.diag(weight))] * 2))
        is_usable = (
            np.isfinite(weight).all()
            and scale.all()
            and np.allclose(weight / scale, weight.T / scale)
        )
        if not is_usable or np.linalg.eigvalsh(weight / scale)[0] < 1e-14:
            raise ModelError(
                "The weight matrix is singular, or not symmetric and positive definite."
            )
        return problem.conditions._replace(first_root=jnp.asarray(np.linalg.cholesky(weight).T))


class Estimator(Options, abc.ABC):
    def __call__(self, data: Any) -> Estimate:
        """Pure. With more moments than parameters, `params` also holds the J-test."""
        frame = self.start_frame({})
        solution = solve(
            frame,
            self.checked(self.problem(frame, data), frame),
            self.weighting,
            self.max_evaluations,
        )
        errors, places = jnp.sqrt(jnp.diagonal(solution.cov())), frame.layout.positions
        params = {name: frame.params(solution.values)[name] for name in places}
        if df := len(solution.gaps) - len(errors):
            statistic = solution.j_statistic(self.weighting)
            params |= {"j_statistic": statistic, "j_p_value": chi2.sf(statistic, df)}
        spread = {name: jnp.where(x >= 0, errors[x], jnp.nan) for name, x in places.items()}
        return Estimate(params, solution.status, spread)

    @abc.abstractmethod
    def start_frame(self, guess: Values) -> Frame: ...

    @abc.abstractmethod
    def problem(self, frame: Frame, data: Any) -> Problem: ...


@dataclasses.dataclass(frozen=True, eq=False)
class GMM(Estimator):
    """`ts.gmm` with its options, as a pure function of a sample, for `ts.monte_carlo`."""

    moments: Callable[[dict[str, Array], Any], Any]
    start: Params
    _: dataclasses.KW_ONLY
    hac_lags: int | None = None
    constraints: Mapping[str, Constraint] | None = None

    def start_frame(self, guess: Values) -> Frame:
        return self.frame(
            Model(self.moments, self.start, constraints=self.constraints), None, guess
        )

    def terms(self, params: Mapping[str, Any], data: Any) -> tuple[Terms, list[str]]:
        found = user_call("moments", self.moments, dict(params), data)
        if isinstance(found, list | tuple):
            found = {f"moment {i}": part for i, part in enumerate(found)}
        named = found if isinstance(found, Mapping) else {"moment": found}
        parts = {name: jnp.asarray(part, float) for name, part in named.items()}
        shapes = {part.shape[:1] for part in parts.values()}
        if len(shapes) != 1 or shapes == {()} or max(part.ndim for part in parts.values()) > 2:
            raise ModelError(
                "moments must return [time, moment], or a dict of such columns, not shapes "
                f"{[part.shape for part in parts.values()]}. Don't average over time."
            )
        labels = [x for n, part in parts.items() for x in _labels(n, part.shape[1:])]
        if (periods := shapes.pop()[0]) <= len(labels):
            raise ModelError(
                f"moments returns {len(labels)} moments over {periods} periods, so their "
                "covariance is singular. It must be [time, moment]: transpose it, or drop moments."
            )
        return jnp.column_stack(list(parts.values())), labels

    def problem(self, frame: Frame, data: Any) -> Problem:
        terms, labels = self.terms(jax.tree.map(jnp.asarray, frame.start), data)
        conditions = Conditions(
            lambda params: self.terms(params, data)[0].mean(axis=0),
            lambda params: mean_cov(self.terms(params, data)[0], self.hac_lags),
            jnp.eye(terms.shape[1]),
        )
        return Problem(conditions, labels)


@dataclasses.dataclass(frozen=True, eq=False)
class SimulatedMoments(Estimator):
    """`ts.simulated_moments` with its options, as a pure function of a sample.

    Each sample gets draws of its own, from `seed` and its digits: shared ones would shift all the
    estimates of a Monte Carlo study alike.
    """

    model: Model | Callable[[dict[str, Array], PRNGKeyArray], Any]
    statistics: Callable[[Array], Any] | VectorModel
    _: dataclasses.KW_ONLY
    start: Params | None = None
    constraints: Mapping[str, Constraint] | None = None
    regressors: Any = None
    simulations: int = 20
    weight_draws: int = 1000
    seed: int = 0
    observables: Sequence[str] = ()  # the names of the sample's columns, unless the model has them

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("simulations", self.simulations, least=1, most=100_000)
        require_count("weight_draws", self.weight_draws, least=20, most=1_000_000)
        require_seed(self.seed)
        if not isinstance(self.model, Model) and (not callable(self.model) or self.start is None):
            raise ModelError("Give a model, or a function of (params, key) together with start=.")
        if isinstance(self.model, Threshold):
            raise ModelError(
                "A threshold is a step, which simulations have no slope in. Use ts.fit."
            )
        if isinstance(self.statistics, Model) and not isinstance(self.statistics, VectorModel):
            raise ModelError("An auxiliary model needs a closed form. Use a ts.VAR or a ts.VARMA.")
        if isinstance(self.model, Model) and self.constraints is not None:
            raise ModelError("A model has constraints of its own. Give them when you make it.")

    def start_frame(self, guess: Values) -> Frame:
        if isinstance(self.model, Model):
            return self.frame(self.model, self.start, guess)
        return self.frame(
            Model(self.model, self.start or {}, constraints=self.constraints), None, guess
        )

    def problem(self, frame: Frame, data: Any, key: PRNGKeyArray | None = None) -> Problem:
        y = jnp.asarray(data, float)
        y = y[:, None] if y.ndim == 1 else y
        if key is None:
            digits = jax.lax.bitcast_convert_type(jnp.nan_to_num(y).astype(jnp.float32), jnp.uint32)
            key = jax.random.fold_in(jax.random.key(self.seed), digits.sum(dtype=jnp.uint32))
        (observed, labels), keys = self._describe(y), jax.random.split(key)

        def simulated(params: Mapping[str, Array], key: PRNGKeyArray, count: int) -> Terms:
            draw = self._simulator(dict(params), y)
            return jax.lax.map(
                lambda key: self._describe(jnp.where(jnp.isnan(y), jnp.nan, draw(key)))[0],
                jax.random.split(key, count),
                batch_size=None if count == 1 else min(count, _DRAWS_AT_ONCE),
            )

        def cov(params: Mapping[str, Array]) -> Square:
            draws = simulated(params, keys[1], self.weight_draws)
            return (1 + 1 / self.simulations) * jnp.atleast_2d(jnp.cov(draws, rowvar=False))

        def gaps(params: Mapping[str, Array]) -> Gaps:
            return observed - simulated(params, keys[0], self.simulations).mean(axis=0)

        return Problem(Conditions(gaps, cov), labels, observed)

    def _simulator(self, params: dict[str, Array], y: Array) -> Callable[[PRNGKeyArray], Array]:
        model = self.model
        if isinstance(model, Model):
            ssm = fill_on_failure(
                *model._system(params, model._regressors(self.regressors)), jnp.nan
            )

        def draw(key: PRNGKeyArray) -> Array:
            if isinstance(model, Model):
                sample = replicate(model, ssm, y, key)
            else:
                sample = jnp.asarray(user_call("The simulator", model, params, key), float)
            if (sample[:, None] if sample.ndim == 1 else sample).shape != y.shape:
                raise ModelError(f"A simulation has shape {sample.shape}, and the data {y.shape}.")
            return sample.reshape(y.shape)

        return draw

    def _describe(self, y: Array) -> tuple[Gaps, list[str]]:
        if not isinstance(auxiliary := self.statistics, VectorModel):
            found = user_call("statistics", auxiliary, y)
            named = found if isinstance(found, Mapping) else {"statistic": found}
            parts = {name: jnp.asarray(part, float) for name, part in named.items()}
            if max(part.size for part in parts.values()) > MOST_MOMENTS:
                raise ModelError("statistics must return a few numbers. Average over time.")
            labels = [x for name, part in parts.items() for x in _labels(name, part.shape)]
            return jnp.concatenate([part.ravel() for part in parts.values()]), labels
        x, names = None, getattr(self.model, "observables", ()) or self.observables
        if auxiliary.observables and names:
            y = y[:, np.array(match_columns(auxiliary.observables, names))]
        if auxiliary.regressors:
            columns = match_columns(auxiliary.regressors, getattr(self.model, "regressors", ()))
            x = jnp.reshape(self.regressors, (len(y), -1))[:, np.array(columns)]
        params, status, _ = auxiliary.estimate(y, x)  # type: ignore[attr-defined]
        labels, table = estimated_entries(auxiliary, None), auxiliary._parameters
        places = {
            label: (name, i) for name in params for i, label in np.ndenumerate(table.labels[name])
        }
        values = jnp.stack([params[name][i] for name, i in map(places.__getitem__, labels)])
        return jnp.where(status == Status.OK, values, jnp.nan), labels


def mean_cov(terms: Terms, lags: int | None) -> Square:
    """The covariance of the terms' mean, by Newey and West's weights on the centred terms."""
    lags = newey_west_lags(lags, len(terms), len(terms))
    return long_run_sum(terms - terms.mean(axis=0), lags) / len(terms) ** 2  # type: ignore[arg-type]


def user_call(who: str, function: Any, *arguments: Any) -> Any:
    if not callable(function):
        raise ModelError(f"{who} must be a function, not {type(function).__name__}.")
    try:
        with tracing(who):
            return function(*arguments)
    except AttributeError as error:
        if not isinstance(error.obj, jax.Array):
            raise
        raise ModelError(
            f"{who} gets arrays, which have no '{error.name}'. Make lags and the like beforehand."
        ) from error


def _labels(name: object, shape: tuple[int, ...]) -> list[str]:
    return list(entry_labels(str(name), shape, None, False).flat)
