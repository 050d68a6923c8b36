"""Series from MATLAB's .mat files, and from .m files that list them."""

import io
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy

from tsjax import matlab
from tsjax.data.dates import is_date_name
from tsjax.data.grid import Notify
from tsjax.data.text import MAX_MEGABYTES, SHRINK, read_text
from tsjax.errors import DataError
from tsjax.files import read_bytes

SUFFIXES = (".m", ".mat")

_MAX_SCRIPTS = 20


def read_matlab(
    path: Path, wanted: Sequence[str], encoding: str | None, notify: Notify
) -> pd.DataFrame:
    """A column for each vector that is as long as the `wanted` ones, or else as most."""
    workspace = matlab.Workspace(path.parent)
    if path.suffix.lower() == ".mat":
        workspace.load(path)
    else:
        _follow(workspace, path, encoding, [])
    values = workspace.values
    vectors = {
        name: x.ravel()
        for name, x in values.items()
        if isinstance(x, np.ndarray) and min(x.shape) == 1 and x.size > 1
    }
    for name in wanted:
        if name in values and name not in vectors:
            reason = (
                values[name] if isinstance(values[name], matlab.Unknown) else "it is not a vector"
            )
            raise DataError(
                f"can't read the series '{name}': {reason}. Save the data as .mat or CSV."
            )
    own = {name: len(vectors[name]) for name in wanted if name in vectors}
    if len(set(own.values())) > 1:
        listed = ", ".join(f"{name} has {length}" for name, length in own.items())
        raise DataError(f"the series differ in length: {listed}. Fill the gaps with NaN.")
    if not vectors:
        raise DataError("found no vector of numbers. Give each series a variable of its own.")
    length = Counter(own.values() or map(len, vectors.values())).most_common(1)[0][0]
    kept = {name: x for name, x in vectors.items() if len(x) == length}
    if path.suffix.lower() == ".mat":
        kept |= _written_dates(
            path, [x for x in values if is_date_name(x) and x not in kept], length
        )
    others = [
        x
        for x, v in values.items()
        if x not in kept and (isinstance(v, matlab.Unknown) or x in vectors)
    ]
    if others and not wanted:
        notify(
            f"these are not vectors of {length} known numbers, and are left out: "
            f"{', '.join(others[:10])}."
        )
    return pd.DataFrame(kept)


def _written_dates(path: Path, names: list[str], length: int) -> dict[str, Any]:
    """Those of these variables that hold a text for each period, as a matrix or in cells."""
    if not names:
        return {}
    content = io.BytesIO(read_bytes(path, MAX_MEGABYTES, SHRINK))
    found = scipy.io.loadmat(content, variable_names=names, squeeze_me=True)
    columns = {name: list(np.ravel(found[name])) for name in names if name in found}
    return {
        name: column
        for name, column in columns.items()
        if len(column) == length and all(isinstance(x, str) for x in column)
    }


def _follow(
    workspace: matlab.Workspace, path: Path, encoding: str | None, followed: list[Path]
) -> None:
    """A script, with those that it runs."""
    followed.append(path)
    if len(followed) > _MAX_SCRIPTS:
        raise DataError(f"this runs over the limit of {_MAX_SCRIPTS} scripts. Look for a cycle.")
    with workspace.in_script():
        # Outside its comments the language is ASCII, so a guess at the encoding does no harm.
        for _, statement in matlab.statements(read_text(path, encoding, lambda notice: None)):
            if not workspace.never_runs and (script := workspace.script(statement)):
                _follow(workspace, script, encoding, followed)
            else:
                workspace.run(statement)
