"""Regressions and autoregressions whose coefficients change with a hidden regime."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Float

from tsjax.errors import DataError, ModelError, require_choice, require_count, require_flags
from tsjax.models import family, priors
from tsjax.models.columns import distinct_names
from tsjax.models.constraints import Interval, Positive
from tsjax.models.joint_prior import AnyPrior
from tsjax.models.matrix_constraints import Probabilities, Region
from tsjax.models.model import Constraint, HostData, Model, Regressors
from tsjax.models.parameters import Values
from tsjax.statespace.switching import Switching

_MOST_REGIMES, _MOST_LAGS, _MOST_HISTORIES = 20, 100, 10_000
_STAYING, _RESTARTS = 0.85, 12


class MarkovSwitching(Model):
    """In regime s, with e[t] normal of `variance[s]`, and one lag::

        mean form        y[t] = m[t] + ar[s] (y[t-1] - m[t-1]) + e[t]
        intercept form   y[t] = m[t] + ar[s] y[t-1] + e[t]

    where m[t] = intercept[s] + beta[s] @ x[t]. The first is Hamilton's (1989). The likelihood is
    given the first `lags` values, and the chain starts stationary. The states are indicators of
    the regimes, so their means are probabilities.

    `transition[i, j]` is the probability of going from i to j, for every j but the last regime.

    Args:
        switching: The parameters that differ by regime, which is then their first axis. Unless it
            has a prior of yours, the first of them rises with the regime in a posterior.
        transition_regressors: With these, `logits[i, j] @ (1, z[t])` takes the place of
            `transition`: the log odds of going from i into j in period t, against the last regime.
        observables: The series' name, if the data hold others too.
        priors: Any that should replace the defaults, which follow the data's scale.
    """

    _may_be_padded = True

    def __init__(
        self,
        regimes: int = 2,
        lags: int = 0,
        *,
        switching: Iterable[str] = ("intercept",),
        form: Literal["mean", "intercept"] = "mean",
        intercept: bool = True,
        regressors: Iterable[str] = (),
        transition_regressors: Iterable[str] = (),
        observables: Iterable[str] = (),
        priors: Mapping[str, AnyPrior] | None = None,
    ) -> None:
        require_count("regimes", regimes, least=2, most=_MOST_REGIMES)
        require_count("lags", lags, least=0, most=_MOST_LAGS)
        require_choice("form", form, ["mean", "intercept"])
        require_flags(intercept=intercept)
        self.regimes, self.lags, self.form = int(regimes), int(lags), form
        self._in_mean = distinct_names("regressors", regressors)
        self._in_chain = distinct_names("transition_regressors", transition_regressors)
        self._switching, names = (
            distinct_names("switching", switching),
            list(map(str, range(regimes))),
        )

        axes: dict[str, list] = {"intercept": []} if intercept else {}
        axes |= {"beta": [self._in_mean]} if self._in_mean else {}
        axes |= ({"ar": [family.lag_names(lags)]} if lags else {}) | {"variance": []}
        if not self._switching:
            raise ModelError(
                f"Nothing switches. List some of these in switching: {', '.join(axes)}."
            )
        for name in self._switching:
            require_choice("switching parameter", name, axes)
            axes[name].insert(0, names)
        params = {
            name: np.full([len(axis) for axis in own], float(name == "variance"))
            for name, own in axes.items()
        }
        chain, constraints = self._chain(_STAYING), dict[str, Constraint](variance=Positive())
        if self._in_chain:
            axes["logits"] = [names, names[:-1], ["intercept", *self._in_chain]]
        else:
            axes["transition"] = [names, names[:-1]]
            constraints["transition"] = Interval(0, 1) if regimes == 2 else Probabilities()

        has_memory = form == "mean" and {"intercept", "beta"} & set(self._switching)
        self._memory, self._presample = 1 + self.lags * bool(has_memory), self.lags
        if self.regimes**self._memory > _MOST_HISTORIES:
            raise ModelError(
                f"The mean form would track {self.regimes}^{self._memory} runs of regimes, and "
                f"the limit is {_MOST_HISTORIES:,}. Use fewer lags, or form='intercept'."
            )
        super().__init__(
            self._assemble,
            params | chain,
            priors=priors,
            constraints=constraints,
            observables=observables,
            regressors=dict.fromkeys([*self._in_mean, *self._in_chain]),
            states=[f"regime {name}" for name in names],
            shocks=["shock"],
            labels={name: own[0] if len(own) == 1 else own for name, own in axes.items() if own},
        )

    def transition_matrix(
        self, params: Mapping[str, Any], regressors: Any = None
    ) -> Float[Array, "*time regime regime"]:
        """Entry [i, j] is the probability of going from i to j, by period if it varies. Pure.

        `regressors` are all the model's, as for `loglik`.
        """
        values = self._parameters.unpack(self._parameters.pack(params))
        if not self._in_chain:
            return self._transitions(values, None)[0]
        return self._transitions(values, self._regressors(regressors))

    def _chain(self, staying: Any) -> Values:
        """The parameters of a chain that stays in each regime with these probabilities."""
        staying = np.broadcast_to(staying, self.regimes)[:, None]
        matrix = np.where(np.eye(self.regimes), staying, (1 - staying) / (self.regimes - 1))
        if not self._in_chain:
            return {"transition": matrix[:, :-1]}
        odds = np.log(matrix[:, :-1] / matrix[:, -1:])[..., None]
        return {"logits": np.pad(odds, ((0, 0), (0, 0), (0, len(self._in_chain))))}

    def _columns(self, x: Any, names: tuple[str, ...]) -> Any:
        return x[:, np.array(list(map(self.regressors.index, names)))] if names else None

    def _check_data(self, y: HostData, months: np.ndarray | None) -> None:
        if self.lags:
            family.require_no_gaps(y)
        if len(y) <= self.lags:
            raise DataError(f"{self.lags} lags leave none of the {len(y)} periods. Add data.")

    def _guess(self, y: HostData, x: HostData | None) -> Values:
        """A fit with one regime, from which the regimes spread out in rising order."""
        x, has_intercept = self._columns(x, self._in_mean), "intercept" in self._parameters.values
        guess, errors = family.mean_guess(y, x, has_intercept, self._in_mean)
        guess["ar"], variance = family.autoregression(errors, self.lags)
        guess["variance"] = np.array(variance := family.positive(variance, y))
        if self.form == "intercept":
            guess |= {
                n: guess[n] * (1 - guess["ar"].sum()) for n in guess.keys() & {"intercept", "beta"}
            }
        scores = scipy.special.ndtri((np.arange(self.regimes) + 0.5) / self.regimes)
        sizes = 1 if x is None else np.sqrt(np.mean(x**2, axis=0))
        steps = {
            "intercept": variance**0.5,
            "beta": variance**0.5 / sizes / 2,
            "ar": 0.2 * (np.arange(self.lags) == 0),
            "variance": 0,
        }
        for name in self._switching:
            guess[name] = guess[name] + np.multiply.outer(scores, steps[name])
        if self._switching != ("ar",):
            guess["variance"] *= np.exp(scores) if "variance" in self._switching else 0.6
        return {name: value for name, value in guess.items() if name in self._parameters.values}

    def _alternatives(self, guess: Values) -> list[Values]:
        """Regimes that are further apart, briefer, rarer, or ranked otherwise by the rest."""
        centres = {n: guess[n].mean(1, keepdims=True) for n in self._switching if n != "variance"}

        def apart(factor: float) -> Values:
            return {n: factor * guess[n] - (factor - 1) * centre for n, centre in centres.items()}

        flipped = {name: guess[name][:, ::-1] for name in self._switching[1:]}
        uneven, wider = np.linspace(0.6, 0.95, self.regimes), apart(2)
        # A rare regime that is also far out or narrow would shrink onto a few values, as a spike.
        outlying = apart(1) if "variance" in self._switching else wider
        closer, last = apart(0.3), self.regimes - 1
        starts = [
            wider | self._chain(0.95),
            self._chain(0.4),
            wider | self._chain(uneven),
            wider | self._chain(uneven[::-1]),
            *([flipped, flipped | wider | self._chain(0.95), centres] if flipped else []),
            flipped | self._with_rare_regime(outlying, 0),
            self._with_rare_regime(outlying, last),
            closer | self._chain(0.1),
        ]
        if flipped:
            starts += [
                self._with_rare_regime(closer, 0),
                flipped | self._with_rare_regime(closer, last),
            ]
        if "variance" in self._switching:
            variance = (guess | flipped)["variance"]
            sharper = flipped | {
                "variance": variance**2 / np.exp(np.log(variance).mean(1))[:, None]
            }
            starts += [sharper, sharper | self._chain(0.98)]
        return starts

    def _with_rare_regime(self, switching: Values, regime: int) -> Values:
        """One regime is rare and brief, so the others move to the centre of the data."""
        is_rare = np.arange(self.regimes) == regime
        return self._chain(np.where(is_rare, 0.2, 0.95)) | {
            name: x + (x.mean(axis=1) - x[:, ~is_rare].mean(axis=1))[:, None]
            for name, x in switching.items()
        }

    def _scattered(self, start: Values, count: int, seed: int) -> list[Values]:
        """Regimes that differ by random amounts, on the scale of the start's own differences."""
        random, starts = np.random.default_rng(seed), []
        for _ in range(count):
            moved = start | self._chain(random.uniform(0.5, 0.98, self.regimes))
            for name in self._switching:
                own = np.log(start[name]) if name == "variance" else start[name]
                own = own.mean(axis=0) + random.uniform(0, 1.5) * own.std(axis=0) * random.normal(
                    size=own.shape
                )
                moved[name] = np.exp(own) if name == "variance" else own
            # In the order that the default prior imposes.
            ranked = moved[name := self._switching[0]]
            starts.append(moved | {name: ranked[ranked.reshape(self.regimes, -1)[:, 0].argsort()]})
        return starts

    def _restarts(self, start: Values, end: Values) -> Iterable[Values]:
        return self._scattered(start, _RESTARTS, 0)

    def _is_spike(self, params: Mapping[str, Any]) -> Any:
        if "variance" not in self._switching:
            return False
        return np.min(params["variance"], axis=-1) < 1e-5 * np.max(params["variance"], axis=-1)

    def _doubts(self, params: Values, estimated: Collection[str], periods: int) -> list[str]:
        if not self._is_spike(params):
            return []
        variance = params["variance"]
        return [
            f"Regime {variance.argmin()} has almost no variance. The likelihood spikes where a "
            "regime fits a few values exactly; start elsewhere, or give the variance a prior."
        ]

    @property
    def _absorbs_levels(self) -> tuple[bool, Collection[str]]:
        """An intercept that doesn't switch can't make up for a slope that does."""
        has_intercept = "intercept" in self._parameters.values
        unmatched = () if "intercept" in self._switching else self._switching
        series = has_intercept and (self.form == "mean" or "ar" not in unmatched)
        in_mean = has_intercept and "beta" not in unmatched
        return series, [x for x in self.regressors if in_mean or x not in self._in_mean]

    def _level_effects(self, params: Values, y: np.ndarray, x: np.ndarray) -> Values:
        def by_regime(name: str) -> np.ndarray:
            return params[name] if name in self._switching else params[name][..., None, :]

        def of(names: tuple[str, ...]) -> np.ndarray:
            return x[..., None, list(map(self.regressors.index, names))]

        effects, shift = {}, y[..., :1]
        if self.form == "intercept" and self.lags:
            shift = shift * (1 - by_regime("ar").sum(axis=-1))
        if self._in_mean:
            shift = shift - np.vecdot(by_regime("beta"), of(self._in_mean))
        if "intercept" in self._switching:
            effects["intercept"] = shift * np.ones(self.regimes)
        elif "intercept" in params:
            effects["intercept"] = shift[..., 0]
        if self._in_chain:
            odds = np.matvec(params["logits"][..., 1:], of(self._in_chain))
            effects["logits"] = -odds[..., None] * np.eye(1 + len(self._in_chain))[0]
        return effects

    def _default_priors(
        self, y: HostData, x: HostData | None, guess: Values
    ) -> dict[str, AnyPrior]:
        every = family.mean_priors(y, self._columns(x, self._in_mean), guess)
        if "beta" in self._switching:
            every["beta"] = [every["beta"]] * self.regimes  # type: ignore[list-item]
        if "intercept" in guess and self.form == "mean" and not self._in_mean:
            # A regime that the data never enter must not wander far from them.
            every["intercept"] = priors.Normal(float(np.nanmean(y)), 2 * float(np.nanstd(y)))
        every["ar"] = family.coefficient_prior()
        every["variance"] = family.variance_prior(float(np.mean(guess["variance"])))
        ((name, centres),) = self._chain(0.8).items()
        if self._in_chain:
            spreads = np.r_[1, self._columns(x, self._in_chain).std(axis=0)]
            make = np.vectorize(priors.Normal, [object])
            every[name] = make(centres, 2 / np.where(spreads > 0, spreads, 1)).tolist()
        elif self.regimes == 2:
            every[name] = [[priors.Beta(0.8, 0.15)], [priors.Beta(0.2, 0.15)]]  # type: ignore[list-item]
        else:
            every[name] = priors.Dirichlet(1 + (4 * self.regimes - 5) * np.eye(self.regimes))
        return {name: prior for name, prior in every.items() if name in self._parameters.values}

    def _prior_regions(self) -> dict[str, Region]:
        """Without an order the regimes could trade labels, and their means would be meaningless."""
        if self._switching[0] in map(self._parameters.owner, self._priors):
            return {}
        return {"the regimes' order": Region(self._is_ordered, f"rising in {self._switching[0]}")}

    def _is_ordered(self, params: Mapping[str, Array]) -> Array:
        return (jnp.diff(params[self._switching[0]].reshape(self.regimes, -1)[:, 0]) >= 0).all()

    def _transitions(self, params: dict[str, Array], x: Regressors) -> Array:
        if not self._in_chain:
            given = params["transition"]
            # Rounding may take a sum that is on its bound just past it.
            rest = 1 - given.sum(axis=1)
            return jnp.column_stack([given, jnp.where(rest > -1e-12, jnp.maximum(rest, 0), rest)])[
                None
            ]
        z = jnp.pad(self._columns(x, self._in_chain), ((0, 0), (1, 0)), constant_values=1)
        odds = jnp.einsum("ijr,tr->tij", params["logits"], z.astype(params["logits"].dtype))
        return jax.nn.softmax(jnp.pad(odds, ((0, 0), (0, 0), (0, 1))))

    def _assemble(self, params: dict[str, Array], x: Regressors = None) -> Switching:
        own = {
            name: value if name in self._switching else jnp.stack([value] * self.regimes)
            for name, value in params.items()
        }

        def mean(own: dict[str, Array]) -> Array:
            columns = self._columns(x, self._in_mean)
            return jnp.matmul(*family.mean_terms(own, columns, own["variance"]))

        means = jax.vmap(mean, out_axes=1)(own)
        pair = means, jnp.zeros_like(means[:1])
        level, drift = pair if self.form == "mean" else pair[::-1]
        ar = own.get("ar", jnp.zeros((self.regimes, 0), means.dtype))
        return Switching(
            self._transitions(params, x), level, drift, ar, own["variance"], self._memory
        )
