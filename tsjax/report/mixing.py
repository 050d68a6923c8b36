"""Effective sizes and R-hat on rank-normalised split chains (Vehtari et al., 2021).

The figures are those of ArviZ, which takes a second to import.
"""

import numpy as np
import scipy
from jaxtyping import Float

Chains = Float[np.ndarray, "chain draw"]

_TAILS = 0.05, 0.95


def bulk_size(chains: Chains) -> float:
    return _effective_size(_normal_scores(_split(chains)))


def tail_size(chains: Chains) -> float:
    """The smaller of the effective sizes of the 5% and the 95% quantile."""
    return min(_effective_size(_split(1.0 * (chains <= x))) for x in np.quantile(chains, _TAILS))


def r_hat(chains: Chains) -> float:
    """The larger of those for location and for scale. One chain counts as its two halves."""
    halves = _split(chains if len(chains) > 1 else _split(chains[:, : chains.size // 2 * 2]))
    folded = np.abs(halves - np.median(halves))
    return max(_variance_ratio(_normal_scores(x)) for x in (halves, folded)) ** 0.5


def _split(chains: Chains) -> Chains:
    half = chains.shape[1] // 2
    return np.concatenate([chains[:, :half], chains[:, -half:]])


def _normal_scores(chains: Chains) -> Chains:
    """Ties, such as the rejections of a Metropolis chain, share their mean rank."""
    _, places, counts = np.unique(chains.ravel(), return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    return scipy.special.ndtri((ranks - 3 / 8) / (chains.size + 1 / 4))[places].reshape(
        chains.shape
    )


def _variance_ratio(chains: Chains) -> float:
    """The estimate of the variance from all the chains together, over that from within each."""
    within = chains.var(axis=1, ddof=1).mean()
    return (chains.var(axis=1).mean() + chains.mean(axis=1).var(ddof=1)) / within


def _effective_size(chains: Chains) -> float:
    """By Geyer's (1992) initial monotone sequence of the sums of pairs of autocorrelations."""
    if not np.ptp(chains):
        return float(chains.size)
    n, means = chains.shape[1], chains.mean(axis=1, keepdims=True)
    power = np.abs(np.fft.rfft(chains - means, 2 * n)) ** 2
    autocovariances = np.fft.irfft(power.mean(axis=0))[:n] / n
    within, total = autocovariances[0] * n / (n - 1), autocovariances[0] + means.var(ddof=1)
    correlations = np.r_[1, 1 - (within - autocovariances[1:]) / total]
    pairs = correlations[: 2 * max((n - 1) // 2, 1)].reshape(-1, 2).sum(axis=1)
    last = int(np.argmax(np.r_[pairs[:-1] <= 0, True]))
    # The first half of the pair that ends the sequence still counts, unless it does harm.
    rest = correlations[2 * last] if pairs[last] >= 0 else max(correlations[2 * last], 0)
    time = 2 * np.minimum.accumulate(pairs[:last]).sum() - 1 + rest
    return chains.size / max(time, 1 / np.log10(chains.size))
