"""Exact filtering of one state on a fine grid: the check on particle filters."""

from typing import NamedTuple

import numpy as np
from scipy import stats


class OnGrid(NamedTuple):
    loglik: float
    filtered: np.ndarray
    smoothed: np.ndarray


def on_grid(grid, first, transition, densities):
    """`first` and each row of `transition` are densities on the grid; so is each period's, in y."""
    transition = transition * (grid[1] - grid[0])
    predicted, filtered, loglik = [first * (grid[1] - grid[0])], [], 0
    for density in np.where(np.isnan(densities), 1, densities):
        joint = predicted[-1] * density
        loglik += np.log(joint.sum())
        filtered.append(joint / joint.sum())
        predicted.append(filtered[-1] @ transition)
    smoothed = [filtered[-1]]
    for now, ahead in zip(filtered[-2::-1], predicted[-2:0:-1], strict=True):
        smoothed.insert(0, now * (transition @ (smoothed[0] / np.maximum(ahead, 1e-300))))
    return OnGrid(loglik, np.array(filtered), np.array(smoothed))


def volatility(y, level, persistence, variance, points=200):
    """The grid of log variances, and the result on it."""
    std = np.sqrt(variance / (1 - persistence**2))
    grid = level + std * np.linspace(-7, 7, points)
    ahead = level + persistence * (grid - level)
    transition = stats.norm.pdf(grid, ahead[:, None], np.sqrt(variance))
    densities = stats.norm.pdf(np.ravel(y)[:, None], 0, np.exp(grid / 2))
    return grid, on_grid(grid, stats.norm.pdf(grid, level, std), transition, densities)
