"""Matching a table's columns to a model's observables."""

import numbers
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from tsjax.errors import DataError, ModelError, require_choice, require_count, suggest


def distinct_names(kind: str, names: Any) -> tuple[str, ...]:
    """Names as a tuple. One string is one name, not its letters."""
    listed = [names] if isinstance(names, str) else names
    holds_data = (
        hasattr(names, "dtype") and names.dtype.kind in "biuf" and not hasattr(names, "get_loc")
    )
    if holds_data or not isinstance(listed, Iterable):
        raise ModelError(f"{kind} must be a list of names. Data go to ts.fit, not to the model.")
    listed = tuple(map(str, listed))
    if repeated := [name for name, count in Counter(listed).items() if count > 1]:
        raise ModelError(f"'{repeated[0]}' is among the {kind} twice. Give each its own name.")
    return listed


def chosen_names(kind: str, chosen: Any, names: Sequence[str]) -> list[str]:
    """One or more of `names`; all of them if none is chosen."""
    listed = list(distinct_names(f"{kind}s", () if chosen is None else chosen))
    for name in listed:
        require_choice(kind, name, dict.fromkeys(names))
    return listed or list(names)


def chosen_entries(chosen: Any, labels: Sequence[str]) -> list[str]:
    """Like `chosen_names`, but a parameter's name stands for all its entries."""
    if chosen is None:
        return list(labels)
    owners = [label.partition("[")[0] for label in labels]
    names = chosen_names("parameter", chosen, [*labels, *owners])
    found = (x for name in names for x, own in zip(labels, owners, strict=True) if name in (x, own))
    return list(dict.fromkeys(found))


def positions(chosen: Any, names: Sequence[str]) -> list[int]:
    """The places of one or more series. A whole number that is not a name is a position."""
    is_one = isinstance(chosen, str) or not isinstance(chosen, Iterable)
    places = []
    for name in [chosen] if is_one else chosen:
        if isinstance(name, numbers.Integral) and str(name) not in names:
            require_count("A series' position", int(name), least=0, most=len(names) - 1)
            places.append(int(name))
        else:
            require_choice("series", str(name), names)
            places.append(list(names).index(str(name)))
    return places


def select_columns(data: Any, wanted: Sequence[str], unwanted: Sequence[str] = ()) -> Any:
    """A table's `wanted` columns in order or, with no such names, all but the `unwanted`."""
    if not hasattr(data, "columns"):
        return data
    names = list(data.columns)
    if wanted:
        return data[[names[i] for i in match_columns(wanted, names)]]
    spare = [i for i, name in enumerate(names) if _plain(str(name)) in map(_plain, unwanted)]
    return data[[name for i, name in enumerate(names) if i not in spare]] if spare else data


def match_columns(observables: Sequence[str], columns: Iterable[object]) -> list[int]:
    """Each observable's column: the one of that name, else the one that differs only in form.

    Form is letter case, padding, and a space for an underscore. Names are case-sensitive in a
    model, so a column that is exactly another observable's is never borrowed.
    """
    names = [str(column) for column in columns]
    positions = []
    for wanted in observables:
        found = [i for i, name in enumerate(names) if name.strip() == wanted] or [
            i
            for i, name in enumerate(names)
            if _plain(name) == _plain(wanted) and name.strip() not in observables
        ]
        if not found:
            spare = [name for name in names if name not in observables]
            raise DataError(
                f"The data have no column '{wanted}', which the model needs."
                f"{suggest(wanted, spare)} Add it, or rename one of: {', '.join(names[:30])}."
            )
        if len(found) > 1 or found[0] in positions:
            raise DataError(
                f"It is unclear which column is '{wanted}', among "
                f"{', '.join(repr(names[i]) for i in found)}. Give exactly one that name."
            )
        positions.append(found[0])
    return positions


def _plain(name: str) -> str:
    return "_".join(name.casefold().split())
