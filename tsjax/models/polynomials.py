"""The coefficients of a VARMA, whatever its form, and the systems that they give.

A0 y[t] = c + B x[t] + A1 y[t-1] + ... + Ap y[t-p] + A0 u[t] + M1 u[t-1] + ... + Mq u[t-q]
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from tsjax.linalg.factors import Square, cholesky, invert, whiten
from tsjax.linalg.matrices import companion, is_stable, side_by_side, unit_root_margin
from tsjax.linalg.recursion import recur
from tsjax.models.autoregression import Deterministic, Series, with_lags
from tsjax.statespace import Initial, InnovationsForm, StateSpace
from tsjax.status import Status, all_finite, fill_on_failure, require

Lags = Float[Array, "lag k k"]


class Polynomials(NamedTuple):
    """The equation above, solved for y[t]: so each matrix is A0's inverse times the original."""

    ar: Lags
    ma: Lags
    effects: Float[Array, "k deterministic"]  # of the constant, if any, and then the regressors

    @classmethod
    def solved(
        cls, contemporaneous: Square | None, ar: Lags, ma: Lags, effects: Array
    ) -> "Polynomials":
        if contemporaneous is None:
            return cls(ar, ma, effects)
        inverse, _ = invert(contemporaneous)
        return cls(inverse @ ar, inverse @ ma, inverse @ effects)

    def is_stationary(self, radius: float = 1) -> Bool[Array, ""]:
        return _has_roots_within(self.ar, radius)

    def is_invertible(self, radius: float = 1) -> Bool[Array, ""]:
        return _has_roots_within(-self.ma, radius)

    def residuals(self, y: Series, deterministic: Deterministic, given: int = 0) -> Series:
        """u[t], if it is zero in the first `given` periods, and y and u are before the sample."""
        k = y.shape[1]
        moving = (
            y
            - deterministic @ self.effects.T
            - with_lags(y, len(self.ar)) @ side_by_side(self.ar).T
        )
        moving = moving.at[:given].set(0)
        if not len(self.ma):
            return moving
        transition = companion(-self.ma)
        drive = jnp.pad(moving, ((0, 0), (0, len(transition) - k)))
        _, earlier = recur(transition, jnp.zeros_like(drive[0]), drive)
        return moving + earlier @ transition[:k].T

    def innovations_form(self, cov: Square) -> InnovationsForm:
        """The state's first block is the prediction of y[t], and the others the rest of its sum."""
        transition, gain = self._observer()
        status = require(all_finite((self, whiten(cov))), Status.NOT_FINITE)
        design = jnp.eye(len(cov), len(transition), dtype=cov.dtype)
        hidden = jnp.where(self.is_invertible(1 + unit_root_margin(cov)), 0 * cov[0], jnp.nan)
        arrays = transition, gain, design, cov, hidden
        has_var = self.is_invertible() & (status == Status.OK)
        return InnovationsForm._make([*fill_on_failure(arrays, status, jnp.nan), has_var, status])

    def state_space(
        self, cov: Square, deterministic: Float[Array, "*time deterministic"], conditional: bool
    ) -> StateSpace:
        """The state is that of `innovations_form` for period t + 1, and then y[t]."""
        (transition, gain), k = self._observer(), len(cov)
        unit, root = jnp.eye(k, dtype=cov.dtype), cholesky(cov)
        lagged = jnp.vstack([transition, jnp.eye(k, len(transition), dtype=cov.dtype)])
        on_level = jnp.vstack([transition[:, :k], unit])
        ssm = StateSpace(
            transition=jnp.pad(lagged, ((0, 0), (0, k))),
            shock_loading=jnp.vstack([gain, unit]) @ root,
            design=jnp.pad(unit, ((0, 0), (len(transition), 0))),
            obs_cov=jnp.zeros(k, cov.dtype),
            state_intercept=deterministic @ (on_level @ self.effects).T,
            n_lagged=len(transition),
        )
        if not conditional:
            return ssm
        rest = invert(jnp.eye(ssm.n_states, dtype=cov.dtype) - ssm.transition)[0]
        mean, loading = rest @ ssm.at(0).state_intercept, ssm.shock_loading
        return ssm.replace(initial=Initial.known(mean, loading @ loading.T))

    def _observer(self) -> tuple[Square, Float[Array, "state k"]]:
        k, blocks = len(self.effects), max(len(self.ar), len(self.ma), 1)
        ar, ma = (jnp.pad(x, ((0, blocks - len(x)), (0, 0), (0, 0))) for x in (self.ar, self.ma))
        return companion(ar.mT).T, (ar + ma).reshape(-1, k)


def _has_roots_within(lags: Lags, radius: float) -> Bool[Array, ""]:
    return is_stable(companion(lags) / radius) if len(lags) else jnp.array(True)
