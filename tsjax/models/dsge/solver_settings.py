"""What the options of `stoch_simul` or `estimation` ask of the first-order solver."""

from typing import NamedTuple

from tsjax.models.dsge.options import Estimation, StochSimul


class SolverSettings(NamedTuple):
    """A limit of None stands for the unit circle, with the margin that rounding needs.

    Attributes:
        stable_below: Roots of a smaller modulus count as stable. Dynare's `qz_criterium`.
        stationary_below: Stable roots of a larger modulus are treated as unit roots.
    """

    loglinear: bool = False
    stable_below: float | None = None
    stationary_below: float | None = None

    @classmethod
    def of(cls, options: StochSimul | Estimation) -> "SolverSettings":
        """As in Dynare, the band of unit roots reaches as far inside the circle as outside."""
        if (limit := options.qz_criterium) is None:
            return cls(options.loglinear)
        if isinstance(options, Estimation):
            if options.start in (None, 1):  # Nothing asks for a stationary root to start diffuse.
                return cls(options.loglinear, limit)
            if limit <= 1:  # These starts are for unit roots, so Dynare goes back to its default.
                return cls(options.loglinear)
        return cls(options.loglinear, limit, 2 - limit)
