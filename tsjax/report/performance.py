"""How estimators did, with Monte Carlo errors as in Morris, White and Crowther (2019)."""

import numpy as np
import pandas as pd
import scipy

from tsjax.status import Status


def performance_table(
    estimates: pd.DataFrame,
    errors: pd.DataFrame | None,
    failed: pd.Series,
    truth: pd.Series,
    level: float,
) -> pd.DataFrame:
    """A row for each entry that one estimator gives."""
    kept, truth = estimates[~failed], truth.reindex(estimates.columns)
    misses, root = kept - truth, np.sqrt(len(kept))
    rmse = np.sqrt((misses**2).mean())
    coverage = np.nan * truth
    if errors is not None:
        is_inside = (
            misses[errors.columns].abs() <= scipy.special.ndtri((1 + level) / 2) * errors[~failed]
        )
        coverage = is_inside.mean().reindex(truth.index).where(truth.notna())
    rate = failed.mean()
    columns = {
        "truth": truth,
        "mean": kept.mean(),
        "std": kept.std(),
        "bias": misses.mean(),
        "bias_se": misses.std() / root,
        "rmse": rmse,
        "rmse_se": ((misses**2).std() / root / (2 * rmse)).mask(rmse == 0, 0.0),
        "coverage": coverage,
        "coverage_se": np.sqrt(coverage * (1 - coverage)) / root,
        "failure_rate": rate,
        "failure_rate_se": np.sqrt(rate * (1 - rate) / len(failed)),
    }
    return pd.DataFrame(columns, estimates.columns)


def failure_table(status: pd.DataFrame) -> pd.DataFrame:
    names = {member.value: member.name for member in Status}
    codes = [code for code in np.unique(status) if code]
    counts = {names.get(code, f"code {code}"): (status == code).sum() for code in codes}
    return pd.DataFrame(counts, status.columns).rename_axis(columns="cause")
