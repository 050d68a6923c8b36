"""From the arguments that name a VARMA's form to its parameters, and which of them are free."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from jaxtyping import Bool

from tsjax.errors import ModelError, require_choice, require_count
from tsjax.models import family
from tsjax.models.parameters import Parameters, Values
from tsjax.models.ties import Ties, solve_restrictions
from tsjax.models.varma.forms import echelon_pattern

Kind = Literal["unrestricted", "echelon", "final_equations", "final_ma"]
MAX_COEFFICIENTS = 2000


class Specification(NamedTuple):
    kind: Kind
    order: tuple[int, int]
    kronecker: tuple[int, ...] | None
    free: dict[str, Bool[np.ndarray, "..."]]  # for each polynomial; a scalar one is a vector


def specify(k: int, order: Any, form: Kind | None, kronecker: Any) -> Specification:
    kind = form or ("unrestricted" if kronecker is None else "echelon")
    require_choice("form", kind, get_args(Kind))
    if (kind == "echelon") != (kronecker is not None) or (kind == "echelon" and order is not None):
        raise ModelError(
            "The echelon form takes kronecker=, one index for each series, and no order. The "
            "other forms take order=(p, q)."
        )
    if kind == "echelon":
        kronecker = _counts("kronecker", kronecker, k, f"{k} indices, one for each series")
        order = max(kronecker), max(kronecker)
    p, q = order = _counts("order", (1, 1) if order is None else order, 2, "(p, q)")
    family.require_states(k * (max(order) + 1))
    if k * k * (p + q) > MAX_COEFFICIENTS:
        raise ModelError(
            f"The polynomials would have {k * k * (p + q):,} entries, and the limit is "
            f"{MAX_COEFFICIENTS:,}. Use fewer series or lags, or a VAR."
        )
    if kind == "echelon":
        free = dict(zip(("contemporaneous", "ar", "ma"), echelon_pattern(kronecker), strict=True))
    else:
        free = {
            "ar": np.ones(p if kind == "final_equations" else (p, k, k), bool),
            "ma": np.ones(q if kind == "final_ma" else (q, k, k), bool),
        }
    return Specification(kind, (p, q), kronecker, {n: x for n, x in free.items() if x.any()})


def _counts(name: str, counts: Any, length: int, wanted: str) -> tuple[int, ...]:
    if not isinstance(counts, Sequence | np.ndarray) or len(counts) != length:
        raise ModelError(f"{name} must be {wanted}, not {counts!r}.")
    for count in counts:
        require_count(f"Each entry of {name}", count, least=0, most=family.MAX_STATES)
    return tuple(map(int, counts))


def restrict(
    table: Parameters, values: Values, by_form: frozenset[str], restrictions: Any
) -> tuple[Values, list[str], Ties | None]:
    """The values, the entries that are not estimated, and any ties between entries."""
    names = [name for name in values if name not in ("intercept", "cov")]
    given, default = table.by_entry(values), table.by_entry(table.values)
    fixed = [label for label in given if label in by_form]
    if callable(restrictions):
        ties = solve_restrictions(
            restrictions, {x: values[x] for x in names}, table.labels, by_form
        )
        values, fixed = ties.apply(values), [*fixed, *ties.dependent]
    else:
        ties, values = None, table.assign(values, {} if restrictions is None else restrictions)
        fixed += table.entries(() if restrictions is None else restrictions.keys())
        given = table.by_entry(values)
    for label in fixed:
        if table.owner(label) not in names:
            raise ModelError(
                f"Restrictions are on {', '.join(names)}. To hold '{label}', pass fixed= to ts.fit."
            )
        if label in by_form and abs(given[label] - default[label]) > 0:
            raise ModelError(f"In this form '{label}' is {default[label]:g}. Leave it so.")
    return values, fixed, ties if ties and ties.involved > set(ties.dependent) else None
