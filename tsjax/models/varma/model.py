"""The VARMA family."""

import functools
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, get_args

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from tsjax.errors import ModelError, require_choice, require_count, require_flags
from tsjax.filters import Method, native_calls
from tsjax.filters.routes import Route
from tsjax.models import family, priors
from tsjax.models.autoregression import Seen, Series
from tsjax.models.estimate import Estimate
from tsjax.models.joint_prior import AnyPrior
from tsjax.models.matrix_constraints import Covariance, Invertible, Region, Stationary
from tsjax.models.model import Constraint, HostData, Regressors
from tsjax.models.parameters import Parameters, Params, Values
from tsjax.models.polynomials import Polynomials
from tsjax.models.varma import conversion, estimators, moves, roots
from tsjax.models.varma.estimators import Coefficients, Estimator, Presample
from tsjax.models.varma.forms import Form
from tsjax.models.varma.specification import Kind, restrict, specify
from tsjax.models.vector import VectorModel
from tsjax.precision import in_float64
from tsjax.statespace import InnovationsForm, StateSpace, innovations_form, moments
from tsjax.status import Status, fill_on_failure


class VARMA(VectorModel):
    """With A0 = `contemporaneous`, the identity in all but some echelon forms, and var(u) = `cov`::

        A0 y[t] = intercept + beta @ x[t] + ar[0] @ y[t-1] + ... + A0 u[t] + ma[0] @ u[t-1] + ...

    The shocks are u[t] made orthogonal in the series' order; `ts.identify` gives others.

    Args:
        observables: The series' names, or how many there are.
        order: (p, q), by default (1, 1).
        form: In "final_equations" `ar` is a vector, the same for every series, and in "final_ma"
            `ma` is. Those and "echelon" are identified; "unrestricted" may not be.
        kronecker: The echelon form's index for each series.
        restrictions: Values for some entries, like {"ma[L1,gdp,rate]": 0}; or a linear function of
            the parameters that is to be zero, like `lambda p: p["ar"][0, 0, 1] - p["ma"][0, 1, 0]`.
        conditional: Whether the series are at their mean before the sample, with no shocks. By
            default they are stationary, and the likelihood is exact.
        params: Values in place of the default white noise.
        priors: Any that should replace the defaults, which follow the data's scale.
    """

    def __init__(
        self,
        observables: int | Iterable[str],
        order: Sequence[int] | None = None,
        *,
        form: Kind | None = None,
        kronecker: Sequence[int] | None = None,
        restrictions: Params | Callable[[dict[str, Any]], Any] | None = None,
        intercept: bool = True,
        regressors: Iterable[str] = (),
        conditional: bool = False,
        params: Params | None = None,
        priors: Mapping[str, AnyPrior] | None = None,
    ) -> None:
        require_flags(conditional=conditional)
        declared = self._declare(observables, intercept, regressors)
        self.form, self.order, self.kronecker, free = specify(self.n_series, order, form, kronecker)
        self.conditional, unit = bool(conditional), np.eye(self.n_series)
        values, labels = declared.pop("params"), declared["labels"]
        for name, mask in free.items():
            axes = self._lag_axes(len(mask))
            values[name] = unit if mask.ndim == 2 else np.zeros(mask.shape)
            labels[name] = [axes[0], axes[1:], axes][mask.ndim - 1]
        labels["cov"] = [self._names] * 2
        table = Parameters(values | {"cov": unit}, labels, ["cov"])
        self._by_form = frozenset(x for name in free for x in table.labels[name][~free[name]])
        values = table.assign(table.values, {} if params is None else params)
        values, fixed, ties = restrict(table, values, self._by_form, restrictions)

        constraints: dict[str, Constraint] = {"ar": Stationary(), "ma": Invertible()}
        if "contemporaneous" in free or ties:
            constraints = {
                "ar": Region(self._is_stationary, "stationary, such as zeros"),
                "ma": Region(self._is_invertible, "invertible, such as zeros"),
            }
        constraints = {name: kind for name, kind in constraints.items() if name in free}
        constraints["cov"] = Covariance()
        super().__init__(
            self._assemble, values, priors=priors, constraints=constraints, fixed=fixed, **declared
        )
        self._parameters.ties = ties
        if restrictions is not None and min(self.order):
            self._require_identified()

    @classmethod
    @in_float64
    def from_state_space(
        cls,
        ssm: StateSpace | InnovationsForm,
        observables: int | Iterable[str] | None = None,
        order: Sequence[int] | None = None,
        *,
        form: Kind | None = None,
    ) -> "VARMA":
        """The invertible VARMA with the distribution of a stationary system, in its `params`.

        With no `order`, it is the smallest echelon form. `state_space` converts back.
        """
        mean = None
        if not isinstance(ssm, InnovationsForm):
            mean, _, stationary = moments(ssm)
            ssm = innovations_form(ssm)
            ssm = ssm._replace(status=stationary or ssm.status)
        elif not (ssm.status or ssm.has_var):
            raise ModelError(Status.NOT_INVERTIBLE.advice)
        if status := Status(int(ssm.status)):
            raise ModelError(status.advice)
        is_echelon = order is None and form in (None, "echelon")
        if observables is None:
            observables = len(ssm.cov)
        build = functools.partial(
            cls,
            observables if isinstance(observables, int | str) else list(observables),
            order,
            form=form,
            kronecker=conversion.kronecker_indices(ssm) if is_echelon else None,
            intercept=mean is not None,
        )
        if (model := build()).n_series != len(ssm.cov):
            raise ModelError(f"The system has {len(ssm.cov)} series. Give one name for each.")
        free, is_unique, is_exact = conversion.match_weights(model._form, ssm)
        if not (is_unique and is_exact):
            raise ModelError(Status.NOT_REPRESENTABLE.advice)
        matrix = estimators.uncentred(model._form, free, mean, jnp.zeros(1))
        return build(params=model._from_matrix(matrix, ssm.cov))

    def estimate(
        self,
        y: Any,
        regressors: Any = None,
        *,
        estimator: Estimator = "hannan_kavalieris",
        long_lags: int | None = None,
        presample: Presample = "given",
    ) -> Estimate:
        """Estimate from complete data by regressions, with no search. Pure, and safe under `vmap`.

        The status flags an estimate that is not invertible, not stationary or not converged.

        Args:
            estimator: "two_stage" least squares, "hannan_kavalieris", "koreisha_pukkila" GLS,
                "iterative" least squares, or the CCA "subspace" method.
            long_lags: Those of the long VAR that the others start from, by default half the square
                root of the periods; or the `window` of `ts.subspace`.
            presample: The recursion of "hannan_kavalieris" takes the first p periods as "given",
                or the series to be at their "mean" before the sample, which suits only those that
                are not persistent.
        """
        require_choice("estimator", estimator, get_args(Estimator))
        require_choice("presample", presample, get_args(Presample))
        y, x = self._arrays(y, regressors)
        if estimator != "subspace":
            found = self._regress(estimator, y, x, long_lags, presample)
        elif x is None:
            states = sum(self.kronecker or [max(self.order)] * self.n_series)
            found = estimators.by_subspace(states, long_lags, self._has_intercept, self._form, y)
        else:
            raise ModelError("The subspace estimator takes no regressors. Choose another.")
        return Estimate(self._from_matrix(found.matrix, found.cov), found.status)

    def _assemble(self, params: dict[str, Array], x: Regressors = None) -> StateSpace:
        polynomials = self._polynomials(params)
        return polynomials.state_space(params["cov"], self._deterministic(x), self.conditional)

    def _polynomials(self, params: dict[str, Array]) -> Polynomials:
        ar, ma = self._matrices(params)
        return Polynomials.solved(params.get("contemporaneous"), ar, ma, self._effects(params))

    def _matrices(self, params: Values) -> tuple[Any, Any]:
        """`ar` and `ma` as [lag, k, k], even if scalar or absent, and with any leading axes."""
        cov, unit = params["cov"], np.eye(self.n_series)
        scalar = {"final_equations": "ar", "final_ma": "ma"}.get(self.form)

        def matrices(name: str) -> Any:
            if name not in params:
                return cov[..., None, :, :][..., :0, :, :]
            return params[name][..., None, None] * unit if name == scalar else params[name]

        return matrices("ar"), matrices("ma")

    def _is_stationary(self, params: Any) -> Array:
        return self._polynomials(params).is_stationary()

    def _is_invertible(self, params: Any) -> Array:
        return self._polynomials(params).is_invertible()

    def _to_matrix(self, params: Values) -> np.ndarray:
        """C of `Form`."""
        unit = np.eye(self.n_series)
        blocks = unit - params.get("contemporaneous", unit), *np.concatenate(self._matrices(params))
        return np.hstack([*blocks, self._effects(params)])

    def _from_matrix(self, matrix: Array, cov: Array) -> dict[str, Array]:
        current, ar, ma, effects = self._form.split(matrix)
        found = {"contemporaneous": jnp.eye(len(cov)) - current, "ar": ar, "ma": ma, "cov": cov}
        found |= self._from_effects(effects)
        return {
            name: found[name][:, 0, 0] if found[name].ndim > np.ndim(value) else found[name]
            for name, value in self._parameters.values.items()
        }

    @property
    def _coefficients(self) -> list[str]:
        """The free entries, but for the covariance's."""
        entries = self._parameters.entries(self._parameters.values.keys() - {"cov"})
        return sorted(set(entries) - set(self.fixed))

    @property
    def _form(self) -> Form:
        return self._lasting_form.copy()  # See `_notice_precision`.

    @functools.cached_property
    def _lasting_form(self) -> Form:
        table, names = self._parameters, self._coefficients

        def matrix(free: np.ndarray) -> np.ndarray:
            params = table.assign(origin, {names[i]: 1 for i in np.flatnonzero(free)})
            return self._to_matrix(table.ties.apply(params) if table.ties else params)

        origin = table.assign(table.values, dict.fromkeys(names, 0))
        offset = matrix(np.zeros(len(names)))
        slopes = np.array([matrix(unit) - offset for unit in np.eye(len(names))])
        return Form.of(offset, np.moveaxis(slopes.reshape(-1, *offset.shape), 0, -1), self.order)

    @in_float64
    def _require_identified(self) -> None:
        if len(names := np.array(self._coefficients)[conversion.unidentified(self._form)]):
            raise ModelError(
                f"The restrictions don't identify the model: {', '.join(names[:8])} can change "
                "with no effect on the series. Fix one of them, or lower the order."
            )

    def _regress(
        self, name: str, y: Series, x: Regressors, lags: int | None, presample: str
    ) -> Coefficients:
        if lags is None:
            lags = self._long_lags(len(y))
        require_count("long_lags", lags, least=max(self.order[0], min(1, self.order[1])))
        self._require_periods(len(y), self._periods_to_regress(lags), f"{lags} lags")
        deterministic = self._deterministic(x, len(y))
        given = self.order[0] if presample == "given" else 0
        return estimators.by_regression(
            name, lags, given, self._has_intercept, self._form, y, deterministic
        )

    def _long_lags(self, periods: int) -> int:
        """The default, or as many as leave the long VAR half its degrees of freedom."""
        lags = estimators.default_lags(periods, self.order)
        while lags > sum(self.order) and periods < 2 * self._periods_needed(lags) - lags:
            lags -= 1
        return lags

    def _periods_to_regress(self, lags: int) -> int:
        second = self._periods_needed(sum(self.order)) + lags if self.order[1] else 0
        return max(self._periods_needed(lags), second)

    def _guess_lags(self, periods: int) -> int | None:
        lags = self._long_lags(periods)
        return lags if periods >= self._periods_to_regress(lags) else None

    def _close_guess(self, y: Series, x: Regressors, seen: Seen, lags: int) -> dict[str, Array]:
        # The likelihood counts the first periods too, so the start does where their mean is known.
        given = self.order[0] if self._has_intercept or self.regressors else 0
        filled = jnp.where(jnp.isnan(y), jnp.nanmean(y, 0, where=seen), y)
        data = filled, self._deterministic(x, len(y)), seen
        found = estimators.by_regression(
            "admissible", lags, given, self._has_intercept, self._form, *data
        )
        return fill_on_failure(self._from_matrix(found.matrix, found.cov), found.status, jnp.nan)

    def _guess(self, y: HostData, x: HostData | None) -> Values:
        """White noise around the deterministic terms, for data that the regressions can't take."""
        self._require_periods(
            len(y), self._periods_needed(max(self.order)), f"{max(self.order)} lags"
        )
        y = family.filled(y, self.n_series) if np.isnan(y).any() else y
        self._require_distinct(y, x, max(*self.order, 1))
        effects, errors = family.least_squares([np.asarray(self._deterministic(x, len(y)))], y)
        return self._from_effects(effects.T) | {"cov": errors.T @ errors / len(y)}

    def _restarts(self, start: Values, end: Values) -> Iterator[Values]:
        return moves.restarts(self, start, end)

    def _scattered(self, start: Values, count: int, seed: int) -> list[Values]:
        return moves.scattered(self, start, count, seed)

    def _route(self, method: Method, y: HostData) -> Route:
        is_fast = method in ("auto", "augmented_steady_state") and not np.isnan(y).any()
        route = super()._route(method, y)
        is_fast &= not native_calls.would_serve(route)  # The kernels find that case themselves.
        return Route(route.method, (0, 0), revealed=True) if is_fast else route

    def _has_mirror_images(self, estimated: Collection[str]) -> bool:
        """Mirroring keeps the zeros of each form, but no other restriction on `ma` or `cov`."""
        table = self._parameters
        moved = set(table.entries(table.values.keys() & {"ma", "cov"})) - self._by_form
        tied = table.ties.involved if table.ties else frozenset()
        return not (self.conditional or moved & tied or moved - set(estimated))

    def _reflect(self, params: Values) -> Values:
        return moves.reflect(self, params)

    def _doubts(self, params: Values, estimated: Collection[str], periods: int) -> list[str]:
        if "ma" not in params:
            return []
        inverse = np.linalg.inv(params.get("contemporaneous", np.eye(self.n_series)))
        ar, ma = (inverse @ lags for lags in self._matrices(params))
        entries = self._parameters.entries(params.keys() & {"ar", "ma"})
        is_free = "ar" in params and self.form in ("unrestricted", "echelon")
        return roots.doubts(
            ar, ma, params["cov"], periods, is_free and set(entries) <= set(estimated)
        )

    @property
    def _absorbs_levels(self) -> tuple[bool, Collection[str]]:
        return (True, self.regressors) if self._has_intercept else (False, ())

    def _level_effects(self, params: Values, y: np.ndarray, x: np.ndarray) -> Values:
        current = params.get("contemporaneous", np.eye(self.n_series))
        effect = np.matvec(current - self._matrices(params)[0].sum(axis=-3), y)
        return {"intercept": effect - (np.matvec(params["beta"], x) if self.regressors else 0)}

    def _default_priors(
        self, y: HostData, x: HostData | None, guess: Values
    ) -> dict[str, AnyPrior]:
        """Coefficients are centred on zero, in the units of the shocks; walls cut them off."""
        stds, unit = np.sqrt(np.diag(guess["cov"])), np.eye(self.n_series)
        widths = np.outer(stds, 1 / stds) * (1 + unit) / 2
        normal = np.vectorize(lambda width: priors.Normal(0, width), otypes=[object])
        found: dict[str, Any] = {
            name: normal(np.broadcast_to(widths if value.ndim > 1 else 1, value.shape)).tolist()
            for name, value in self.params.items()
            if name in ("contemporaneous", "ar", "ma")
        }
        known = [*y.T] * bool(self.order[0]) + [*(() if x is None else x.T)]
        found["intercept"] = [family.intercept_prior(series, known) for series in y.T]
        found["beta"] = [
            [family.effect_prior(a, b) for b in (() if x is None else x.T)] for a in y.T
        ]
        found["cov"] = priors.InverseWishart(self.n_series + 2, np.diag(stds**2))
        return {name: found[name] for name in self._parameters.values}
