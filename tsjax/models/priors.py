"""Prior distributions, each given by its mean and standard deviation as in Dynare.

`lower` shifts a distribution on the half line, and `lower` and `upper` stretch a beta; the mean
and standard deviation are always those of the parameter itself. To cut a prior off without changing
its density, give the model a constraint.
"""

import abc
import math
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import scipy
from jax.scipy.special import gammaln
from jaxtyping import Array, ArrayLike, Float

from tsjax.errors import ModelError
from tsjax.linalg.factors import Square, whiten

__all__ = [
    "Beta",
    "Dirichlet",
    "Gamma",
    "InverseGamma1",
    "InverseGamma2",
    "InverseWishart",
    "Normal",
    "Prior",
    "Uniform",
    "Weibull",
]

Values = Float[Array, "..."]

# SciPy takes longer to import than a model does to solve, so the usual priors do without it.
# It serves the very tight ones, whose shapes exceed these: plain formulas would lose digits.
_LARGEST_PLAIN_BETA, _LARGEST_PLAIN_NU = 10_000, 100


class Prior(eqx.Module):
    """A distribution for one parameter. Priors of one family can be stacked as pytrees."""

    family: ClassVar[str]
    mean: float
    std: float
    lower: float
    upper: float
    _log_constant: float = eqx.field(repr=False)

    def log_density(self, x: Float[ArrayLike, "..."]) -> Values:
        """The normalised log density, elementwise; -inf outside the support."""
        x = jnp.asarray(x)
        inside = self._supports(x)
        log_density = self._log_constant + self._log_kernel(jnp.where(inside, x, self.mean))
        return jnp.where(inside, log_density, -jnp.inf)

    def quantile(self, probability: ArrayLike | list[float]) -> np.ndarray:
        """The inverse of the distribution function, elementwise; not for compiled code."""
        return self._distribution().ppf(probability)

    @abc.abstractmethod
    def _distribution(self) -> Any:
        """The same distribution in SciPy."""

    @property
    def _powers(self) -> tuple[float, float]:
        """The mass within d of each bound falls as this power of d. Below 1, there is a pole."""
        return math.inf, math.inf

    def _supports(self, x: Values) -> Array:
        return (x > self.lower) & (x < self.upper)

    @abc.abstractmethod
    def _log_kernel(self, x: Values) -> Values: ...

    def _set_moments(
        self, mean: float, std: float, lower: float, upper: float, heavy_tail: bool = False
    ) -> None:
        self.mean, self.std, self.lower, self.upper = map(float, (mean, std, lower, upper))
        if not lower < mean < upper:
            raise ModelError(
                f"The mean of this {self.family} prior must lie between {lower:g} and {upper:g}, "
                f"but is {mean:g}."
            )
        if not (std > 0 and (heavy_tail or math.isfinite(std))):
            raise ModelError(
                f"The standard deviation of this {self.family} prior must be positive and finite, "
                f"but is {std:g}. To fix a parameter, give it no prior."
            )


class Normal(Prior):
    """The normal distribution."""

    family = "normal"

    def __init__(self, mean: float, std: float) -> None:
        self._set_moments(mean, std, -math.inf, math.inf)
        self._log_constant = -math.log(std * math.sqrt(2 * math.pi))

    def _log_kernel(self, x: Values) -> Values:
        return -(((x - self.mean) / self.std) ** 2) / 2

    def _distribution(self) -> Any:
        return scipy.stats.norm(self.mean, self.std)


class Uniform(Prior):
    """The uniform distribution, given by its mean and standard deviation or by its bounds."""

    family = "uniform"

    def __init__(
        self,
        mean: float | None = None,
        std: float | None = None,
        *,
        lower: float | None = None,
        upper: float | None = None,
    ) -> None:
        if mean is not None and std is not None and lower is None and upper is None:
            self._set_moments(mean, std, -math.inf, math.inf)
            lower, upper = mean - math.sqrt(3) * std, mean + math.sqrt(3) * std
        elif lower is None or upper is None or mean is not None or std is not None:
            raise ModelError(
                "Give a uniform prior either its mean and standard deviation, or its two bounds."
            )
        self._set_moments((lower + upper) / 2, (upper - lower) / math.sqrt(12), lower, upper)
        self._log_constant = -math.log(upper - lower)

    def _supports(self, x: Values) -> Array:
        return (x >= self.lower) & (x <= self.upper)

    def _log_kernel(self, x: Values) -> Values:
        return jnp.zeros_like(x, float)

    def _distribution(self) -> Any:
        return scipy.stats.uniform(self.lower, self.upper - self.lower)


class Beta(Prior):
    """The beta distribution on [lower, upper], with shapes `a` and `b`."""

    family = "beta"
    a: float
    b: float

    def __init__(self, mean: float, std: float, *, lower: float = 0, upper: float = 1) -> None:
        self._set_moments(mean, std, lower, upper)
        width, widest = upper - lower, math.sqrt((mean - lower) * (upper - mean))
        if not std < widest < math.inf:
            raise ModelError(
                f"A beta prior with mean {mean:g} needs finite bounds and a standard deviation "
                f"below {widest:g}, not {std:g}."
            )
        total = (widest / std) ** 2 - 1
        self.a, self.b = total * (mean - lower) / width, total * (upper - mean) / width
        self._log_constant = -_log_beta(self.a, self.b) - (total - 1) * math.log(width)

    @property
    def _powers(self) -> tuple[float, float]:
        return self.a, self.b

    def _log_kernel(self, x: Values) -> Values:
        return (self.a - 1) * jnp.log(x - self.lower) + (self.b - 1) * jnp.log(self.upper - x)

    def _distribution(self) -> Any:
        return scipy.stats.beta(self.a, self.b, self.lower, self.upper - self.lower)


class Gamma(Prior):
    """The gamma distribution of the parameter minus `lower`."""

    family = "gamma"
    shape: float
    scale: float

    def __init__(self, mean: float, std: float, *, lower: float = 0) -> None:
        self._set_moments(mean, std, lower, math.inf)
        self.shape, self.scale = ((mean - lower) / std) ** 2, std**2 / (mean - lower)
        self._log_constant = -math.lgamma(self.shape) - self.shape * math.log(self.scale)

    @property
    def _powers(self) -> tuple[float, float]:
        return self.shape, math.inf

    def _log_kernel(self, x: Values) -> Values:
        return (self.shape - 1) * jnp.log(x - self.lower) - (x - self.lower) / self.scale

    def _distribution(self) -> Any:
        return scipy.stats.gamma(self.shape, self.lower, self.scale)


class Weibull(Prior):
    """The Weibull distribution of the parameter minus `lower`."""

    family = "Weibull"
    shape: float
    scale: float

    def __init__(self, mean: float, std: float, *, lower: float = 0) -> None:
        self._set_moments(mean, std, lower, math.inf)
        spread = math.log1p((std / (mean - lower)) ** 2)
        reciprocal = scipy.optimize.brentq(
            lambda r: math.lgamma(1 + 2 * r) - 2 * math.lgamma(1 + r) - spread,
            0,
            2 + spread,
            xtol=1e-15,
        )
        self.shape, self.scale = 1 / reciprocal, (mean - lower) / math.gamma(1 + reciprocal)
        self._log_constant = math.log(self.shape / self.scale)

    @property
    def _powers(self) -> tuple[float, float]:
        return self.shape, math.inf

    def _log_kernel(self, x: Values) -> Values:
        scaled = (x - self.lower) / self.scale
        return (self.shape - 1) * jnp.log(scaled) - scaled**self.shape

    def _distribution(self) -> Any:
        return scipy.stats.weibull_min(self.shape, self.lower, self.scale)


class InverseGamma1(Prior):
    """For a standard deviation x: s / (x - lower)^2 is chi-squared with `nu` degrees of freedom.

    This is Dynare's `inv_gamma_pdf`. `std` may be infinite, which gives nu = 2.
    """

    family = "inverse gamma 1"
    nu: float
    s: float

    def __init__(self, mean: float, std: float, *, lower: float = 0) -> None:
        self._set_moments(mean, std, lower, math.inf, heavy_tail=True)
        self.nu, gamma_ratio = _inverse_gamma_1_shape(std / (mean - lower))
        self.s = 2 * float((mean - lower) * gamma_ratio) ** 2
        self._log_constant = math.log(2) + _log_inverse_gamma_constant(self.nu, self.s)

    def _log_kernel(self, x: Values) -> Values:
        return -(self.nu + 1) * jnp.log(x - self.lower) - self.s / (2 * (x - self.lower) ** 2)

    def _distribution(self) -> Any:
        return scipy.stats.gengamma(self.nu / 2, -2, self.lower, math.sqrt(self.s / 2))


class InverseGamma2(Prior):
    """For a variance x: s / (x - lower) is chi-squared with `nu` degrees of freedom.

    `std` may be infinite, which gives nu = 4.
    """

    family = "inverse gamma 2"
    nu: float
    s: float

    def __init__(self, mean: float, std: float, *, lower: float = 0) -> None:
        self._set_moments(mean, std, lower, math.inf, heavy_tail=True)
        self.nu = 4 + 2 * ((mean - lower) / std) ** 2
        self.s = (mean - lower) * (self.nu - 2)
        self._log_constant = _log_inverse_gamma_constant(self.nu, self.s)

    def _log_kernel(self, x: Values) -> Values:
        return -(self.nu / 2 + 1) * jnp.log(x - self.lower) - self.s / (2 * (x - self.lower))

    def _distribution(self) -> Any:
        return scipy.stats.invgamma(self.nu / 2, self.lower, self.s / 2)


class InverseWishart(eqx.Module):
    """For a k by k covariance matrix, whose mean is then `scale` / (`df` - k - 1)."""

    family: ClassVar[str] = "inverse Wishart"
    df: float
    scale: Float[np.ndarray, "k k"]
    _log_constant: float = eqx.field(repr=False)

    def __init__(self, df: float, scale: ArrayLike) -> None:
        self.df, self.scale = float(df), np.array(scale, float, ndmin=2)
        k = len(self.scale)
        is_symmetric = self.scale.shape == (k, k) and np.allclose(self.scale, self.scale.T, atol=0)
        if not (is_symmetric and np.linalg.eigvalsh(self.scale)[0] > 0 and k - 1 < df < math.inf):
            raise ModelError(
                "An inverse Wishart prior needs a symmetric positive definite scale, and more than "
                f"{k - 1} degrees of freedom."
            )
        log_det = np.linalg.slogdet(self.scale / 2)[1]
        self._log_constant = float(df / 2 * log_det - scipy.special.multigammaln(df / 2, k))

    def log_density(self, x: Square) -> Float[Array, ""]:
        """The normalised log density of the lower triangle; -inf unless x is positive definite."""
        whitener, stds = whiten(jnp.asarray(x))
        trace = jnp.sum(whitener @ self.scale * whitener)
        value = self._log_constant - (self.df + len(x) + 1) * jnp.log(stds).sum() - trace / 2
        return jnp.where(jnp.isnan(value), -jnp.inf, value)

    def _draw(self, size: int, random: np.random.Generator) -> np.ndarray:
        with np.errstate(all="ignore"):  # With few degrees of freedom, draws overflow.
            return scipy.stats.invwishart(self.df, self.scale).rvs(size, random)


class Dirichlet(eqx.Module):
    """For `ts.Probabilities()`. `concentration` has an entry for the last probability too."""

    family: ClassVar[str] = "Dirichlet"
    # Of a draw: the last probability is what the others leave, and less would be lost in rounding.
    _least_share: ClassVar[float] = 1e-13
    concentration: Float[np.ndarray, "*row outcome"]

    def __init__(self, concentration: ArrayLike) -> None:
        self.concentration = own = np.array(concentration, float, ndmin=1)
        if own.ndim > 2 or own.shape[-1] < 2 or not (np.isfinite(own) & (own > 0)).all():
            raise ModelError("A Dirichlet prior needs rows of two or more positive numbers.")

    def log_density(self, x: Float[ArrayLike, "*row outcome-1"]) -> Float[Array, ""]:
        x, own = jnp.asarray(x), self.concentration
        every = jnp.concatenate([x, 1 - x.sum(axis=-1, keepdims=True)], axis=-1)
        constant = gammaln(own.sum(axis=-1)).sum() - gammaln(own).sum()
        value = constant + jnp.sum((own - 1) * jnp.log(jnp.where(every > 0, every, 1)))
        return jnp.where(((every > 0) | (own == 1) & (every > -1e-12)).all(), value, -jnp.inf)

    def _draw(self, size: int, random: np.random.Generator) -> np.ndarray:
        # In logarithms, since a gamma draw of a tiny shape underflows.
        own, shape = self.concentration, (size, *self.concentration.shape)
        logs = np.log(random.gamma(own + 1, size=shape)) - random.exponential(size=shape) / own
        shares = np.maximum(scipy.special.softmax(logs, axis=-1), self._least_share)
        return (shares / shares.sum(axis=-1, keepdims=True))[..., :-1]


# These cover a whole array at once.
ArrayPrior = InverseWishart | Dirichlet


def _log_inverse_gamma_constant(nu: float, s: float) -> float:
    return nu / 2 * math.log(s / 2) - math.lgamma(nu / 2)


def _log_beta(a: float, b: float) -> float:
    if min(a, b) > 0 and max(a, b) <= _LARGEST_PLAIN_BETA:
        return math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    return float(scipy.special.betaln(a, b))


def _inverse_gamma_1_shape(variation: float) -> tuple[float, float]:
    """nu, and sqrt(s / 2) over the mean, if the standard deviation is `variation` times that."""
    low, high = 2.0, 2.0 if variation > 1e7 else 4 + 1 / variation**2
    is_tight = high > _LARGEST_PLAIN_NU

    def gamma_ratio(nu: float) -> float:
        if is_tight:
            return scipy.special.poch((nu - 1) / 2, 0.5)
        return math.gamma(nu / 2) / math.gamma((nu - 1) / 2)

    def excess(nu: float) -> float:
        # The second moment is s / (nu - 2).
        return 2 * gamma_ratio(nu) ** 2 - (nu - 2) * (1 + variation**2)

    if is_tight:
        nu = scipy.optimize.brentq(excess, low, high, xtol=1e-15)
    else:
        while low < (middle := (low + high) / 2) < high:
            low, high = (middle, high) if excess(middle) > 0 else (low, middle)
        nu = high
    return nu, gamma_ratio(nu)
