"""Matching a table's columns to a model's observables."""

from collections.abc import Iterable, Sequence

from tsjax.errors import DataError, suggest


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
                f"The data have no column '{wanted}', which the model observes."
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
