"""A model's own shocks, where they differ from the independent ones that drive its system."""

import equinox as eqx
from jaxtyping import Array, Float


class DeclaredShocks(eqx.Module):
    """They are `mixing @ e[t]`: in standard deviations, and perhaps correlated.

    Attributes:
        mixing: A factor of their correlation matrix.
        loading: What each adds to the state on its own. None if the system isn't linear.
        in_state: Whether the state ends with e[t]. A first state that is given owes nothing to the
            system's e[0], so only such a copy says what the data tell of the first shocks.
    """

    mixing: Float[Array, "*draw shock shock"]
    loading: Float[Array, "state shock"] | None
    in_state: bool = eqx.field(static=True)

    def path(
        self, states: Float[Array, "*draw time state"], shocks: Float[Array, "*draw time shock"]
    ) -> Float[Array, "*draw time shock"]:
        """From the system's states and shocks, or from their means."""
        return (states[..., self._copy] if self.in_state else shocks) @ self.mixing.mT

    def cov(
        self, states: Float[Array, "time state state"], shocks: Float[Array, "time shock shock"]
    ) -> Float[Array, "time shock shock"]:
        """From the covariances of the system's states and shocks."""
        own = states[:, self._copy, self._copy] if self.in_state else shocks
        return self.mixing @ own @ self.mixing.T

    @property
    def _copy(self) -> slice:
        return slice(-self.mixing.shape[-1], None)
