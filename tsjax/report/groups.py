"""Arrays with named axes, as ArviZ and netCDF files hold them."""

import re
from collections.abc import Container, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from tsjax.models.parameters import Parameters

BY_DRAW = "chain", "draw"


class Variable(NamedTuple):
    """One that is named like its only axis holds that axis's labels."""

    axes: tuple[str, ...]
    values: np.ndarray


Group = dict[str, Variable]
Groups = dict[str, Group]


def by_draw(arrays: Mapping[str, np.ndarray], parameters: Parameters | None = None) -> Group:
    """Arrays that are [chain, draw, ...], with the labels of any parameters' own axes."""
    sizes = next(iter(arrays.values())).shape
    group = {
        axis: Variable((axis,), np.arange(size)) for axis, size in zip(BY_DRAW, sizes, strict=False)
    }
    for given, values in arrays.items():
        name, axes = free_name(given, group), []
        for i, labels in enumerate(parameters.axis_labels(given) if parameters else ()):
            axes.append(axis := free_name(f"{name}_dim_{i}", {*group, *arrays}))
            group[axis] = Variable((axis,), np.array(labels))
        group[name] = Variable((*BY_DRAW, *axes), values)
    return group


def by_period(table: pd.DataFrame) -> Group:
    index = table.index.to_flat_index()
    is_numeric = index.dtype.kind in "iuf"
    labels: Sequence = index.to_list() if is_numeric else list(map(str, index))
    group = {"period": Variable(("period",), np.array(labels))}
    for name, column in table.items():
        group[free_name(str(name), group)] = Variable(("period",), column.to_numpy())
    return group


def free_name(wanted: str, taken: Container[str]) -> str:
    """The nearest name that netCDF allows and that is not taken."""
    name = first = re.sub(r"^\W|^$|[/\x00-\x1f\x7f]| $", "_", wanted[:60])
    count = 1
    while name in taken:
        name = f"{first}_{(count := count + 1)}"
    return name
