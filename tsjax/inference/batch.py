"""Maximum likelihood on a block of samples."""

import dataclasses
import functools
from typing import Any, NamedTuple, get_args

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from tsjax.errors import ModelError, require_choice, require_count
from tsjax.filters import Method
from tsjax.filters.choice import takes_particles
from tsjax.filters.routes import Route
from tsjax.inference import centring, covariances, curvature, least_squares
from tsjax.inference.covariances import Kind
from tsjax.inference.curvature import Quadratic
from tsjax.inference.optimize.maximum import Maximum, assess, distant_data, doubts, examine
from tsjax.inference.optimize.objective import Objective
from tsjax.inference.optimize.search import search, start_failure
from tsjax.inference.spread import batched, chunk_size, in_chunks, one_blas_thread, take
from tsjax.inference.starting import Faults, Samples, likelihood_targets
from tsjax.inference.target import Target
from tsjax.inference.verdict import Verdict
from tsjax.models import VAR, Model
from tsjax.models.layout import HostPoint, Point
from tsjax.models.parameters import Params
from tsjax.status import Status

Mask = Bool[np.ndarray, " sample"]


@dataclasses.dataclass(frozen=True, eq=False)
class MaximumLikelihood:
    """`ts.fit` with some of its options, as an estimator for `ts.monte_carlo`.

    Attributes:
        standard_errors: Their kind, as in `Fit.cov`. None spares their cost.
    """

    model: Model
    _: dataclasses.KW_ONLY
    fixed: Params | None = None
    start: Params | None = None
    method: Method = "auto"
    max_evaluations: int = 10_000
    standard_errors: Kind | None = "hessian"
    hac_lags: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.model, Model):
            raise ModelError(f"Expected a model, not {type(self.model).__name__}.")
        if isinstance(self.model, VAR):
            least_squares.require_exact(self.method)
        require_count("max_evaluations", self.max_evaluations, least=1)
        if self.standard_errors is not None:
            require_choice("kind of covariance", self.standard_errors, get_args(Kind))


class Found(NamedTuple):
    """Each sample's estimate. One that can't start has NaN values and a height of -inf."""

    params: dict[str, Float[np.ndarray, "sample ..."]]
    values: Float[np.ndarray, "sample estimated"]
    position: Float[np.ndarray, "sample estimated"]  # as in `Maximum`
    height: Float[np.ndarray, " sample"]
    converged: Mask
    is_plain: Mask
    shortfall: Float[np.ndarray, " sample"]

    @property
    def status(self) -> np.ndarray:
        failure = np.where(np.isfinite(self.height), Status.NOT_CONVERGED, Status.NOT_ESTIMABLE)
        return np.where(self.converged, Status.OK, failure).astype(np.int32)


class Block(NamedTuple):
    """Samples of one shape, ready to fit."""

    targets: Target
    faults: Faults
    max_evaluations: int

    @classmethod
    def of(cls, options: MaximumLikelihood, y: Samples, x: Samples | None) -> "Block":
        options.model._check_data(y[0], None)
        arguments = options.method, options.fixed, options.start
        targets, faults = likelihood_targets(options.model, y, x, *arguments)
        if len(faults) < len(y) and takes_particles(
            options.method, curvature.system_shape(take(targets, 0))
        ):
            raise ModelError(
                "A batch of fits needs an exact likelihood, and this one takes particles. Call "
                "ts.fit on each sample, or use method='extended' or 'unscented'."
            )
        return cls(targets, faults, options.max_evaluations)

    @one_blas_thread()
    @np.errstate(all="ignore")
    def fit(self, wanted_chunk: int | None) -> Found:
        """Each sample's maximum, by the search of `ts.fit` or by least squares."""
        count, n = self.targets.origin.shape
        values, height = np.full((count, n), np.nan), np.full(count, -np.inf)
        is_plain, shortfall = np.zeros(count, bool), np.zeros(count)
        position = values.copy()
        usable = np.setdiff1d(np.arange(count), list(self.faults))
        targets, finished = take(self.targets, usable), dict[int, Maximum]()
        if isinstance(targets.model, VAR):
            values[usable], height[usable] = least_squares.estimates(targets)
            is_plain[usable] = True
        elif len(usable):
            objective = Objective(targets, chunk_size=wanted_chunk)
            ends, finished = search(objective, targets.firsts, self.max_evaluations)
            values[usable], height[usable] = ends.values, ends.log_density
            position[usable], is_plain[usable] = targets.position(ends.free), ends.is_plain
        converged = is_plain.copy()
        for i, end in zip(usable[list(finished)], finished.values(), strict=True):
            values[i], height[i], shortfall[i] = end.values, end.log_density, end.shortfall
            converged[i], position[i] = end.verdict.converged, end.position
        offsets = centring.offsets_at(self.targets, values)
        values, position = values + offsets, position + offsets
        params = {
            name: np.array(x) for name, x in centring.original_params(self.targets, values).items()
        }
        return Found(params, values, position, height, converged, is_plain, shortfall)

    @one_blas_thread()
    @np.errstate(all="ignore")
    def cov(self, found: Found, kind: Kind, lags: int | None) -> Float[np.ndarray, "sample n n"]:
        """From exact Hessians and scores; NaN for a fit that didn't converge."""
        is_whittle = self.targets.route.method == "whittle"
        covariances.require_scores(kind, is_noisy=False, is_whittle=is_whittle)
        count, n = found.values.shape
        cov, rows = np.full((count, n, n), np.nan), np.flatnonzero(found.converged)
        if not len(rows):
            return cov
        targets, found = take((self.targets, self._centred(found)), rows)
        if isinstance(targets.model, VAR):
            for i, row in enumerate(rows):
                cov[row] = least_squares.cov(take(targets, i), kind, lags)
            return cov
        first = take(targets, 0)
        exact = targets.uncalibrated().by(curvature.second_order_routes(first)[-1])
        size = chunk_size(count, 400 * n * curvature.work(first))
        expansions = in_chunks(_expand, size, exact, found.values)
        scores: Any = None if kind == "hessian" else in_chunks(_scores, size, exact, found.values)
        for i, free in enumerate(targets.free_at(found.position)):
            target = take(targets, i)
            if found.is_plain[i]:
                verdict = assess(target, free, take(expansions, i)).verdict
            else:
                verdict = _look_again(target, free)
            root = covariances.covariance_root(
                kind,
                verdict,
                functools.partial(take, scores, (i, slice(target.length))),
                target.n_periods,
                lags,
            )
            if centring.is_centred(target):
                root = root + centring.offset_slopes(target, found.values[i]) @ np.nan_to_num(root)
            cov[rows[i]] = root @ root.T
        return cov

    @one_blas_thread()
    @np.errstate(all="ignore")
    def problems(self, found: Found) -> list[tuple[str, ...]]:
        found = self._centred(found)
        return [tuple(self._problems(i, take(found, i))) for i in range(len(found.height))]

    def _centred(self, found: Found) -> Found:
        offsets = centring.offsets_at(self.targets, found.values)
        return found._replace(values=found.values - offsets, position=found.position - offsets)

    def _problems(self, i: int, found: Found) -> list[str]:
        target = take(self.targets, i)
        if i in self.faults:
            return [str(self.faults[i])]
        if not np.isfinite(found.height):
            return [str(start_failure(target))]
        listed = []
        if not found.is_plain:
            verdict = _look_again(target, target.free_at(found.position))
            listed = verdict.problems(target.names, "likelihood")
            if found.converged and not verdict.converged:
                listed = [
                    "The curvature is too weak for standard errors. Estimate fewer parameters."
                ]
        if not found.converged:
            return (listed or [Status.NOT_CONVERGED.advice]) + distant_data(target)
        return listed + doubts(target, found.values, float(found.shortfall))


def _look_again(target: Target, free: HostPoint) -> Verdict:
    """A verdict is as large as a Hessian, so it is not kept."""
    verdict = examine(Objective.of(target), free).verdict
    if target.route.revealed and not verdict.converged:
        return examine(Objective.of(target.by(Route("kalman", None))), free).verdict
    return verdict


@batched
def _expand(target: Target, values: Point) -> Quadratic:
    rows, gradient, height = curvature.hessian_rows(target, values, jnp.eye(len(values)))
    return Quadratic._make([values, height, gradient, (rows + rows.T) / 2])


@batched
def _scores(target: Target, values: Point) -> Float[Array, "time estimated"]:
    return curvature.score_rows(target, values, jnp.eye(len(values)))[0].T
