"""Whether Markov chains can be trusted."""

import warnings
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from tsjax.inference.retuning import MAX_TREE_DEPTH
from tsjax.report import mixing
from tsjax.report.groups import Groups

# The usual limits for rank-normalised R-hat and effective sizes.
MAX_R_HAT = 1.01
MIN_EFFECTIVE_SIZE = 400
MAX_DIVERGENT_SHARE = 0.005

ByChain = Mapping[str, Float[np.ndarray, "chain draw"]]


def to_arviz(groups: Groups) -> Any:
    """An `InferenceData` under ArviZ 0, and a `DataTree` under ArviZ 1."""
    import xarray

    arviz, datasets = _arviz(), {name: xarray.Dataset(group) for name, group in groups.items()}
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**datasets)
    return xarray.DataTree.from_dict(datasets)


def convergence_table(draws: ByChain) -> pd.DataFrame:
    """Bulk and tail effective sizes and rank-normalised split R-hat, a row a parameter."""
    columns = {"ess_bulk": mixing.bulk_size, "ess_tail": mixing.tail_size, "r_hat": mixing.r_hat}

    def row(chains: mixing.Chains) -> list[float]:
        return [np.nan if np.isnan(chains).any() else each(chains) for each in columns.values()]

    with np.errstate(all="ignore"):
        return pd.DataFrame(list(map(row, draws.values())), list(draws), list(columns))


def sampling_problems(table: pd.DataFrame, draws: ByChain, stats: ByChain) -> list[str]:
    """What is wrong with a run, each with its fix. An undefined statistic counts as bad."""
    problems = []
    frozen = np.all([np.ptp(values, axis=1) == 0 for values in draws.values()], axis=0)
    is_nuts = "step_size" in stats
    for chain in np.flatnonzero(frozen | (is_nuts and stats["step_size"][:, -1] < 1e-4)):
        step = f", with step size {stats['step_size'][chain, -1]:.1g}" if is_nuts else ""
        problems.append(
            f"Chain {chain} is stuck{step}. The posterior may jump, or end abruptly, near its "
            "mode: check the model and the priors."
        )
    if len(unmixed := table.index[~(table["r_hat"] <= MAX_R_HAT)]):
        problems.append(
            f"R-hat is above {MAX_R_HAT} (at worst {table['r_hat'].max():.3f}) for "
            f"{_some(unmixed)}, so the chains disagree. Take more draws; look for a second mode."
        )
    sizes = table[["ess_bulk", "ess_tail"]].min(axis=1, skipna=False)
    if len(scarce := table.index[~(sizes >= MIN_EFFECTIVE_SIZE)]):
        problems.append(
            f"The effective size is below {MIN_EFFECTIVE_SIZE} (at worst {sizes.min():.0f}) for "
            f"{_some(scarce)}. Take more draws."
        )
    if not is_nuts:
        return problems
    if (share := stats["diverging"].mean()) > MAX_DIVERGENT_SHARE:
        problems.append(
            f"{share:.1%} of draws diverged or ran into a region where the "
            "model fails, so part of the posterior may be missed. Raise the target acceptance; "
            "if the draws press against such a region, like indeterminacy, bound the parameters."
        )
    if (share := np.mean(stats["tree_depth"] >= MAX_TREE_DEPTH)) > 0.05:
        problems.append(
            f"{share:.0%} of trajectories were cut off at their longest. Lengthen the warm-up, or "
            "tighten the priors of parameters that the data barely identify."
        )
    return problems


def _some(names: pd.Index) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")


def _arviz() -> ModuleType:
    """ArviZ, imported late because it is slow, and without its notice of a coming rewrite."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")
        import arviz
    return arviz
