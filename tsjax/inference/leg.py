"""A leg of a search: L-BFGS in coordinates that a Hessian has whitened, as a pure state machine."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int32

from tsjax.inference import optimizer
from tsjax.inference.optimizer import Point, Scalar
from tsjax.programs import Program
from tsjax.status import select

Basis = Float[Array, "n direction"]


class Leg(NamedTuple):
    """The search is for the coefficients of `basis`, from `centre`."""

    search: optimizer.Search
    centre: Point
    basis: Basis
    evaluations: Int32[Array, ""]
    trial: Point  # where to evaluate the objective next

    @property
    def finished(self) -> Bool[Array, ""]:
        return self.search.finished


def length(count: int) -> int:
    """After so many evaluations for `count` parameters, a fresh Hessian is worth its cost."""
    return 20 + count // 3


@Program
def begin(centre: Point, basis: Basis, height: Scalar, gradient: Point) -> Leg:
    """Start maximising."""
    search = optimizer.begin(0 * centre, -height, -gradient @ basis)
    return Leg(search, centre, basis, jnp.int32(0), centre + basis @ search.trial)


@Program
def advance(leg: Leg, height: Scalar, gradient: Point) -> Leg:
    """Take in the objective at `leg.trial`. A finished leg stays as it is."""
    search = optimizer.advance(leg.search, -height, -gradient @ leg.basis)
    search, count = select(leg.finished, leg.search, search), leg.evaluations + ~leg.finished
    return leg._replace(
        search=search, evaluations=count, trial=leg.centre + leg.basis @ search.trial
    )
