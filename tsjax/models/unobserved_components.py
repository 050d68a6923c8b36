"""Structural time-series models: a sum of level, seasonal, cycle, autoregression and noise."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy
from jax.scipy.linalg import block_diag
from jaxtyping import Array

from tsjax.errors import ModelError, checked_band, require_count, require_flags
from tsjax.linalg.matrices import companion
from tsjax.models import family
from tsjax.models.columns import distinct_names
from tsjax.models.constraints import Interval, Positive
from tsjax.models.joint_prior import AnyPrior
from tsjax.models.matrix_constraints import Stationary
from tsjax.models.model import Constraint, HostData, Model, Regressors
from tsjax.models.parameters import Values
from tsjax.models.priors import Uniform
from tsjax.statespace import Initial, StateSpace

Switch = bool | Literal["fixed"]
# Each component's starting variance, as a share of that of the series' changes.
_SHARES = {"irregular": 0.3, "level": 0.3, "trend": 0.01, "seasonal": 0.01, "cycle": 0.2, "ar": 0.3}


class _State(NamedTuple):
    name: str
    shock: str | None  # The component whose variance drives it.
    is_observed: bool
    is_diffuse: bool = True


class UnobservedComponents(Model):
    """y[t] = level + seasonal + cycle + ar + beta' x[t] + irregular, as in Harvey (1989).

    Each component with a shock has a parameter such as `level_variance`. The cycle and the
    autoregression start stationary, and the others diffuse.

    Args:
        level: A random walk; with "fixed", it has no shock of its own.
        trend: The level's slope: a random walk too, or a "fixed" drift.
        seasonal: The season's length. Its effects sum to a shock, or with `fixed_seasonal` to zero.
        harmonics: So many sine waves make up the season instead; its length may then be fractional.
        cycle: A wave with `cycle_frequency` in radians, that fades by `cycle_damping` each period.
        cycle_periods: The shortest and the longest that the cycle may be.
        autoregression: Its order. The coefficients are `ar`.
        observables: The series' name, if the data hold others too.
        priors: Any that should replace the defaults, which follow the data's scale.
    """

    _may_be_padded = True

    def __init__(
        self,
        *,
        level: Switch = True,
        trend: Switch = False,
        seasonal: float | None = None,
        harmonics: int | None = None,
        fixed_seasonal: bool = False,
        cycle: bool = False,
        cycle_periods: tuple[float, float] = (2, math.inf),
        autoregression: int = 0,
        irregular: bool = True,
        regressors: Iterable[str] = (),
        observables: Iterable[str] = (),
        priors: Mapping[str, AnyPrior] | None = None,
    ) -> None:
        require_count("autoregression", autoregression, least=0, most=family.MAX_STATES)
        require_flags(fixed_seasonal=fixed_seasonal, cycle=cycle, irregular=irregular)
        self._trend, on_trend = _trend(level, trend)
        seasons, on_seasons = _season(seasonal, harmonics, fixed_seasonal)
        self._diffuse = scipy.linalg.block_diag(on_trend, on_seasons)
        cycles = [_State("cycle", "cycle", True, False), _State("cycle*", "cycle", False, False)]
        lags = [
            _State(name, None if lag else "ar", not lag, False)
            for lag, name in enumerate(family.with_lags("ar", autoregression))
        ]
        self._states = [*self._trend, *seasons, *cycles * bool(cycle), *lags]
        self._shocked = [state for state in self._states if state.shock]
        family.require_states(len(self._states))
        self._season = seasonal, harmonics
        shocks = [*["irregular"] * bool(irregular), *(state.shock for state in self._shocked)]
        if not self._states or not shocks:
            raise ModelError("The model needs a state and a shock. Switch on another component.")

        regressors = distinct_names("regressors", regressors)
        params: Values = {f"{name}_variance": 1.0 for name in shocks}
        constraints: dict[str, Constraint] = dict.fromkeys(params, Positive())
        labels: dict[str, Sequence] = {"beta": regressors} if regressors else {}
        if cycle:
            short, long = checked_band("cycle_periods", cycle_periods)
            band = Interval(2 * math.pi / long, 2 * math.pi / short)
            params |= {"cycle_frequency": (band.lower + band.upper) / 2, "cycle_damping": 0.9}
            constraints |= {"cycle_frequency": band, "cycle_damping": Interval(0, 1)}
        if autoregression:
            labels["ar"], constraints["ar"] = family.lag_names(autoregression), Stationary()
        super().__init__(
            self._assemble,
            params | {name: np.zeros(len(names)) for name, names in labels.items()},
            priors=priors,
            constraints=constraints,
            observables=observables,
            regressors=regressors,
            states=[state.name for state in self._states],
            shocks=[state.name for state in self._shocked],
            labels=labels,
        )

    def _guess(self, y: HostData, x: HostData | None) -> Values:
        """Regress on a polynomial and the seasons, and share out the variance that is left."""
        series, time = family.filled(y, 1)[:, 0], np.arange(len(y))
        columns, paths = [] if x is None else list(x.T), self._diffuse_paths(time)
        if x is not None and len(y) > len(paths):
            family.require_effects(self.regressors, x, family.least_squares(paths, x)[1])
        _, rest = family.least_squares([*columns, *paths], series)
        changes = np.diff(np.column_stack([series, *columns, *paths]), axis=0).T
        slopes, noise = family.least_squares(list(changes[1:]), changes[0])
        scale = family.positive(np.mean(noise**2), y)
        guess: Values = {f"{name}_variance": share * scale for name, share in _SHARES.items()}
        guess["beta"] = slopes[: len(columns)]
        if "ar" in self._parameters.values:
            guess["ar"], _ = family.autoregression(rest, len(self._parameters.values["ar"]))
        if isinstance(band := self._constraints.get("cycle_frequency"), Interval):
            frequencies = np.linspace(band.lower, band.upper, 102)[1:-1]
            waves = np.exp(1j * np.outer(frequencies, time[1:])) @ noise
            guess["cycle_frequency"] = frequencies[np.abs(waves).argmax()]
        return {name: guess.get(name, value) for name, value in self.params.items()}

    def _alternatives(self, guess: Values) -> list[Values]:
        """Cycles from long to short, and a faint but regular one."""
        if not isinstance(band := self._constraints.get("cycle_frequency"), Interval):
            return []
        width = band.upper - band.lower
        lengths = [{"cycle_frequency": band.lower + share * width} for share in (0.05, 0.15, 0.5)]
        return [*lengths, {"cycle_variance": guess["cycle_variance"] / 20, "cycle_damping": 0.97}]

    @property
    def _absorbs_levels(self) -> tuple[bool, Collection[str]]:
        return (True, self.regressors) if self._trend else (False, ())

    def _default_priors(
        self, y: HostData, x: HostData | None, guess: Values
    ) -> dict[str, AnyPrior]:
        priors: dict[str, AnyPrior] = {}
        for name, constraint in self._constraints.items():
            if isinstance(constraint, Positive):
                priors[name] = family.variance_prior(guess[name])
            elif isinstance(constraint, Interval):
                priors[name] = Uniform(lower=constraint.lower, upper=constraint.upper)
            else:
                priors[name] = family.coefficient_prior()
        if x is not None:
            priors["beta"] = [family.effect_prior(y, column) for column in x.T]
        return priors

    def _diffuse_paths(self, time: np.ndarray) -> list[np.ndarray]:
        """A basis for what the trend and the season do without shocks."""
        (length, harmonics), paths = self._season, [time**i for i in range(len(self._trend))]
        if length is None:
            return paths
        if harmonics is None:
            return paths + [
                1.0 * (time % length == i) - (time % length == 0) for i in range(1, int(length))
            ]
        angles = [2 * np.pi * (i + 1) / length * time for i in range(harmonics)]
        waves = [wave(angle) for angle in angles for wave in (np.cos, np.sin)]
        return (paths + waves)[: len(self._diffuse)]

    def _assemble(self, params: dict[str, Array], x: Regressors = None) -> StateSpace:
        blocks: list[Any] = [self._diffuse.copy()]
        if "cycle_damping" in params:
            blocks.append(params["cycle_damping"] * _rotation(params["cycle_frequency"], jnp))
        if "ar" in params:
            blocks.append(companion(params["ar"][:, None, None]))
        variances = jnp.array([params[f"{state.shock}_variance"] for state in self._shocked])
        selection = np.eye(len(self._states))[:, [bool(state.shock) for state in self._states]]
        return StateSpace(
            transition=block_diag(*(block for block in blocks if block.size)),
            shock_loading=selection * family.std(variances),
            design=[[float(state.is_observed) for state in self._states]],
            obs_cov=jnp.array([params.get("irregular_variance", 0.0)]),
            obs_intercept=None if x is None else (x @ params["beta"])[:, None],
            initial=Initial.diffuse(i for i, state in enumerate(self._states) if state.is_diffuse),
        )


def _trend(level: Switch, trend: Switch) -> tuple[list[_State], np.ndarray]:
    switches = {"level": level, "trend": trend}
    if any(switch not in (True, False, "fixed") for switch in switches.values()) or (
        trend and not level
    ):
        raise ModelError(
            "level and trend must each be True, False or 'fixed', and a trend needs a level. For a "
            "smooth trend, use level='fixed' and trend=True."
        )
    states = [
        _State(name, None if switch == "fixed" else name, name == "level")
        for name, switch in switches.items()
        if switch
    ]
    return states, np.tri(len(states)).T


def _season(length: Any, harmonics: int | None, is_fixed: bool) -> tuple[list[_State], np.ndarray]:
    shock = None if is_fixed else "seasonal"
    if length is None and harmonics is None:
        return [], np.empty((0, 0))
    if harmonics is None:
        require_count("Without harmonics, seasonal", length, least=2, most=family.MAX_STATES)
        names = family.with_lags("seasonal", length - 1)
        states = [_State(name, None if lag else shock, not lag) for lag, name in enumerate(names)]
        return states, np.vstack([-np.ones(length - 1), np.eye(length - 2, length - 1)])
    if not isinstance(length, int | float | np.number) or not 2 <= length < math.inf:
        raise ModelError(f"harmonics need seasonal, the season's length, not {length!r}.")
    require_count(
        "harmonics", harmonics, least=1, most=min(int(length / 2), family.MAX_STATES // 2)
    )
    # A wave that alternates in sign has no second state: its sine is zero in every period.
    size = 2 * harmonics - (2 * harmonics == length)
    states = [_State(f"seasonal{i // 2 + 1}{'*' * (i % 2)}", shock, not i % 2) for i in range(size)]
    waves = [_rotation(2 * np.pi * (i + 1) / length, np) for i in range(harmonics)]
    return states, scipy.linalg.block_diag(*waves)[:size, :size]


def _rotation(angle: Any, arrays: Any) -> Any:
    cos, sin = arrays.cos(angle), arrays.sin(angle)
    return arrays.array([[cos, sin], [-sin, cos]])
