"""Failure as a value: compiled code returns a status code, and labelled calls raise from it."""

import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from equinox.internal import unvmap_any
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int32

StatusCode = Int32[Array, ""]


class Status(enum.IntEnum):
    """Why a computation failed. `Status(int(code)).advice` gives the cause and the fix."""

    advice: str

    def __new__(cls, code: int, advice: str = "") -> "Status":
        member = int.__new__(cls, code)
        member._value_ = code
        member.advice = advice
        return member

    OK = 0
    NOT_FINITE = (
        1,
        "The model's matrices hold NaN or infinity. Look for a parameter value that divides by "
        "zero, or takes the logarithm or a fractional power of a negative number.",
    )
    INFINITE_DATA = 2, "The data hold an infinite value. Mark a missing observation with NaN."
    NONSTATIONARY = (
        3,
        "The transition has a root on or outside the unit circle, or several very near it, so "
        "the state has no stationary distribution. Lower the persistence, write the model in "
        "differences or, in Python, start with Initial.diffuse(states), listing every state that "
        "a unit root feeds.",
    )
    INDETERMINATE = (
        4,
        "The model is indeterminate: it has many stable solutions. Check that policy responds "
        "strongly enough, and that no predetermined variable is written with a lead.",
    )
    EXPLOSIVE = (
        5,
        "The model is explosive: it has no stable solution. Look for a persistence above one, "
        "or a forward-looking variable written with a lag.",
    )
    NO_UNIQUE_SOLUTION = (
        6,
        "The model has no unique stable solution. Check the timing of its variables, and that "
        "no equation repeats the others.",
    )
    NO_STEADY_STATE = (
        7,
        "No steady state was found. Check the equations and the calibration, or give better "
        "guesses. A unit root with a drift has none: write that variable less its trend.",
    )
    INVALID_COVARIANCE = (
        8,
        "A covariance matrix is not symmetric and positive semi-definite. Check its variances "
        "and correlations.",
    )
    STOCHASTIC_SINGULARITY = (
        9,
        "Stochastic singularity: the model predicts a combination of the observed series "
        "without error. Add a shock or measurement error, or observe fewer series.",
    )
    NO_STEADY_FILTER = (
        10,
        "This system has no steady-state filter that is accurate in floating point. Look for a "
        "stochastic singularity, a repeated moving-average unit root, or a unit root that no "
        "series reveals. For a likelihood, use method='auto' or 'kalman'.",
    )
    ILL_CONDITIONED = (
        11,
        "Rounding error swamps the likelihood, because the state's variance dwarfs that of the "
        "innovations. Use method='square_root', float64, Initial.diffuse() in place of a large "
        "initial covariance, or roots further from one. A conditional likelihood also fails so "
        "where the model is not invertible: start at other parameters.",
    )
    MISSING_DATA = (
        12,
        "This method can't take these gaps in the data. Use method='auto', 'kalman', "
        "'square_root', 'univariate' or 'parallel', which allow any.",
    )
    UNIDENTIFIED_START = (
        13,
        "The data don't determine every diffuse or unknown first state: there are too few "
        "observations, a regressor is zero or repeats others, or no series depends on the state. "
        "Add data, or take that state out of the diffuse ones.",
    )
    NOT_COLLAPSIBLE = (
        14,
        "The collapsed filter needs measurement noise in every series, and well away from "
        "singular. Use method='auto' or 'kalman'.",
    )
    OUTSIDE_CONSTRAINT = 15, "A parameter is outside its constraint. Move it inside."
    COLLINEAR_START = (
        16,
        "The first observations are too nearly collinear to resolve the diffuse start period by "
        "period. Centre and scale any regressors, such as powers of the calendar year.",
    )
    EXPLOSIVE_PATH = (
        17,
        "With an explosive root, the shocks' effects grow until rounding hides the data. "
        "Shorten the sample, or use the smoother, which doesn't follow such paths.",
    )
    NOT_INVERTIBLE = (
        18,
        "The moving average is not invertible, so its shocks are not the errors of "
        "prediction. Use ts.fit, which returns an invertible model, or lower the orders.",
    )
    NOT_CONVERGED = 19, "The iteration did not converge. Allow more steps, or simplify the model."
    COLLINEAR = (
        20,
        "The regressors are collinear. Leave out any series that is constant or that the others "
        "determine, or use fewer lags.",
    )
    NOT_REPRESENTABLE = (
        21,
        "The system has no VARMA of this form and order. Raise the order, or let "
        "VARMA.from_state_space find one.",
    )
    NOT_IDENTIFIED = (
        22,
        "The restrictions don't pin down the shocks at these parameters: one repeats the others, "
        "or restricts a response that is zero or infinite whatever the shock. Change that one.",
    )
    RESTRICTION_FAILS = (
        23,
        "The zeros leave one answer, and it breaks a sign or a bound. Drop that restriction.",
    )
    NOT_ESTIMABLE = (
        24,
        "The sample can't be fitted: it holds an infinite value, a series that is empty or "
        "constant, or too few observations. Fit it alone with ts.fit to see which.",
    )
    WRONG_STEADY_STATE = (
        25,
        "The steady state that was given doesn't solve the equations. Correct it, or give it as a "
        "guess.",
    )
    NOT_POSITIVE = (
        26,
        "A log-linear solution needs every steady state to be positive. Drop loglinear, and "
        "define the logarithms that you need as variables.",
    )
    UNIT_ROOT_MOVED = (
        27,
        "The model has other unit roots than at its starting values, where its diffuse start was "
        "laid out. Fix the parameters that make the roots, or start them where there are none.",
    )
    NO_MEASUREMENT_ERROR = (
        28,
        "Some combination of the series has no measurement error, so no particle can ever match it "
        "and every weight is zero. Add measurement error. If the series are linear in as many "
        "shocks, proposal='optimal' draws particles that do match.",
    )
    WEIGHTS_VANISH = (
        29,
        "Every particle has weight zero or NaN. Look for an observation that the model rules out, "
        "a function that fails at the states that it meets, or a density that can't take a gap.",
    )
    GAP_IN_LAGS = (
        30,
        "This model can't take gaps, since it predicts from the series' own lags. Use a stretch "
        "without any.",
    )
    NOT_PROBABILITIES = (
        31,
        "Probabilities are negative, or don't sum to one. Each row of a transition matrix is for "
        "the regime that is left: transpose it if the columns are.",
    )
    NO_DENSITY = (
        32,
        "Some observation has no density: its variance is zero or overflows, or no regime allows "
        "it. Check the parameters against the data's units.",
    )
    GAP_IN_SPECTRUM = (
        33,
        "The Fourier transform can't take gaps. Use a stretch without any, or method='auto'.",
    )
    SINGULAR_WEIGHT = (
        34,
        "The moments' covariance is singular, so there is no weight matrix: a moment is constant "
        "or repeats others, or there are more moments than periods or draws. Drop some.",
    )
    UNRESPONSIVE = (
        35,
        "The moments have no slope in some parameter, or the same slopes in two. Add a moment that "
        "tells them apart, smooth any step function, or fix the parameter.",
    )


class Checked(NamedTuple):
    """A result with its status. A failed matrix is NaN, and a failed log density is -inf."""

    value: Float[Array, "..."]
    status: StatusCode


def require(condition: Bool[ArrayLike, ""], failure: Status) -> StatusCode:
    """`Status.OK` if the condition holds, else `failure`."""
    return jnp.where(condition, jnp.int32(Status.OK), jnp.int32(failure))


def first_failure(first: StatusCode, *later: StatusCode) -> StatusCode:
    """The first status that is not OK; list causes before their consequences."""
    for status in later:
        first = jnp.where(first == Status.OK, status, first)
    return first


def all_finite(tree: Any) -> Bool[Array, ""]:
    """Whether no array in a pytree holds NaN or infinity."""
    # One sum is much cheaper than a test of each entry, and any NaN or infinity spoils it.
    return jnp.isfinite(sum(jnp.sum(leaf) for leaf in jax.tree.leaves(tree)))


def select(condition: Bool[ArrayLike, ""], if_true: Any, if_false: Any) -> Any:
    """`jnp.where` for whole pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def where_needed(needed: Bool[ArrayLike, ""], compute: Callable[[], Any], default: Any) -> Any:
    """`compute()` where needed. Unlike with `lax.cond`, a batch pays only if a member needs it."""
    return lax.cond(unvmap_any(needed), lambda: select(needed, compute(), default), lambda: default)


def fill_on_failure(tree: Any, status: StatusCode, fill: float) -> Any:
    """Overwrite a failed result, so that it can't pass for a good one. Indices stay as they are."""

    def filled(leaf: Any) -> Any:
        is_float = jax.dtypes.issubdtype(jax.typeof(leaf).dtype, jnp.inexact)
        return jnp.where(status == Status.OK, leaf, fill) if is_float else leaf

    return jax.tree.map(filled, tree)


def guard_log_density(function: Callable[..., Checked]) -> Callable[..., Checked]:
    """Make a failed log density -inf with zero derivatives, whatever NaNs arose inside it.

    Masking the output is not enough: in reverse mode its zero cotangent meets those NaNs on the
    way back. So the tangents are masked on the way in as well.
    """

    @jax.custom_jvp
    def guarded(*args: Any) -> Checked:
        value, status = function(*args)
        return Checked(fill_on_failure(value, status, -jnp.inf), status)

    @guarded.defjvp
    def _(args: tuple, tangents: tuple) -> tuple[Checked, Checked]:
        value, derivative, status = jax.linearize(lambda *a: function(*a), *args, has_aux=True)
        tangent = fill_on_failure(derivative(*fill_on_failure(tangents, status, 0)), status, 0)
        primal = Checked(fill_on_failure(value, status, -jnp.inf), status)
        return primal, Checked(tangent, jax.custom_derivatives.zero_from_primal(status))

    return guarded
