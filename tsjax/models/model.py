"""A model: named parameters, and the system that they give."""

import contextlib
import copy
import functools
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from tsjax.errors import DataError, ModelError
from tsjax.filters import Method
from tsjax.filters import filter as run_filter
from tsjax.filters.particle.settings import ParticleOptions
from tsjax.filters.ragged import Edges
from tsjax.filters.routes import Route, request
from tsjax.models import calls
from tsjax.models.arguments import remembering
from tsjax.models.blueprint import Blueprint
from tsjax.models.columns import distinct_names, select_columns
from tsjax.models.constraints import Interval
from tsjax.models.joint_prior import AnyPrior
from tsjax.models.layout import Layout, entry_priors
from tsjax.models.matrix_constraints import Covariance, JointConstraint, Region
from tsjax.models.parameters import Parameters, Params, Values
from tsjax.precision import as_float, as_operand, in_float64, own_constants
from tsjax.programs import ByContent, Watch, forget_derived, forget_programs, is_users
from tsjax.statespace import InnovationsForm, StateSpace, innovations_form
from tsjax.statespace.conversion import System, as_system, is_system
from tsjax.statespace.declared_shocks import DeclaredShocks
from tsjax.statespace.functions import tracing
from tsjax.status import (
    Checked,
    Status,
    StatusCode,
    fill_on_failure,
)

Constraint = Interval | JointConstraint | Region
Regressors = Float[Array, "time regressor"] | None
HostData = Float[np.ndarray, "time column"]

# The attributes of a family from which nothing else is worked out when it is made.
_RENAMABLE = ("states", "shocks")


class StationaryPart(NamedTuple):
    """A system that has the stationary moments of some of a model's states and series."""

    system: StateSpace
    states: Bool[Array, " state"]
    series: Bool[Array, " series"]


class Model(ByContent):
    """A function from named parameters to a system, with what estimation needs to know.

    `state_space`, `loglik` and `log_prior` are pure, and safe under `jit`, `grad`, `hessian` and
    `vmap`. A name left out of their `params` keeps its value in `model.params`. The arguments from
    `params` to `shocks` are attributes too, and the dicts among them are copies.

    Args:
        build: Maps a dict of arrays to a `StateSpace` or a `NonlinearStateSpace`, using JAX
            operations. With `regressors`, it also takes their values, as [time, regressor].
        params: A number or an array for each parameter.
        priors: Bayesian estimation moves these parameters and holds the rest fixed. An array takes
            one prior for all its entries, or a list, or priors by entry.
        constraints: Where estimation may move each parameter. A prior is cut off there, and not
            scaled up to make good the lost mass.
        fixed: Parameters, or entries such as "beta[0]", that are never estimated.
        start: Where estimation starts, for parameters that shouldn't start at their value.
        observables: The series' names, in the order of the design's rows. With them, a table's
            columns are matched by name.
        regressors, states, shocks: The names of those. Regressors are matched like series.
        labels: For a vector parameter, a name for each entry; for a matrix, a list for each axis.
    """

    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith("tsjax.") and "__init__" in vars(cls):
            cls.__init__ = remembering(cls.__init__)  # type: ignore[method-assign]

    def __init__(
        self,
        build: Callable[..., Any],
        params: Params,
        *,
        priors: Mapping[str, AnyPrior] | None = None,
        constraints: Mapping[str, Constraint] | None = None,
        fixed: Iterable[str] = (),
        start: Params | None = None,
        observables: Iterable[str] = (),
        regressors: Iterable[str] = (),
        states: Iterable[str] = (),
        shocks: Iterable[str] = (),
        labels: Mapping[str, Sequence] | None = None,
    ) -> None:
        self._last_dtype: Any = None
        self._watch: Watch | None = None
        self._build, constraints = build, constraints or {}
        symmetric = [name for name, kind in constraints.items() if isinstance(kind, Covariance)]
        self._parameters = parameters = Parameters(params, labels or {}, symmetric)
        self._priors, self._constraints = dict(priors or {}), parameters.known(constraints)
        entry_priors(parameters, self._priors, ())
        for name, constraint in self._constraints.items():
            _check_constraint(name, constraint, parameters.labels[name].shape)
        if isinstance(fixed, Mapping):
            raise ModelError("fixed is a list of names. Their values are those in params.")
        self.fixed = tuple(parameters.entries(distinct_names("fixed", fixed)))
        self._start = dict({} if start is None else start)
        parameters.assign(parameters.values, self._start)
        self.observables = distinct_names("observables", observables)
        self.regressors = distinct_names("regressors", regressors)
        self.states, self.shocks = (
            distinct_names("states", states),
            distinct_names("shocks", shocks),
        )

    def __repr__(self) -> str:
        return (
            f"<{self._family} with {len(self.params)} parameters, "
            f"{len(self.estimated)} estimated, observing {list(self.observables)}>"
        )

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            is_made = "_arguments" in vars(self) and not is_users(type(self))
            if is_made and name in vars(self) and name not in _RENAMABLE:
                raise ModelError(
                    f"'{name}' can't change once a {self._family} is made. Make another model."
                )
            # With a digest it may be the key of a program. A user's `build` has a watch instead.
            if "_content" in vars(self) and not is_users(self._build):
                forget_derived(self)
                forget_programs()
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        """Compiled code can't be pickled, and is made again on first use."""
        return {
            key: value
            for key, value in vars(self).items()
            if not key.startswith(("_compiled", "_content", "_structure", "_padded_shape"))
        }

    # These are copies, because compiled code would not see a change to the originals.
    @property
    def params(self) -> Values:
        """The calibration."""
        return self._parameters.assign(self._parameters.values, {})

    @property
    def start(self) -> Values:
        """Where estimation starts, unless the model's family makes a guess from the data."""
        return self._start_from({})

    @property
    def estimated(self) -> tuple[str, ...]:
        """The parameters that are not wholly fixed."""
        labels, fixed = self._parameters.labels, set(self.fixed)
        return tuple(name for name in labels if not fixed.issuperset(labels[name].flat))

    @property
    def priors(self) -> dict[str, AnyPrior]:
        return dict(self._priors)

    @property
    def constraints(self) -> dict[str, Constraint]:
        return dict(self._constraints)

    def state_space(self, params: Params, regressors: Any = None) -> Any:
        """The system at `params`. It is NaN where the model fails, so its likelihood is -inf."""
        self._notice_changes()
        return calls.state_space(self, params, self._regressor_operand(regressors))

    def loglik(
        self,
        params: Params,
        y: Any,
        regressors: Any = None,
        *,
        method: Method = "auto",
        ragged: Edges | None = None,
        key: PRNGKeyArray | None = None,
        **particles: Unpack[ParticleOptions],
    ) -> Float[Array, ""]:
        """`ts.loglik` at `params`; -inf where the model fails. A table may hold the regressors."""
        return self.checked_loglik(
            params, y, regressors, method=method, ragged=ragged, key=key, **particles
        ).value

    def checked_loglik(
        self,
        params: Params,
        y: Any,
        regressors: Any = None,
        *,
        method: Method = "auto",
        ragged: Edges | None = None,
        key: PRNGKeyArray | None = None,
        **particles: Unpack[ParticleOptions],
    ) -> Checked:
        """`loglik` with its status code."""
        self._notice_changes()
        series, x = self._data(y, regressors)
        route = request(method, series, ragged, **particles)
        return calls.loglik(self._for_sample(y), params, series, x, route, key)

    def log_prior(self, params: Params) -> Float[Array, ""]:
        """The sum of the log prior densities; -inf outside a constraint."""
        vector = self._parameters.pack(params)
        layout, prior, places = copy.deepcopy(self._joint_prior)  # See `_notice_precision`.
        inside = layout.contains(vector[places], self._parameters.unpack(vector))
        return jnp.where(inside, prior.log_density(vector[places]), -jnp.inf)

    def innovations_form(self, params: Params, regressors: Any = None) -> InnovationsForm:
        """`ts.innovations_form` at `params`. A VAR or VARMA gives its own, invertible or not."""
        self._notice_changes()
        values = self._parameters.unpack(self._parameters.pack(params))
        if regressors is None and self.regressors:
            regressors = [[0.0] * len(self.regressors)]
        return self._innovations(values, self._regressors(regressors))

    @in_float64
    def check(
        self,
        params: Params,
        y: Any = None,
        regressors: Any = None,
        *,
        method: Method = "auto",
        key: PRNGKeyArray | None = None,
        **particles: Unpack[ParticleOptions],
    ) -> None:
        """Raise the cause and the fix if the model, or its likelihood of `y`, fails at `params`."""
        self._notice_changes()
        series, x = self._data(y, regressors)
        if y is None:
            self._check_system(calls.finite_values(self, params), x)
        else:
            model = self._for_sample(y)
            calls.required_loglik(model, params, series, x, method=method, key=key, **particles)

    # What follows is internal to the package: estimators call it, and families override it.

    # So many first periods inform the state, but are no part of the likelihood.
    _presample = 0
    # Whether the start is only a device of the filter, from which nothing should be simulated.
    _starts_artificially = False
    # A family's consistent estimator, which stands in for `_guess`: see `VectorModel`.
    _close_guess: Callable[..., dict[str, Array]] | None = None
    # The likelihood with the coefficients integrated out, as a function of params, y and x.
    _integrated_loglik: Callable[..., Checked] | None = None
    # Parameters that are held, but follow the series' level: see `_level_effects`.
    _follow_level: tuple[str, ...] = ()

    @property
    def _may_be_padded(self) -> bool:
        """Whether missing periods at the end, with zeros for regressors, leave the rest as it is.

        A user's `build` may centre its regressors, say.
        """
        return not self.regressors

    @property
    def _family(self) -> str:
        return type(self).__name__

    def _system(self, params: dict[str, Array], x: Regressors) -> tuple[Any, StatusCode]:
        """The system from all the parameters, and whether it exists, which `build` may add."""
        self._notice_precision()
        ssm, status = self._call_build(params, x)
        if self._watch is None and is_users(self._build):
            self._watch = Watch(self._build, params, x, call=self._call_build)
        for kind, count in (("observables", ssm.n_series), ("shocks", ssm.n_shocks)):
            if len(getattr(self, kind)) not in (0, count):
                raise ModelError(
                    f"The model names {len(getattr(self, kind))} {kind}, but its system has "
                    f"{count}. Give one name for each."
                )
        return ssm, status

    def _call_build(self, params: dict[str, Array], x: Regressors) -> tuple[System, StatusCode]:
        with (
            tracing("build"),
            contextlib.nullcontext() if is_users(self._build) else own_constants(),
        ):
            built = self._build(params, x) if self.regressors else self._build(params)
        ssm, status = built if isinstance(built, tuple) else (built, jnp.int32(Status.OK))
        if not is_system(ssm):
            raise ModelError(f"build must return a StateSpace, not {type(ssm).__name__}.")
        return as_system(ssm), status

    def _full_system(self, params: dict[str, Array], x: Regressors) -> Any:
        """A system for the same series, whose first states are those that `states` names."""
        return fill_on_failure(*self._system(params, x), jnp.nan)

    def _declared_shocks(self, params: dict[str, Array]) -> DeclaredShocks | None:
        """The shocks that `shocks` names, if they are not simply those of `_full_system`."""
        return None

    def _for_sample(self, y: Any) -> "Model":
        """The model to take to this sample, if its system depends on the sample's length."""
        return self

    def _stationary_part(self, params: dict[str, Array], x: Regressors) -> StationaryPart:
        ssm = self._full_system(params, x)
        return StationaryPart(ssm, jnp.ones(ssm.n_states, bool), jnp.ones(ssm.n_series, bool))

    def _innovations(self, params: dict[str, Array], x: Regressors) -> InnovationsForm:
        return innovations_form(fill_on_failure(*self._system(params, x), jnp.nan))

    def _residuals(self, params: dict[str, Array], y: Array, x: Regressors) -> Array:
        """The errors of prediction; NaN in a gap, or where they are spent on a diffuse start."""
        return y - run_filter(self._full_system(params, x), y).series_mean

    def _guess(self, y: HostData, x: HostData | None) -> Values:
        """Starting values that suit the data."""
        return {}

    @property
    def _absorbs_levels(self) -> tuple[bool, Collection[str]]:
        """Whether a constant added to a series leaves the model as it is, but for its intercepts
        or a diffuse state; and the regressors of which that is true."""
        return False, ()

    def _level_effects(self, params: Values, y: np.ndarray, x: np.ndarray) -> Values:
        """What the intercepts gain when such constants are added; all may have a leading axis."""
        return {}

    def _alternatives(self, guess: Values) -> list[Values]:
        """Changes to the guess, each worth a search of its own where maxima tend to be several.

        The guess has a leading axis over samples, which a change may have too.
        """
        return []

    def _scattered(self, start: Values, count: int, seed: int) -> list[Values]:
        """Random admissible starts, for a family whose free coordinates aren't all admissible."""
        return []

    def _restarts(self, start: Values, end: Values) -> Iterable[Values]:
        """Where to begin again, in turn, when the search from `start` finds no maximum."""
        return ()

    def _route(self, method: Method, y: HostData) -> Route:
        """The filter with which estimators evaluate the likelihood."""
        return request(method, y, None)

    def _has_mirror_images(self, estimated: Collection[str]) -> bool:
        """Whether a search over these entries may leave the stationary, invertible region.

        The likelihood must then fail outside it, or equal that of a point which `_reflect` finds.
        """
        return False

    def _reflect(self, params: Values) -> Values:
        """For parameters with a leading axis, the admissible ones of the same likelihood."""
        return params

    def _is_spike(self, params: Mapping[str, Any]) -> Any:
        """Whether the likelihood is on its way to infinity here, which is no estimate.

        The parameters are NumPy arrays, perhaps with a leading axis that the answer then has too.
        """
        return False

    def _doubts(self, params: Values, estimated: Collection[str], periods: int) -> list[str]:
        """What is amiss with an estimate, although it is a maximum; each with its fix."""
        return []

    def _default_priors(
        self, y: HostData, x: HostData | None, guess: Values
    ) -> dict[str, AnyPrior]:
        """Priors on the data's scale, for the parameters that were given none."""
        return {}

    def _prior_regions(self) -> dict[str, Region]:
        """Where the default priors are confined to, beyond the constraints."""
        return {}

    def _check_data(self, y: HostData, months: np.ndarray | None) -> None:
        """Raise if the data's timing doesn't suit the model. Dated data have `months`, 1 to 12."""

    def _check_estimated(self, estimated: Sequence[str]) -> None:
        """Raise if one of these entries can't move."""

    def _check_fit(self, fixed: Params | None, start: Params | None) -> None:
        """Raise if maximum likelihood, or these options of it, don't suit the model."""

    def _require_beyond_presample(self, periods: int) -> None:
        if periods <= self._presample:
            raise DataError(
                f"presample={self._presample} leaves none of the {periods} periods. Lower it."
            )

    def _shape(self, params: Params, x: Any) -> System:
        """A system that has the right structure, but no numbers."""
        return calls.shape(self, params, x)

    def _start_from(self, guess: Values) -> Values:
        """The model's own starting values on top of a guess."""
        return self._parameters.assign(self._parameters.values | guess, self._start)

    @property
    def _started(self) -> list[str]:
        """The entries with a start of their own, and so meant to be estimated."""
        return self._parameters.entries(self._start)

    @property
    def _watches(self) -> list[Watch]:
        """On each function of the user's that programs may hold."""
        return [self._watch] if self._watch else []

    def _notice_changes(self) -> None:
        """Drop compiled code if a user's function now computes something else."""
        if watches := self._watches:
            self._notice_precision()
            # Every watch looks, so that none reports the same change again at the next call.
            changes = [watch.has_changed() for watch in watches]
            if any(changes):
                forget_programs()
                self._rebuild()

    def _rebuild(self) -> None:
        """Work out again all that follows from the user's functions."""
        forget_derived(self)

    def _notice_precision(self) -> None:
        """Drop compiled code when a user's function changes precision.

        While compiled code holds a NumPy array, JAX reuses its conversion even in the other
        precision, and so rounds it or fails. The families avoid that by copying their arrays.
        """
        if is_users(self._build) or self._watches:
            before, self._last_dtype = self._last_dtype, jnp.result_type(float)
            if before is not None and before != self._last_dtype:
                jax.clear_caches()

    def _check_system(self, params: dict[str, Array], x: Regressors) -> None:
        """Raise if the system doesn't exist. A family overrides this to say more."""
        if status := Status(int(calls.system_once(self, params, x)[1])):
            raise ModelError(status.advice)

    @property
    def _blueprint(self) -> Blueprint:
        """What programs take in place of the model."""
        return Blueprint(self)

    def _with_numbers(self, numbers: Any) -> Self:
        """Of a blueprint's structure: the model that builds systems with its numbers."""
        return self

    @functools.cached_property
    def _padded_shape(self) -> System:
        """`_shape` for any regressors, of a model that may be padded."""
        return self._shape({}, [[0.0] * len(self.regressors)] if self.regressors else None)

    @functools.cached_property
    def _joint_prior(self) -> tuple[Layout, Any, np.ndarray]:
        by_entry = entry_priors(self._parameters, self._priors, self.fixed)
        layout, prior = Layout.with_priors(self._parameters, self._constraints, by_entry)
        order = [label for labels in self._parameters.labels.values() for label in labels.flat]
        place = {label: i for i, label in enumerate(order)}
        return layout, prior, np.array([place[label] for label in layout.names], int)

    def _data(self, y: Any, regressors: Any) -> tuple[Any, Regressors]:
        """A table's columns in the model's order; taking them as they come would be a trap."""
        if regressors is None and self.regressors and hasattr(y, "columns"):
            regressors = y
        series = select_columns(y, self.observables, self.regressors)
        return series, self._regressor_operand(regressors)

    def _regressors(self, values: Any) -> Regressors:
        x = self._regressor_operand(values)
        return None if x is None else as_float(x, "regressors")

    def _regressor_operand(self, values: Any) -> Any:
        """`_regressors` for a program's argument, which may stay in NumPy."""
        if values is None and not self.regressors:
            return None
        if not self.regressors:
            raise ModelError("The model has no regressors. Name them when you make it.")
        if values is None:
            raise DataError(f"Pass the regressors {', '.join(self.regressors)} too.")
        x = as_operand(select_columns(values, self.regressors), "regressors")
        x = x[:, None] if x.ndim == 1 else x
        if x.ndim != 2 or x.shape[1] != len(self.regressors):
            raise DataError(
                f"The regressors must be [time, regressor] with the {len(self.regressors)} columns "
                f"{', '.join(self.regressors)}, but have shape {x.shape}."
            )
        return x


def _check_constraint(name: str, constraint: Any, shape: tuple[int, ...]) -> None:
    if not isinstance(constraint, Constraint):
        raise ModelError(
            f"For '{name}', expected something like ts.Interval(0, 1), not {constraint!r}."
        )
    if isinstance(constraint, JointConstraint) and not constraint.accepts(shape):
        raise ModelError(
            f"For {type(constraint).__name__}, '{name}' must be {constraint.shapes}, but has "
            f"shape {shape}."
        )
