"""What may be assumed of structural shocks. `ts.identify` takes a list of these.

A shock gets its name from the restrictions that mention it. A series is a name or a position. The
horizon of a response is 0 on impact, and `LONG_RUN` stands for the sum of all its responses, which
is the lasting effect on the level of a series in differences.
"""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import Any, Literal

__all__ = [
    "LONG_RUN",
    "Cholesky",
    "Contribution",
    "Instrument",
    "Restriction",
    "ShockSign",
    "Sign",
    "VarianceShare",
    "Zero",
]

LONG_RUN = math.inf

Series = str | int
Horizons = float | Iterable[float]


class Restriction:
    """The base of the others."""


@dataclasses.dataclass(frozen=True)
class Cholesky(Restriction):
    """A recursive scheme: each shock raises its own series, and doesn't move the earlier ones.

    Attributes:
        order: All the series, by default in the model's order.
        long_run: Whether that holds in the long run (Blanchard and Quah, 1989), not on impact.
        shocks: Their names, by default those of their series.
    """

    order: Sequence[Series] | None = None
    _: dataclasses.KW_ONLY
    long_run: bool = False
    shocks: Sequence[str] | None = None


@dataclasses.dataclass(frozen=True)
class Zero(Restriction):
    """The shock doesn't move one or more series, at one or more horizons."""

    shock: str
    series: Series | Sequence[Series]
    horizons: Horizons = 0
    _: dataclasses.KW_ONLY
    cumulative: bool = False


@dataclasses.dataclass(frozen=True)
class Sign(Restriction):
    """The responses of one or more series have the `sign` 1 or -1, at one or more horizons."""

    shock: str
    series: Series | Sequence[Series]
    sign: int
    horizons: Horizons = 0
    _: dataclasses.KW_ONLY
    cumulative: bool = False


@dataclasses.dataclass(frozen=True)
class VarianceShare(Restriction):
    """Bounds on the shock's share in the error of a forecast so many periods ahead, from 1.

    At `LONG_RUN` that is its share in the series' variance.
    """

    shock: str
    series: Series
    horizon: float
    _: dataclasses.KW_ONLY
    lower: float = 0.0
    upper: float = 1.0


@dataclasses.dataclass(frozen=True)
class ShockSign(Restriction):
    """A narrative restriction: the shock had the `sign` 1 or -1 in a period, named by its label."""

    shock: str
    period: Any
    sign: int


@dataclasses.dataclass(frozen=True)
class Contribution(Restriction):
    """A narrative restriction on what moved a series unexpectedly, from `first` to `last`.

    Attributes:
        rank: In absolute value the shock's part was the "largest" or the "smallest" of all, or
            "overwhelming": larger than those of the others together.
    """

    shock: str
    series: Series
    first: Any
    last: Any = None
    _: dataclasses.KW_ONLY
    rank: Literal["largest", "smallest", "overwhelming"] = "largest"


@dataclasses.dataclass(frozen=True, eq=False)
class Instrument(Restriction):
    """An external series that is correlated with the shock, which raises `series` on impact.

    It is uncorrelated with every shock that has no instrument. So one instrument identifies its
    shock, and several need further restrictions to tell theirs apart (Mertens and Ravn, 2013).

    Attributes:
        values: A pandas Series, aligned by its labels, or one number a period. NaN means missing.
    """

    shock: str
    series: Series
    values: Any = dataclasses.field(repr=False)
