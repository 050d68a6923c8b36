"""The logarithms and means that `estimation` takes of a sample, and the record of having done so.

The record is in a table's `attrs`, so it stays with a result's data when they are sliced, saved or
passed again. No step is then taken twice, and results can be put back in the data's own units.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from tsjax.models.dsge.options import Estimation

# The rows are already the sample. With no mark but this, the values are taken as they are too.
PREPARED = "tsjax_prepared"
LOGGED = "tsjax_logged"
# The means that were subtracted, by series, and how many periods they were taken over.
MEANS, PERIODS = "tsjax_means", "tsjax_periods"
# The record of a sample in the data's own units.
ROWS_ONLY = {PREPARED: True, LOGGED: False}

Series = Float[np.ndarray, "time series"]
Record = Mapping[Any, Any]


def takes_logs(options: Estimation) -> bool:
    return options.loglinear and not options.logdata


def lacks_logs(record: Record, options: Estimation) -> bool:
    return takes_logs(options) and record.get(LOGGED) is False


def transformed(
    y: Series, names: Sequence[str], record: Record, options: Estimation
) -> tuple[Series, dict[str, Any]]:
    """The series after the steps that their record lacks, and the new record."""
    if LOGGED not in record:
        return y, {PREPARED: True}
    y = np.log(y) if lacks_logs(record, options) else y
    done: dict[str, Any] = {PREPARED: True, LOGGED: takes_logs(options)}
    if not options.prefilter:
        return y, done
    if set(names) <= set(record.get(MEANS, ())):
        return y, done | {MEANS: dict(record[MEANS]), PERIODS: record[PERIODS]}
    means = np.nanmean(y, axis=0)
    by_name = dict(zip(names, means.tolist(), strict=True))
    return y - means, done | {MEANS: by_name, PERIODS: len(y)}
