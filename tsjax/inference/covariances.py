"""The covariance of a maximum-likelihood estimate, and tests of hypotheses."""

from collections.abc import Callable
from typing import Literal, NamedTuple, get_args

import numpy as np
import scipy
from jaxtyping import Float

from tsjax.errors import TsjaxError, require_choice, require_count
from tsjax.inference.curvature import Matrix
from tsjax.inference.verdict import Verdict
from tsjax.status import Status

Kind = Literal["hessian", "opg", "sandwich", "hac"]
Scores = Float[np.ndarray, "time estimated"]
# R, where the covariance is R R'. A row is NaN if it has no standard error. Where estimates are
# nearly collinear, as an intercept and the slope on a distant level are, R keeps twice the digits.
Root = Float[np.ndarray, "estimated direction"]


class HypothesisTest(NamedTuple):
    """A statistic that is chi-squared with `df` degrees of freedom under the null."""

    statistic: float
    df: int
    p_value: float

    @classmethod
    def of(cls, statistic: float, df: int) -> "HypothesisTest":
        return cls(float(statistic), int(df), float(scipy.special.chdtrc(df, statistic)))


def covariance_root(
    kind: Kind, verdict: Verdict, scores: Callable[[], Scores], periods: int, lags: int | None
) -> Root:
    """NaN where the verdict allows no standard error. `periods` counts those with data."""
    require_choice("kind of covariance", kind, get_args(Kind))
    if lags is not None and kind != "hac":
        raise TsjaxError(f"hac_lags is for the 'hac' covariance, not '{kind}'. Drop it.")
    axes = verdict.axes
    if kind != "hessian" and periods <= axes.shape[1]:
        raise TsjaxError(
            f"The '{kind}' covariance rests on the outer product of the scores, which is singular "
            f"with {axes.shape[1]} parameters and {periods} periods. Use 'hessian', or more data."
        )
    if kind == "hessian" or not verdict.converged:
        return verdict.root()
    # In the Hessian's own axes, so that units don't matter.
    along = scores() @ axes
    if not np.isfinite(along).all():
        raise TsjaxError(
            f"The '{kind}' covariance needs each period's score. {Status.COLLINEAR_START.advice}"
        )
    if kind == "opg":
        return verdict.blank_rows(axes @ root_of(_invert_scores(along.T @ along)))
    if kind == "hac":
        lags = newey_west_lags(lags, periods, len(along))
    return verdict.blank_rows(axes / verdict.curvatures @ root_of(long_run_sum(along, lags or 0)))


def root_of(cov: Matrix) -> Root:
    """Of a covariance that may be singular, and NaN for what has no standard error."""
    stds = np.sqrt(np.abs(np.diag(cov)))
    scale = np.where(stds > 0, stds, 1)
    variances, axes = np.linalg.eigh(np.nan_to_num(cov / scale / scale[:, None]))
    variances[variances < 1e-14 * variances.max(initial=0)] = 0
    return stds[:, None] * axes * np.sqrt(variances)


def newey_west_lags(lags: int | None, observed: int, periods: int) -> int:
    """Those given, or else the usual rule's for so many observed periods."""
    lags = int(4 * (observed / 100) ** (2 / 9)) if lags is None else lags
    require_count("hac_lags", lags, least=0, most=periods - 1)
    return lags


def require_scores(kind: Kind, *, is_noisy: bool, is_whittle: bool) -> None:
    """Refuse a covariance for which the likelihood's terms won't do."""
    if is_noisy and kind != "hessian":
        raise TsjaxError(
            f"The '{kind}' covariance needs each period's score, which is too noisy in a particle "
            "filter. Use 'hessian'."
        )
    if is_whittle and kind in ("sandwich", "hac"):
        raise TsjaxError(
            f"The '{kind}' covariance needs each period's score, and Whittle's terms are by "
            "frequency. Use 'hessian' or 'opg'."
        )


def long_run_sum(series: Scores, lags: int) -> Matrix:
    """The sum of outer products, with Newey and West's (1987) weights on `lags` lags."""
    total = series.T @ series
    for lag in range(1, lags + 1):
        product = series[lag:].T @ series[:-lag]
        total += (1 - lag / (lags + 1)) * (product + product.T)
    return total


def propagate(jacobian: Float[np.ndarray, "result estimated"], root: Root) -> Root:
    """The delta method. A result that depends on a parameter with no error has none either."""
    unknown = (jacobian[:, np.isnan(root).any(axis=1)] != 0).any(axis=1)
    return np.where(unknown[:, None], np.nan, jacobian @ np.nan_to_num(root))


def wald_test(gaps: Float[np.ndarray, " result"], root: Root) -> HypothesisTest:
    """Whether `gaps`, whose covariance has this root, are all zero."""
    if np.isnan(root).any():
        raise TsjaxError(
            "The restrictions involve a parameter that has no standard error, because it is on a "
            "bound or from a grid, or the fit didn't converge. See the fit's problems."
        )
    stds = np.linalg.norm(root, axis=1)
    axes, lengths, _ = np.linalg.svd(root / np.where(stds > 0, stds, 1)[:, None])
    if np.sum(lengths > 1e-12) < len(gaps):
        raise TsjaxError(
            "A restriction repeats the others, or involves no estimated parameter. Drop it."
        )
    return HypothesisTest.of(np.sum((gaps / stds @ axes / lengths) ** 2), len(gaps))


def _invert_scores(outer_product: Matrix) -> Matrix:
    if (inverse := _inverse(outer_product)) is None:
        raise TsjaxError(
            "The outer product of the scores is singular: some parameter rests on a single period. "
            "Use the 'hessian' covariance."
        )
    return inverse


def _inverse(cov: Matrix) -> Matrix | None:
    scale = np.sqrt(np.outer(*[np.abs(np.diag(cov))] * 2))
    if not (scale > 0).all() or np.linalg.eigvalsh(cov / scale).min(initial=1) < 1e-12:
        return None
    return np.linalg.inv(cov / scale) / scale
