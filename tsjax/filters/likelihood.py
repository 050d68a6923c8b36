"""The likelihood of a linear system, by any filter."""

import functools
from collections.abc import Callable

import jax
from jaxtyping import Array, Bool

from tsjax.filters import augmented, native_calls
from tsjax.filters.augmented_steady_state import revealed_loglik
from tsjax.filters.blocked import blocked_loglik
from tsjax.filters.chandrasekhar import chandrasekhar
from tsjax.filters.collapsed import collapsed_terms
from tsjax.filters.engine import summed
from tsjax.filters.fast_path import Filter, filter_loglik
from tsjax.filters.innovations import Innovations
from tsjax.filters.kalman import kalman
from tsjax.filters.parallel import parallel
from tsjax.filters.problem import Observations, Problem, pose
from tsjax.filters.ragged import ragged_loglik, ragged_score
from tsjax.filters.recursive import by_period
from tsjax.filters.routes import NamedMethod, Route, settle
from tsjax.filters.square_root import square_root
from tsjax.filters.steady_state import steady_state_terms
from tsjax.filters.univariate import univariate
from tsjax.statespace import StateSpace
from tsjax.status import Checked, Status, first_failure, guard_log_density, require

_INNOVATIONS: dict[NamedMethod, Callable[[Problem], Innovations]] = {
    "kalman": lambda problem: kalman(problem).innovations,
    "square_root": lambda problem: square_root(problem).innovations,
    "parallel": lambda problem: parallel(problem).innovations,
    "univariate": univariate,
    "chandrasekhar": chandrasekhar,
}


def route_loglik(route: Route, ssm: StateSpace, y: Observations, presample: int) -> Checked:
    """The first `presample` periods inform the state, but are no part of the likelihood."""
    if presample and (ssm.initial.n_free or route.method == "steady_state"):
        # Alone, those periods might not resolve the start, or would start otherwise.
        return summed(route_terms(route, ssm, y, presample))
    settled = settle(route, ssm, len(y))
    if native_calls.serves(route, ssm, y):
        definition = functools.partial(route_loglik, route, presample=presample)
        return native_calls.loglik(route, ssm, y, presample, definition)
    value, status = _total(settled, ssm, y)
    if presample:
        method: NamedMethod = "square_root" if route.method == "square_root" else "kalman"
        head = _total(Route(method, None), ssm.at(slice(presample)), y[:presample])
        value, status = value - head.value, first_failure(status, head.status)
    return Checked(value, status)


def route_terms(route: Route, ssm: StateSpace, y: Observations, presample: int) -> Checked:
    # Terms need each period's own variance, so a route to the total alone is of no use.
    settled = settle(route, ssm, len(y))
    settled = Route("kalman", None) if settled.backed or settled.revealed else settled
    if native_calls.serves(route, ssm, y):
        terms = native_calls.terms(route, ssm, y, functools.partial(_terms, settled))
    else:
        terms = _terms(settled, ssm, y)
    return terms._replace(value=terms.value.at[:presample].set(0)) if presample else terms


@functools.partial(jax.jit, static_argnums=0)
def _total(route: Route, ssm: StateSpace, y: Observations) -> Checked:
    def run(problem: Problem, valid: Bool[Array, ""]) -> Checked:
        if route.revealed:
            return revealed_loglik(problem)
        return filter_loglik(_filter(route), route.backed, problem, valid)

    return _guarded(run, route.method, ssm, y)


@functools.partial(jax.jit, static_argnums=0)
def _terms(route: Route, ssm: StateSpace, y: Observations) -> Checked:
    return _guarded(lambda problem, _: _run_terms(route, problem), route.method, ssm, y)


def _run_terms(route: Route, problem: Problem) -> Checked:
    if route.method == "collapsed":
        return collapsed_terms(problem, complete=route.edges == (0, 0))
    if route.method == "steady_state":
        return steady_state_terms(problem)
    return by_period(problem, _INNOVATIONS[route.method](problem))


@functools.cache
def _filter(route: Route) -> Filter:
    if route.doublings:
        return Filter.by_autodiff(functools.partial(blocked_loglik, doublings=route.doublings))
    if run := _INNOVATIONS.get(route.method):
        return Filter.by_autodiff(lambda problem: augmented.total(problem, run(problem)))
    if route.method != "augmented_steady_state":
        return Filter.by_autodiff(lambda problem: summed(_run_terms(route, problem)))
    assert route.edges is not None
    return Filter(
        functools.partial(ragged_loglik, route.edges), functools.partial(ragged_score, route.edges)
    )


def _guarded(
    run: Callable[[Problem, Bool[Array, ""]], Checked],
    method: NamedMethod,
    ssm: StateSpace,
    y: Observations,
) -> Checked:
    """Pose the problem and run a filter on it, which is told whether the input is valid."""

    @guard_log_density
    def pose_and_run(ssm: StateSpace, y: Observations) -> Checked:
        smallest = method not in ("univariate", "collapsed")
        problem, posed = pose(ssm, y, smallest=smallest, factors=method == "square_root")
        if method in ("steady_state", "chandrasekhar"):
            posed = first_failure(posed, require(problem.periods.seen.all(), Status.MISSING_DATA))
        value, status = run(problem, posed == Status.OK)
        return Checked(value, first_failure(posed, status))

    return pose_and_run(ssm, y)
