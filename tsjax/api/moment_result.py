"""The result of an estimator by moments, and the checks that lead to it."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd

from tsjax.api.hypotheses import Function, Limit
from tsjax.errors import ModelError, TsjaxError, warn
from tsjax.inference.covariances import HypothesisTest
from tsjax.inference.curvature import Quadratic
from tsjax.inference.moments.estimators import Options, Problem
from tsjax.inference.moments.solver import Frame, Solution, solve
from tsjax.inference.verdict import Verdict, judge
from tsjax.linalg.normal import Normal
from tsjax.models.layout import HostPoint, Layout
from tsjax.models.parameters import Parameters, Params, Values
from tsjax.report.summary import Summarized, Summary, estimates_table
from tsjax.status import Status

# The slopes are checked against differences over so many standard errors, to this relative gap.
_PROBE, _MOST_MISMATCH = 0.5, 0.3


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class MomentFit(Summarized):
    """An estimate by moments. For states and forecasts, pass its `params` to `ts.evaluate`.

    Attributes:
        moments: A row a moment: its `gap`, with the standard error that it has before any fitting,
            and its values in the `data` and in the `model` if it has those two sides.
        converged: Whether the slopes confirm a local minimum.
        problems: Why not, or why a standard error is NaN or in doubt.
    """

    params: Values
    estimates: pd.Series
    moments: pd.DataFrame
    converged: bool
    problems: tuple[str, ...]
    _cov: np.ndarray
    _j_test: HypothesisTest
    _parameters: Parameters
    _about: dict[str, Any]

    def cov(self) -> pd.DataFrame:
        """The sandwich covariance, which holds for any weights."""
        return pd.DataFrame(self._cov, self.estimates.index, self.estimates.index, copy=True)

    def standard_errors(self) -> pd.Series:
        return pd.Series(np.sqrt(np.diag(self._cov)), self.estimates.index)

    def j_test(self) -> HypothesisTest:
        """Hansen's test that the moments beyond the number of parameters hold too."""
        if len(self.moments) == len(self.estimates):
            raise TsjaxError("There are only as many moments as parameters. Add some to test.")
        if np.isnan(self._j_test.statistic):
            raise TsjaxError(
                Status.SINGULAR_WEIGHT.advice if self.converged else "The fit didn't converge."
            )
        return self._j_test

    def delta(self, function: Function, *, level: float = 0.95) -> pd.DataFrame:
        """As `Fit.delta`."""
        return Limit.of(self._parameters, self.params, self.cov()).delta(function, level)

    def wald_test(self, null: Params | Function) -> HypothesisTest:
        """As `Fit.wald_test`."""
        return Limit.of(self._parameters, self.params, self.cov()).wald_test(null)

    def summary(self, *, level: float = 0.95) -> Summary:
        """The estimates, the J-test and the table of moments."""
        statistics = self._about | {"Converged": "yes" if self.converged else "NO"}
        if len(self.moments) > len(self.estimates) and np.isfinite(self._j_test.statistic):
            names = "J-statistic", "Degrees of freedom", "Its p-value"
            statistics |= dict(zip(names, self._j_test, strict=True))
        table = estimates_table(self.estimates, self.standard_errors(), level)
        return Summary(table, pd.Series(statistics), self.moments, self.problems, "Moments")


def estimate(
    options: Options,
    frame: Frame,
    problem: Problem,
    about: dict[str, Any],
    explain: Callable[[], None],
) -> MomentFit:
    """`explain` raises the reason, if it can, that the gaps aren't finite at the start."""
    conditions, labels, layout = options.checked(problem, frame), problem.labels, frame.layout
    compiled = jax.jit(lambda values: conditions.gaps(frame.params(values)))

    def gaps(values: HostPoint) -> np.ndarray:
        return np.asarray(compiled(values))

    if not (is_finite := np.isfinite(gaps(layout.values(frame.start)))).all():
        explain()
        raise ModelError(
            f"'{labels[is_finite.argmin()]}' is not finite at the starting values. Start "
            "elsewhere, or drop it."
        )
    found = jax.device_get(
        jax.jit(lambda: solve(frame, conditions, options.weighting, options.max_evaluations))()
    )
    _require_usable(found, labels, layout)

    residuals, slopes = found.residuals, found.slopes
    quadratic = Quadratic(
        found.values, -residuals @ residuals / 2, -residuals @ slopes, -slopes.T @ slopes
    )
    verdict, cov = judge(layout, quadratic, found.free), np.zeros(2 * found.values.shape)
    problems = _verdict_in_words(verdict, layout)
    if not found.has_settled:
        problems.append("The iterated weights don't settle. Use weighting='two_step'.")
    moving, statistic = np.flatnonzero(~verdict.on_bound & ~verdict.idle), np.nan
    if (converged := verdict.converged and bool(found.has_settled)) and len(moving):
        own = jax.device_put(found)
        cov[np.ix_(moving, moving)] = own.cov(moving)
        statistic = own.j_statistic(options.weighting, moving)
    if problem.may_step:
        problems += _roughness(found, gaps, moving, labels, layout)
    for message in problems:
        warn(message)

    columns = {"gap": found.gaps, "std_error": np.sqrt(np.diag(found.gap_cov))}
    if problem.observed is not None:
        observed = np.asarray(problem.observed)
        columns = {"data": observed, "model": observed - found.gaps} | columns
    return MomentFit(
        layout.parameters.assign(frame.params(found.values), {}),
        pd.Series(found.values, pd.Index(layout.names, name="parameter")),
        pd.DataFrame(columns, pd.Index(labels, name="moment")),
        converged,
        tuple(problems),
        verdict.blank(cov) if converged else np.nan * cov,
        HypothesisTest.of(statistic, len(labels) - len(moving)),
        layout.parameters,
        about | {"Weighting": options.weighting, "Moments": len(labels)},
    )


def _verdict_in_words(verdict: Verdict, layout: Layout) -> list[str]:
    """Those of a likelihood, except where they would speak of a maximum or a prior."""
    problems = verdict.problems(layout.names, "")
    if verdict.flat:
        problems[-1] = (
            f"The moments don't pin down {', '.join(verdict.flat)} here: they can't tell them "
            "apart, or one has run off towards a bound or infinity. Fix some, or add moments."
        )
    elif not verdict.converged:
        problems[-1] = problems[-1].replace("maximum", "minimum")
    return problems


def _require_usable(found: Solution, labels: list[str], layout: Layout) -> None:
    if not np.isfinite(found.gap_cov).all():
        raise ModelError(
            "The moments have no finite covariance here: some simulations fail or overflow."
        )
    if not np.isfinite(found.root).all():
        culprit = labels[np.argmax(Normal.of(jax.device_put(found.gap_cov)).is_exact)]
        raise ModelError(f"{Status.SINGULAR_WEIGHT.advice} The first such is '{culprit}'.")
    if (is_broken := ~np.isfinite(found.jacobian).all(axis=0)).any():
        raise ModelError(
            f"The moments have no finite slope in '{layout.names[is_broken.argmax()]}'. Look for a "
            "NaN under a jnp.where, or a root of zero."
        )
    if len(idle := np.array(layout.names)[~found.jacobian.any(axis=0)]):
        raise ModelError(
            f"The moments don't respond to {', '.join(idle)}: every slope is zero. Fix that, add a "
            "moment that depends on it, or start elsewhere. If it enters through a step function, "
            "such as (x < value), smooth that with jax.nn.sigmoid."
        )


def _roughness(
    found: Solution,
    gaps: Callable[[HostPoint], np.ndarray],
    moving: np.ndarray,
    labels: list[str],
    layout: Layout,
) -> list[str]:
    """A step has no slope, so autodiff misses it. Differences over a real distance don't."""
    scale, problems = np.sqrt(np.diag(found.gap_cov)), []
    for i in moving:
        # With the others held, it is the error given them that sets the scale.
        length = _PROBE / np.linalg.norm(found.root @ found.jacobian[:, i])
        step = length * (np.arange(len(found.values)) == i)
        if not np.isfinite(layout.unconstrain(np.add(found.values, [step, -step]))).all():
            continue
        expected = length * found.jacobian[:, i] / scale
        missed, nearer = (
            (gaps(found.values + x * step) - gaps(found.values - x * step)) / (2 * x) / scale
            - expected
            for x in (1, 0.5)
        )
        # What curvature adds shrinks with the square of the distance; what a step adds doesn't.
        least = max(_MOST_MISMATCH * np.linalg.norm(expected), 0.4 * np.linalg.norm(missed))
        if np.linalg.norm(nearer) > least:
            problems.append(
                f"'{labels[np.abs(nearer).argmax()]}' moves with {layout.names[i]} otherwise than "
                "its slope says, so the estimate and its errors are in doubt. If it has a step, "
                "smooth that with jax.nn.sigmoid; else it is too curved for normal intervals."
            )
    return problems
