"""pandas' tables and indexes as plain parts, and back."""

import contextlib
import datetime
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from tsjax.models.dsge.preparation import MEANS, PERIODS


def take_apart(value: pd.DataFrame | pd.Series | pd.Index) -> tuple[str, dict[str, Any]]:
    """The name of its maker in `MAKERS`, and the arguments of that."""
    if isinstance(value, pd.DataFrame):
        is_uniform = value.dtypes.nunique() == 1 and _is_numeric(value.iloc[:, 0])
        values = value.to_numpy() if is_uniform else [_values(x) for _, x in value.items()]
        flags = {
            str(name): x
            for name, x in value.attrs.items()
            if isinstance(x, bool) or name in (MEANS, PERIODS)
        }
        labels = {"index": value.index, "columns": value.columns}
        return "table", {"values": values, **labels, "attrs": flags}
    if isinstance(value, pd.MultiIndex):
        return "levels", {"levels": list(map(value.get_level_values, range(value.nlevels)))}
    name = {"name": _label(value.name)}
    if isinstance(value, pd.Series):
        return "series", {"values": _values(value), "index": value.index, **name}
    if isinstance(value, pd.RangeIndex):
        return "range", {"start": value.start, "stop": value.stop, "step": value.step, **name}
    if isinstance(value, pd.PeriodIndex):
        return "periods", {"since_1970": value.asi8, "frequency": value.freqstr, **name}
    if isinstance(value, pd.DatetimeIndex):
        about = {"unit": value.unit, "zone": _zone(value), "frequency": value.freqstr}
        return "times", {"since_1970": value.asi8, **about, **name}
    return "labels", {"values": _values(value), **name}


def _table(values: Any, index: pd.Index, columns: pd.Index, attrs: dict) -> pd.DataFrame:
    if isinstance(values, list):
        table = pd.DataFrame(dict(enumerate(values)), range(len(index)))
        table = table.set_axis(index).set_axis(columns, axis=1)
    else:
        table = pd.DataFrame(values, index, columns)
    table.attrs = attrs
    return table


def _times(
    since_1970: np.ndarray, unit: str, zone: str | None, frequency: str | None, name: Any
) -> pd.DatetimeIndex:
    index = pd.DatetimeIndex(since_1970.view(f"datetime64[{unit}]"), name=name)
    index = index.tz_localize("UTC").tz_convert(zone) if zone else index
    with contextlib.suppress(ValueError):  # A calendar of holidays is more than its name.
        index.freq = frequency
    return index


MAKERS: dict[str, Callable[..., Any]] = {
    "table": _table,
    "series": lambda values, index, name: pd.Series(values, index, name=name),
    "levels": lambda levels: pd.MultiIndex.from_arrays(levels),
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "periods": lambda since_1970, frequency, name: pd.PeriodIndex.from_ordinals(
        since_1970, freq=frequency, name=name
    ),
    "times": _times,
    "labels": lambda values, name: pd.Index(values, name=name, tupleize_cols=False),
}


def _is_numeric(values: pd.Series | pd.Index) -> bool:
    return isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf"


def _values(values: pd.Series | pd.Index) -> np.ndarray | list:
    return values.to_numpy() if _is_numeric(values) else list(map(_label, values))


def _label(label: Any) -> Any:
    """What is not a number, a day or a tuple is kept as its text."""
    if isinstance(label, tuple):
        return tuple(map(_label, label))
    is_plain = label is None or isinstance(label, str | int | float | np.number | np.bool_)
    return label if is_plain or type(label) is datetime.date else str(label)


def _zone(index: pd.DatetimeIndex) -> str | None:
    """A zone with no name becomes UTC, which keeps the instants."""
    if index.tz is None:
        return None
    with contextlib.suppress(KeyError, ValueError, TypeError):
        if index.tz_convert(str(index.tz)).tz_localize(None).equals(index.tz_localize(None)):
            return str(index.tz)
    return "UTC"
