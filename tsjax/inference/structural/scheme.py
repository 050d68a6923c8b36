"""An identification scheme: the restrictions by position, and what follows from their pattern."""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np
import scipy

from tsjax.inference.structural.restrictions import LONG_RUN

OTHER, BASELINE = "other", "baseline"


class Response(NamedTuple):
    shock: int
    series: int
    horizon: float
    cumulative: bool = False
    sign: int = 0


class Share(NamedTuple):
    shock: int
    series: int
    horizon: float
    lower: float
    upper: float


class Event(NamedTuple):
    shock: int
    period: int
    sign: int


class Episode(NamedTuple):
    shock: int
    series: int
    first: int
    last: int
    rank: str


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Scheme:
    """The restrictions by position. The named shocks come first, in their order of mention."""

    series: tuple[str, ...]
    shocks: tuple[str, ...]
    zeros: tuple[Response, ...]
    signs: tuple[Response, ...]
    shares: tuple[Share, ...]
    events: tuple[Event, ...]
    episodes: tuple[Episode, ...]
    instruments: tuple[Response, ...]

    @property
    def horizon(self) -> int:
        """The last that any restriction needs, short of the long run."""
        spans = [episode.last - episode.first for episode in self.episodes]
        return int(max([0, *spans, *(h for h in self._horizons if h != LONG_RUN)]))

    @property
    def needs_stationarity(self) -> bool:
        return LONG_RUN in self._horizons

    @property
    def _horizons(self) -> list[float]:
        return [x.horizon for x in self.zeros + self.signs] + [x.horizon for x in self.shares]

    @property
    def signed_shocks(self) -> list[int]:
        """The shock of each sign, on a response and then in a period."""
        return [x.shock for x in self.signs] + [x.shock for x in self.events]

    @property
    def periods(self) -> list[int]:
        """Those whose shocks a narrative restriction involves."""
        spans = [range(episode.first, episode.last + 1) for episode in self.episodes]
        return sorted({event.period for event in self.events}.union(*spans))

    @property
    def linked_episodes(self) -> list[np.ndarray]:
        """The places of episodes, in groups that overlap in time."""
        first, last = np.array([(x.first, x.last) for x in self.episodes]).T
        count, groups = scipy.sparse.csgraph.connected_components(
            (first[:, None] <= last) & (first <= last[:, None])
        )
        return [np.flatnonzero(groups == group) for group in range(count)]

    def rows_of(self, shock: int) -> list[int]:
        """A shock's zeros: places in `zeros`, then in a basis that is orthogonal to instruments."""
        own = [i for i, zero in enumerate(self.zeros) if zero.shock == shock]
        if shock not in [instrument.shock for instrument in self.instruments]:
            return own
        return own + [len(self.zeros) + i for i in range(len(self.series) - len(self.instruments))]

    @property
    def order(self) -> list[int]:
        """Shocks are drawn in this order: those with the most zeros first."""
        return sorted(range(len(self.series)), key=lambda shock: -len(self.rows_of(shock)))

    @property
    def is_pinned(self) -> np.ndarray:
        """Which named shocks the zeros determine up to sign, as tried on random responses."""
        generator, k = np.random.default_rng(0), len(self.series)
        distinct = {zero[1:4]: generator.normal(size=k) for zero in self.zeros}
        rows = np.array([*(distinct[x[1:4]] for x in self.zeros), *generator.normal(size=(k, k))])
        trials = np.zeros((2, k, k))
        for drawn in trials:
            for shock in self.order:
                room = scipy.linalg.null_space(np.vstack([drawn, rows[self.rows_of(shock)]]), 1e-9)
                drawn[shock] = room @ generator.normal(size=room.shape[1])
                drawn[shock] /= np.linalg.norm(drawn[shock])
        return np.abs(np.sum(trials[0] * trials[1], axis=1))[: len(self.shocks)] > 1 - 1e-12

    @property
    def is_point(self) -> bool:
        """Whether each reduced form gives one answer, with no rotations to draw."""
        return bool(self.is_pinned.all()) and not self.episodes

    def describe(self) -> list[str]:
        """Each inequality in words, in the order in which they are checked."""
        shocks, series, way = self.shocks, self.series, {1: "positive", -1: "negative"}
        return [
            *(
                f"a {way[x.sign]} response of '{series[x.series]}' to '{shocks[x.shock]}' "
                + ("in the long run" if x.horizon == LONG_RUN else f"at horizon {x.horizon}")
                for x in self.signs
            ),
            *(f"the share of '{shocks[x.shock]}' in '{series[x.series]}'" for x in self.shares),
            *(f"a {way[x.sign]} '{shocks[x.shock]}' in row {x.period + 1}" for x in self.events),
            *(
                f"the contribution of '{shocks[x.shock]}' to '{series[x.series]}' "
                f"from row {x.first + 1}"
                for x in self.episodes
            ),
        ]
