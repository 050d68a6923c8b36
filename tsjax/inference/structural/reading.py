"""From a list of restrictions to a `Scheme`, refusing those that can't identify anything."""

import numbers
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from tsjax.errors import ModelError, require_choice, require_count, require_flags
from tsjax.inference.structural import restrictions as given
from tsjax.inference.structural.restrictions import LONG_RUN, Restriction
from tsjax.inference.structural.scheme import (
    BASELINE,
    OTHER,
    Episode,
    Event,
    Response,
    Scheme,
    Share,
)
from tsjax.models.columns import positions

MAX_HORIZON = 1000


def listed(restrictions: Any) -> list[Restriction]:
    is_list = isinstance(restrictions, list | tuple)
    found = (
        list(restrictions)
        if is_list
        else [given.Cholesky() if restrictions is None else restrictions]
    )
    if not found or not all(isinstance(x, Restriction) for x in found):
        raise ModelError(
            "restrictions must be a list of those in ts.restrictions, such as "
            "[ts.restrictions.Sign('supply', 'prices', -1)]."
        )
    return found


def resolve(restrictions: Any, series: Sequence[str], locate: Callable[[Any], int]) -> Scheme:
    """`locate` gives the row of a period's label."""
    reader, restrictions = _Reader(tuple(series), locate), listed(restrictions)
    parts = [part for x in restrictions for part in reader.read(x)]

    def of(kind: type) -> tuple:
        return tuple(dict.fromkeys(x for x in parts if isinstance(x, kind)))

    instruments = [x for x in restrictions if isinstance(x, given.Instrument)]
    scheme = Scheme(
        reader.series,
        tuple(reader.shocks),
        zeros=tuple(x for x in of(Response) if not x.sign),
        signs=tuple(x for x in of(Response) if x.sign),
        shares=of(Share),
        events=of(Event),
        episodes=of(Episode),
        instruments=tuple(part for x in instruments for part in reader.read(x)),
    )
    _require_identifying(scheme)
    return scheme


class _Reader:
    def __init__(self, series: tuple[str, ...], locate: Callable[[Any], int]) -> None:
        self.series, self.shocks, self._locate = series, list[str](), locate

    def read(self, x: Restriction) -> Iterator[Any]:
        if isinstance(x, given.Cholesky):
            yield from (part for each in self._recursive(x) for part in self.read(each))
        elif isinstance(x, given.Zero | given.Sign):
            require_flags(cumulative=x.cumulative)
            shock, sign = self._shock(x.shock), _sign(x.sign) if isinstance(x, given.Sign) else 0
            for series in map(self._series, _each("series", x.series)):
                for horizon in (_horizon(h, 0) for h in _each("horizons", x.horizons)):
                    summed = bool(x.cumulative) and 0 < horizon < LONG_RUN
                    yield Response(shock, series, horizon, summed, sign)
        elif isinstance(x, given.VarianceShare):
            if not (
                isinstance(x.lower, numbers.Real)
                and isinstance(x.upper, numbers.Real)
                and 0 <= x.lower < x.upper <= 1
                and x.upper - x.lower < 1
            ):
                raise ModelError(f"In {x}, give lower=, upper= or both, as shares between 0 and 1.")
            place = self._shock(x.shock), self._series(x.series), _horizon(x.horizon, 1)
            yield Share(*place, float(x.lower), float(x.upper))
        elif isinstance(x, given.ShockSign):
            yield Event(self._shock(x.shock), self._locate(x.period), _sign(x.sign))
        elif isinstance(x, given.Contribution):
            require_choice("rank", x.rank, ["largest", "smallest", "overwhelming"])
            first, last = map(self._locate, (x.first, x.first if x.last is None else x.last))
            require_count(
                "The number of periods from first to last",
                last - first + 1,
                least=1,
                most=MAX_HORIZON,
            )
            yield Episode(self._shock(x.shock), self._series(x.series), first, last, x.rank)
        elif isinstance(x, given.Instrument):
            yield Response(self._shock(x.shock), self._series(x.series), 0, False, 1)

    def _recursive(self, x: given.Cholesky) -> Iterator[Restriction]:
        require_flags(long_run=x.long_run)
        every = list(range(len(self.series)))
        order = every if x.order is None else positions(x.order, self.series)
        ordered = [self.series[i] for i in order]
        names = ordered if x.shocks is None else _each("shocks", x.shocks)
        if sorted(order) != every or not len(set(names)) == len(names) == len(every):
            raise ModelError(
                f"A Cholesky scheme lists each of the {len(every)} series once, and any names of "
                "shocks likewise. For fewer shocks, use Zero."
            )
        horizon = LONG_RUN if x.long_run else 0
        for place, name in enumerate(names):
            yield given.Sign(name, ordered[place], 1, horizon)
            yield from [given.Zero(name, ordered[:place], horizon)][:place]

    def _shock(self, name: Any) -> int:
        if not isinstance(name, str) or name in (OTHER, BASELINE):
            raise ModelError(f"A shock needs a name, and not '{OTHER}' or '{BASELINE}': {name!r}.")
        if name not in self.shocks:
            self.shocks.append(name)
        if len(self.shocks) > len(self.series):
            raise ModelError(
                f"{len(self.series)} series have no more shocks than that, but the restrictions "
                f"name {', '.join(self.shocks)}. Check the spelling."
            )
        return self.shocks.index(name)

    def _series(self, name: Any) -> int:
        if len(places := positions(name, self.series)) != 1:
            raise ModelError(f"This restriction is on one series, not {name!r}. Give one for each.")
        return places[0]


def _each(name: str, values: Any) -> list:
    found = (
        list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    )
    if not found:
        raise ModelError(f"A restriction's {name} can't be empty.")
    return found


def _horizon(horizon: Any, least: int) -> float:
    if horizon != LONG_RUN:
        require_count("A horizon other than LONG_RUN", horizon, least=least, most=MAX_HORIZON)
    return horizon if horizon == LONG_RUN else int(horizon)


def _sign(sign: Any) -> int:
    if not isinstance(sign, numbers.Real) or sign not in (1, -1):
        raise ModelError(f"A sign is 1 or -1, not {sign!r}. Give each its own Sign, or use Zero.")
    return 1 if sign == 1 else -1


def _require_identifying(scheme: Scheme) -> None:
    k, instruments = len(scheme.series), len(scheme.instruments)
    if len({x.shock for x in scheme.instruments}) < instruments:
        raise ModelError("A shock has two instruments. Combine them in one, or drop one.")
    seen: dict[tuple, Response] = {}
    for x in (*scheme.zeros, *scheme.signs):
        if seen.setdefault(x[:4], x) != x:
            raise ModelError(
                f"The restrictions on the response of '{scheme.series[x.series]}' to "
                f"'{scheme.shocks[x.shock]}' at horizon {x.horizon} contradict each other. Drop "
                "one."
            )
    pattern = f"{k - 1}, {max(0, k - 2)} and so on"
    for place, shock in enumerate(scheme.order):
        if (count := len(scheme.rows_of(shock))) > k - 1 - place:
            raise ModelError(
                f"Shock '{scheme.shocks[shock]}' has too many zeros: {count}, where "
                f"{k - 1 - place} fit. In some order, the shocks may have at most {pattern}; an "
                f"instrument counts as {k - max(1, instruments)}. Drop some."
            )
    for shock in np.flatnonzero(~scheme.is_pinned).tolist():
        signs = {x for x in scheme.signs if x.shock == shock} - set(scheme.instruments)
        if shock in [x.shock for x in scheme.instruments] and not (signs or scheme.periods):
            raise ModelError(
                f"The instruments don't tell apart '{scheme.shocks[shock]}' and the other "
                "instrumented shocks. Add zeros or signs for those."
            )
        if shock not in scheme.signed_shocks:
            raise ModelError(
                f"The restrictions don't identify shock '{scheme.shocks[shock]}'. Add zeros, so "
                f"that in some order the shocks have {pattern}; or signs, which narrow it to a set."
            )
