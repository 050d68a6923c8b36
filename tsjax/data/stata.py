"""From a Stata file to a table."""

import io
import warnings
from pathlib import Path

import pandas as pd

from tsjax.data.text import MAX_LINES, MAX_MEGABYTES, SHRINK
from tsjax.errors import DataError
from tsjax.files import read_bytes

SUFFIX = ".dta"


def read_stata(path: Path) -> pd.DataFrame:
    """A variable with a date's format becomes dates, and one with value labels stays numbers."""
    content = io.BytesIO(read_bytes(path, MAX_MEGABYTES, SHRINK))
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            pd.read_stata(content, convert_categoricals=False, iterator=True) as reader,
        ):
            table = reader.read(MAX_LINES + 1)
    except Exception:  # A damaged file fails in ways that pandas doesn't list.
        raise DataError(
            "this is not a Stata file with observations, or is damaged. In Stata, save it again, "
            "or use `export delimited`."
        ) from None
    if len(table) > MAX_LINES:
        raise DataError(f"the file is over the limit of {MAX_LINES:,} rows. {SHRINK}")
    return table
