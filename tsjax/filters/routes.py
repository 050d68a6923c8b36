"""Which filter serves which case. All of this is settled before compiling."""

from typing import Any, Literal, NamedTuple, get_args

import jax
import numpy as np

from tsjax import native
from tsjax.errors import (
    DataError,
    ModelError,
    TsjaxError,
    checked_band,
    require_choice,
    require_count,
)
from tsjax.filters.particle.settings import Particles
from tsjax.filters.ragged import Edges
from tsjax.precision import as_float
from tsjax.statespace import StateSpace
from tsjax.status import Status

LinearMethod = Literal[
    "auto",
    "kalman",
    "square_root",
    "univariate",
    "chandrasekhar",
    "parallel",
    "collapsed",
    "steady_state",
    "augmented_steady_state",
    "whittle",
]
NamedMethod = Literal[LinearMethod, "particle", "extended", "unscented"]


class Whittle(NamedTuple):
    """`method=Whittle((6, 32))` is `method="whittle"` on the cycles of those lengths alone.

    Attributes:
        band: The shortest and the longest period. Only an infinite one takes in the mean.
    """

    band: tuple[float, float] | None = None


Method = NamedMethod | Whittle
LINEAR_METHODS: tuple[NamedMethod, ...] = get_args(LinearMethod)

NEED_A_STEADY_SAMPLE = ("chandrasekhar", "steady_state", "augmented_steady_state")
_REFUSED_STARTS = {
    "collapsed": ("diffuse", "unknown"),
    "steady_state": ("diffuse", "unknown"),
    "augmented_steady_state": ("unknown",),
}
_GENERAL = "Use method='auto', 'kalman', 'square_root', 'univariate' or 'parallel'."
# A shorter complete stretch, as a share of the sample, doesn't repay the ASKF's compilation.
_LEAST_STRETCH = 0.25
_FEW_STATES = 8
_STATES_FOR_BLOCKS, _STATES_IN_A_KERNEL, _LONGEST_BLOCK = 16, 20, 8


class Route(NamedTuple):
    method: NamedMethod
    edges: Edges | None  # The periods at each end outside which there is no gap, if that is known.
    backed: bool = False  # Whether the Kalman filter takes over what the method refuses.
    revealed: bool = False  # Whether to serve only systems whose series reveal their shocks.
    particles: Particles | None = None  # The settings of a particle filter, if any were given.
    band: tuple[float, float] | None = None  # Of Whittle's likelihood.
    doublings: int = 0  # The Kalman filter takes two to this power of periods at once.


def request(method: Method, y: Any, ragged: Edges | None, **particles: Any) -> Route:
    """What the caller asks for, and what the data show if they are not traced."""
    if isinstance(method, Whittle):
        band = None if method.band is None else checked_band("The band", method.band)
        return request("whittle", y, ragged, **particles)._replace(band=band)
    require_choice("method", method, get_args(NamedMethod))
    if given := {name: value for name, value in particles.items() if value is not None}:
        return Route(method, None, particles=Particles.of(given))
    if ragged is not None:
        if not isinstance(ragged, tuple | list) or len(ragged) != 2:
            raise TsjaxError(
                f"ragged must be two numbers of periods, such as (0, 3), not {ragged}."
            )
        for count in ragged:
            require_count("Each entry of ragged", count, least=0, most=10**9)
        return Route(method, (int(ragged[0]), int(ragged[1])))
    is_traced = any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(y))
    if is_traced or method not in ("auto", "collapsed", *NEED_A_STEADY_SAMPLE):
        return Route(method, None)
    if type(y) is not np.ndarray or y.dtype.kind != "f":
        with jax.ensure_compile_time_eval():
            y = as_float(y, "y")
    if method == "auto" and native.accepts(y):
        return Route(method, None)  # The kernels find the gaps, so none compiles anything new.
    missing = np.isnan(np.atleast_1d(y))
    return Route(method, find_edges(missing.any(axis=tuple(range(1, missing.ndim)))))


def find_edges(has_gap: np.ndarray) -> Edges:
    """The periods before and after the longest complete stretch."""
    gaps = np.flatnonzero(np.r_[True, has_gap, True]) - 1
    longest = np.argmax(np.diff(gaps))
    head, tail = int(gaps[longest] + 1), int(len(has_gap) - gaps[longest + 1])
    # All data with scattered gaps share one answer, and so one compilation.
    return (head, tail) if _is_worthwhile((head, tail), len(has_gap)) else (len(has_gap), 0)


def settle(route: Route, ssm: StateSpace, periods: int) -> Route:
    """Resolve "auto", and refuse a method that can't serve the case."""
    method, (head, tail) = route.method, route.edges or (0, 0)
    if ssm.initial.kind in _REFUSED_STARTS.get(method, ()):
        raise ModelError(
            f"method='{method}' can't take a start that is {ssm.initial.kind}. {_GENERAL}"
        )
    if method in NEED_A_STEADY_SAMPLE:
        if not ssm.has_constant_matrices:
            raise ModelError(f"method='{method}' needs matrices that don't change. {_GENERAL}")
        takes_edges = method == "augmented_steady_state" and head + tail < periods
        if head + tail and not takes_edges:
            raise DataError(Status.MISSING_DATA.advice)
    if route.revealed or method not in ("auto", "augmented_steady_state"):
        return route

    # Twice the periods that it takes to resolve a diffuse start leave it well conditioned.
    edges = head + 2 * ssm.initial.n_free, tail
    is_steady = ssm.has_constant_matrices and ssm.initial.kind != "unknown"
    is_steady &= _is_worthwhile(edges, periods)
    # With few states the collapsed filter's loop is one kernel, which even a fixed gain can't beat.
    is_gain_faster = is_steady and 32 * sum(edges) <= periods and ssm.n_states > _FEW_STATES
    if method == "auto" and is_wide(ssm) and not is_gain_faster:
        return Route("collapsed", None, backed=True)
    if is_steady:
        return Route("augmented_steady_state", edges, backed=True)
    doublings = _doublings(ssm, periods) if method == "auto" else 0
    return Route("kalman", None, backed=doublings > 0, doublings=doublings)


def is_wide(ssm: StateSpace) -> bool:
    """Whether the collapsed filter applies, and saves much on the Kalman filter."""
    is_plain = ssm.independent_errors and ssm.obs_shock_loading is None and not ssm.initial.n_free
    return is_plain and ssm.n_series >= max(2 * ssm.n_states, 16)


def _doublings(ssm: StateSpace, periods: int) -> int:
    """A block of periods does best with about as many observations as there are states."""
    states = ssm.n_lagged if ssm.initial.kind == "stationary" else ssm.n_states
    if states < _STATES_FOR_BLOCKS or ssm.initial.n_free or not ssm.has_constant_matrices:
        return 0
    longest = min(_LONGEST_BLOCK, states // ssm.n_series, periods // 8)
    # Mere pairs cost more than they save while the Kalman filter's loop is still one kernel.
    return longest.bit_length() - 1 if longest >= (2 if states > _STATES_IN_A_KERNEL else 4) else 0


def _is_worthwhile(edges: Edges, periods: int) -> bool:
    return periods - sum(edges) >= _LEAST_STRETCH * periods
