"""An estimated VARMA outside compiled code: its mirror image, and how near it is to trouble."""

import numpy as np
import scipy
from jaxtyping import Float

Lags = Float[np.ndarray, "*batch lag k k"]
Cov = Float[np.ndarray, "k k"]

# Both are times the number of periods: the distance of a root from the circle, and `separation`.
_ON_THE_CIRCLE, _SEPARATE = 0.01, 12.0


def inverse_roots(ma: Lags) -> np.ndarray:
    """Of det(I + ma[0] z + ...), which are inside the unit circle if it is invertible."""
    *batch, lags, k, _ = ma.shape
    shift = np.broadcast_to(np.eye((lags - 1) * k, lags * k), (*batch, (lags - 1) * k, lags * k))
    return np.linalg.eigvals(
        np.concatenate([-ma.swapaxes(-3, -2).reshape(*batch, k, -1), shift], -2)
    )


def mirror(ma: Lags, cov: Cov) -> tuple[Lags, Cov]:
    """The invertible moving average with the same autocovariances, by Blaschke factors.

    If N(z) N(z)* is the spectrum and N(a) v = 0, then N(z) v has the factor z - a. On the unit
    circle 1 - conj(a) z has the same modulus, and takes its place. Unlike a Riccati equation, this
    stays accurate as a root nears the circle.
    """
    factor = np.concatenate([np.eye(len(cov))[None], ma]) @ np.linalg.cholesky(cov).astype(complex)
    stds, roots = np.sqrt(np.diag(cov))[:, None], inverse_roots(ma)
    for root in 1 / roots[np.abs(roots) > 1]:
        null = np.linalg.svd(np.polyval(factor[::-1], root * np.ones_like(cov)) / stds)[2][
            -1
        ].conj()
        column = factor @ null
        quotient = np.zeros_like(column)
        for power in range(len(ma), 0, -1):
            quotient[power - 1] = column[power] + root * quotient[power]
        mirrored = quotient - root.conj() * np.roll(quotient, 1, axis=0)
        factor += (mirrored - column)[:, :, None] * null.conj()
    return (factor[1:] @ np.linalg.inv(factor[0])).real, (factor[0] @ factor[0].conj().T).real


def across_the_edge(ar: Lags, ma: Lags, cov: Cov, reach: float) -> tuple[Lags, Lags]:
    """A nearby process on the far side of those that no VARMA(p, p) represents.

    In an innovations form, the first p forecasts of such a process don't determine its state. A
    search that nears one sends the coefficients to infinity, although the likelihood is smooth
    there. So change the design, just enough to flip the least singular value of that map.
    """
    root, (p, k, _) = np.linalg.cholesky(cov), ar.shape
    ar, ma = np.linalg.inv(root) @ np.stack([ar, ma]) @ root
    transition = np.hstack([ar.reshape(-1, k), np.eye(p * k, (p - 1) * k, k)])
    gain = (ar + ma).reshape(-1, k)
    sizes, axes = np.linalg.eigh(scipy.linalg.solve_discrete_lyapunov(transition, gain @ gain.T))
    scale = axes * np.sqrt(np.maximum(sizes, 1e-12 * sizes[-1]))
    transition, gain = np.linalg.solve(scale, transition @ scale), np.linalg.solve(scale, gain)
    powers, design = (
        np.array([np.linalg.matrix_power(transition, j) for j in range(p + 1)]),
        scale[:k],
    )

    left, singular, right = np.linalg.svd(np.vstack(design @ powers[:-1]))
    slope = left[:, -1].reshape(p, k).T @ (powers[:-1] @ right[-1])
    forecasts = (design - (1 + reach) * singular[-1] * slope / np.sum(slope**2)) @ powers
    ar = (
        (forecasts[-1] @ np.linalg.inv(np.vstack(forecasts[-2::-1])))
        .reshape(k, p, k)
        .swapaxes(0, 1)
    )
    weights = np.concatenate([np.eye(k)[None], forecasts[:-1] @ gain])
    ma = np.array(
        [weights[j] - np.sum(ar[:j] @ weights[j - 1 :: -1], axis=0) for j in range(1, p + 1)]
    )
    return tuple(root @ np.stack([ar, ma]) @ np.linalg.inv(root))


def separation(ar: Lags, ma: Lags, cov: Cov) -> float:
    """One less the largest squared canonical correlation between the lags of y and those of u.

    It is zero exactly where the unrestricted model is not identified, whatever the units.
    """
    root, k, split = np.linalg.cholesky(cov), len(cov), len(ar) * len(cov)
    top = np.hstack(list(np.linalg.inv(root) @ np.concatenate([ar, ma]) @ root))
    transition = np.vstack([top, np.eye(top.shape[1] - k, top.shape[1])])
    transition[split : split + k] = 0
    loading = np.eye(len(transition), k) + np.eye(len(transition), k, -split)
    moments = scipy.linalg.solve_discrete_lyapunov(transition, loading @ loading.T)
    shared = moments[split:, :split] @ np.linalg.solve(
        moments[:split, :split], moments[:split, split:]
    )
    return float(1 - np.linalg.eigvalsh(shared)[-1])


def doubts(ar: Lags, ma: Lags, cov: Cov, periods: int, is_unrestricted: bool) -> list[str]:
    """Why the usual standard errors may mislead at this maximum."""
    found = []
    if (inside := periods * (1 - np.abs(inverse_roots(ma)).max())) < -_ON_THE_CIRCLE:
        found.append("The moving average is not invertible. Fix it at values that are.")
    elif inside < _ON_THE_CIRCLE:
        found.append(
            "The moving average has a root on the unit circle, where a short sample's likelihood "
            "often peaks, so its standard errors are unreliable. Check that no series is "
            "differenced too often, try lower orders, or use ts.sample."
        )
    if is_unrestricted and periods * separation(ar, ma, cov) < _SEPARATE:
        found.append(
            "The VARMA is close to unidentified: its two polynomials nearly share a factor, or "
            "their last lags nearly lose rank. Forecasts and responses stand, but single "
            "coefficients don't. Lower the order, or use the form that ts.select_kronecker finds."
        )
    return found
