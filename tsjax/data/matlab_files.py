"""Series from MATLAB's .mat files, and from .m files that list them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tsjax import matlab
from tsjax.data.grid import Notify
from tsjax.data.text import SHRINK, read_text
from tsjax.data.vocabulary import is_date_name
from tsjax.errors import DataError

SUFFIXES = (".m", ".mat")

_MAX_SCRIPTS = 20


def read_matlab(
    path: Path, wanted: Sequence[str], encoding: str | None, notify: Notify
) -> pd.DataFrame:
    """A column for each vector that is as long as the `wanted` ones, or else as most."""
    values: Mapping[str, Any]
    if path.suffix.lower() == ".mat":
        values = matlab.read_mat(path)
    else:
        _follow(workspace := matlab.Workspace(path.parent), path, encoding, [])
        values = workspace.values
    vectors = {
        name: x.ravel()
        for name, x in values.items()
        if isinstance(x, np.ndarray) and min(x.shape) == 1 and x.size > 1
    }
    for name in wanted or [x for x in values if isinstance(values[x], matlab.NotReal)]:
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
        for reason in values.values():
            if isinstance(reason, matlab.Unknown) and "over the limit" in str(reason):
                raise DataError(f"{reason}. {SHRINK}")
        raise DataError(
            "found no vector of numbers. Give each series a variable of its own, or save a table "
            "with writetable."
        )
    length = Counter(own.values() or map(len, vectors.values())).most_common(1)[0][0]
    kept: dict[str, Any] = {name: x for name, x in vectors.items() if len(x) == length}
    texts = {name: x for name, x in values.items() if isinstance(x, list)}
    kept |= {name: x for name, x in texts.items() if is_date_name(name) and len(x) == length}
    others = [
        x
        for x, v in values.items()
        if x not in kept and (isinstance(v, matlab.Unknown | list) or x in vectors)
    ]
    if others and not wanted:
        reasons = (str(values[x]) for x in others if isinstance(values[x], matlab.Unknown))
        limit = next((f" {reason}." for reason in reasons if "over the limit" in reason), "")
        notify(
            f"these are not vectors of {length} known numbers, and are left out: "
            f"{', '.join(others[:10])}.{limit}"
        )
    return pd.DataFrame(kept)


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
