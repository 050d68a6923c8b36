"""The estimators that need only regressions. All are pure, and start from a long VAR."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from tsjax.linalg.factors import Square, invert, whiten
from tsjax.linalg.matrices import companion, side_by_side, symmetrize
from tsjax.linalg.riccati import Riccati
from tsjax.models.autoregression import Seen, Series, autoregress, log_det, mean_square
from tsjax.models.varma.forms import Form, Free, Regressors
from tsjax.precision import epsilon
from tsjax.status import Status, StatusCode, all_finite, first_failure, require, select

MAX_ITERATIONS = 500
# A search starts with its roots inside these radii, into which they are pulled by so much a step.
_AR_RADIUS, _MA_RADIUS, _SHRINK, _MAX_SHRINKS = 0.999, 0.99, 0.95, 200


class Sample(NamedTuple):
    """The data with the long VAR's residuals. Regressions skip the first `start` periods."""

    y: Series
    deterministic: Regressors
    seen: Seen
    residuals: Series  # zero in the long VAR's own first periods
    cov: Square
    is_regular: Bool[Array, ""]
    start: int
    given: int = 0  # first periods that recursions take as given; else y is zero before them

    @classmethod
    def of(
        cls, y: Series, deterministic: Regressors, seen: Seen, lags: int, order: tuple[int, int]
    ) -> "Sample":
        long = autoregress(y, deterministic, lags, seen)
        residuals = jnp.pad(long.fit.residuals, ((lags, 0), (0, 0)))
        start = lags + max(order) if order[1] else order[0]
        return cls(y, deterministic, seen, residuals, long.cov, long.is_regular, start)

    def errors(self, form: Form, free: Free) -> Series:
        """The model's own residuals, after the given periods."""
        errors = form.polynomials(free).residuals(self.y, self.deterministic, self.given)
        return (self.seen * errors)[self.given :]


class Result(NamedTuple):
    free: Free
    cov: Square
    is_regular: Bool[Array, ""]
    converged: Bool[Array, ""] | bool = True

    def status(self, form: Form) -> StatusCode:
        polynomials = form.polynomials(self.free)
        return first_failure(
            require(self.is_regular, Status.COLLINEAR),
            require(self.converged, Status.NOT_CONVERGED),
            require(polynomials.is_invertible(), Status.NOT_INVERTIBLE),
            require(polynomials.is_stationary(), Status.NONSTATIONARY),
            require(all_finite((self.free, whiten(self.cov))), Status.COLLINEAR),
        )


def two_stage(form: Form, sample: Sample) -> Result:
    """Hannan and Rissanen (1982): the long VAR's residuals stand in for the shocks."""
    return _regress_on(form, sample, sample.residuals, sample.cov)[0]


def iterative(form: Form, sample: Sample) -> Result:
    """Kapetanios (2003): each regression's residuals are the shocks of the next.

    The shocks move only halfway to them. That keeps the fixed points, and damps the oscillation
    that can make whole steps fail in nearly half the samples of an ordinary process.
    """
    tolerance = epsilon(sample.y) ** 0.4 * jnp.sqrt(jnp.diagonal(sample.cov))

    def repeat(carry: tuple) -> tuple:
        count, last, shocks = carry
        result, renewed = _regress_on(form, sample, shocks, last.cov)
        settled = (jnp.abs(renewed - shocks) <= tolerance).all()
        return count + 1, result._replace(converged=settled), (shocks + renewed) / 2

    def unfinished(carry: tuple) -> Bool[Array, ""]:
        count, last, _ = carry
        return (count < MAX_ITERATIONS) & ~last.converged & last.is_regular

    blank = jnp.zeros(form.basis.shape[1], sample.y.dtype)
    start = Result(blank, sample.cov, sample.is_regular, jnp.array(False))
    count, result, _ = lax.while_loop(unfinished, repeat, (0, start, sample.residuals))
    # Regressors that turn collinear along the way are the iteration's fault, not the data's.
    return result._replace(is_regular=result.is_regular | (count > 1))


def hannan_kavalieris(form: Form, sample: Sample) -> Result:
    """Hannan and Kavalieris (1984): one Gauss-Newton step on the conditional likelihood."""
    first = two_stage(form, sample)
    free, _, is_regular = _gauss_newton(form, sample, _pull_inside(form, first.free, 1, False))
    return Result(free, mean_square(sample.errors(form, free)), first.is_regular & is_regular)


def koreisha_pukkila(form: Form, sample: Sample) -> Result:
    """Koreisha and Pukkila (1990): GLS, since the long VAR's errors enter as a moving average."""
    kept, k = slice(sample.start, None), sample.y.shape[1]
    z = form.regressors(sample.y, sample.residuals, sample.deterministic)[kept]
    fitted = (sample.y - sample.residuals)[kept]
    # Equal weights, in the units of the long VAR's errors so that the series' units don't matter.
    first, is_regular = form.fit(z, fitted, jnp.diag(1 / jnp.diagonal(sample.cov)))

    def errors(free: Free) -> Series:
        return fitted - z @ form.coefficients(free).T

    coefficients = form.coefficients(first)
    contemporaneous = jnp.eye(k, dtype=z.dtype) - coefficients[:, :k]
    ma = contemporaneous @ form.polynomials(first).ma @ invert(contemporaneous)[0]
    both = jnp.concatenate([-jax.jacfwd(errors)(first), errors(first)[..., None]], axis=-1)
    white = _whiten_moving_average(ma, mean_square(errors(first)), both).reshape(-1, len(first) + 1)
    moments = white.T @ white
    step, is_posed = form.solve(moments[:-1, :-1], moments[:-1, -1])
    cov = mean_square(errors(first + step) + sample.residuals[kept])
    return Result(first + step, cov, sample.is_regular & is_regular & is_posed)


def admissible(form: Form, sample: Sample, steps: int = 2, stationary: bool = True) -> Result:
    """The likeliest of `two_stage` and some Gauss-Newton steps, each first made admissible."""

    def step(carry: tuple, _: object) -> tuple:
        free, best = carry
        free = _pull_inside(form, free, _MA_RADIUS, stationary)
        following, cov, _ = _gauss_newton(form, sample, free)
        is_better = ~(log_det(cov) >= log_det(best.cov)) & all_finite(whiten(cov))
        return (following, select(is_better, best._replace(free=free, cov=cov), best)), None

    first = two_stage(form, sample)
    first = first._replace(cov=first.cov * jnp.nan, converged=jnp.array(True))
    return lax.scan(step, (first.free, first), length=steps + 1)[0][1]


def _regress_on(form: Form, sample: Sample, shocks: Series, cov: Square) -> tuple[Result, Series]:
    kept = slice(sample.start, None)
    z = (sample.seen * form.regressors(sample.y, shocks, sample.deterministic))[kept]
    whitener, _ = whiten(cov)
    free, is_regular = form.fit(z, sample.y[kept], whitener.T @ whitener)
    residuals = sample.y[kept] - z @ form.coefficients(free).T
    cov = mean_square(residuals, sample.seen[kept])
    return Result(free, cov, sample.is_regular & is_regular), shocks.at[kept].set(residuals)


def _gauss_newton(form: Form, sample: Sample, free: Free) -> tuple[Free, Square, Bool[Array, ""]]:
    """The next coefficients, and the residuals' covariance at the present ones."""

    def residuals(free: Free) -> tuple[Series, Series]:
        return (sample.errors(form, free),) * 2

    slopes, errors = jax.jacfwd(residuals, has_aux=True)(free)
    cov = mean_square(errors, sample.seen[sample.given :])
    kept = slice(max(form.order) - sample.given, None)
    whitener, _ = whiten(cov)
    white = (errors[kept] @ whitener.T).ravel()
    slopes = jnp.einsum("ij,tjn->tin", whitener, slopes[kept]).reshape(len(white), len(free))
    step, is_regular = form.solve(slopes.T @ slopes, white @ slopes)
    return free - step, cov, is_regular


def _pull_inside(form: Form, free: Free, radius: float, stationary_too: bool) -> Free:
    """Shrink the moving average until it is invertible, and perhaps the autoregression likewise."""
    p, q = form.order

    def shrink(carry: tuple) -> tuple:
        count, free, _ = carry
        polynomials = form.polynomials(free)
        outside = form.touches(1 + p, q) & ~polynomials.is_invertible(radius)
        if stationary_too:
            outside |= form.touches(1, p) & ~polynomials.is_stationary(_AR_RADIUS)
        return count + 1, jnp.where(outside, _SHRINK * free, free), outside.any() & all_finite(free)

    return lax.while_loop(lambda c: c[2] & (c[0] < _MAX_SHRINKS), shrink, (0, free, True))[1]


def _whiten_moving_average(
    ma: Float[Array, "lag k k"], total: Square, columns: Float[Array, "time k column"]
) -> Float[Array, "time k column"]:
    """Whiten columns exactly, for e[t] + ma[0] e[t-1] + ... whose variance is `total`."""
    k = len(total)
    spread = jnp.eye(k * k, dtype=total.dtype) + jax.vmap(jnp.kron)(ma, ma).sum(axis=0)
    cov = symmetrize((invert(spread)[0] @ total.ravel()).reshape(k, k))
    # Those moments may give no covariance. Any other keeps the estimator consistent.
    cov = jnp.where(all_finite(whiten(cov)), cov, total)
    if not len(ma):
        return whiten(cov)[0] @ columns
    first = jnp.eye(k * len(ma), k, dtype=total.dtype)
    equation = Riccati(companion(0 * ma), side_by_side(ma), first @ cov @ first.T, cov, first @ cov)

    def one_period(carry: tuple, now: Array) -> tuple:
        means, state_cov = carry
        step = equation.step(state_cov)
        white = step.whitener @ now - step.design @ means
        return (equation.transition @ means + step.gain @ white, step.next_cov), white

    start = jnp.zeros((len(first), columns.shape[2]), total.dtype)
    return lax.scan(
        one_period, (start, jnp.kron(jnp.eye(len(ma), dtype=total.dtype), cov)), columns
    )[1]
