"""The impact matrix of a scheme that pins its shocks down, as a pure function."""

from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np

from tsjax.errors import ModelError
from tsjax.inference.structural import rotation
from tsjax.inference.structural.reading import resolve
from tsjax.inference.structural.rotation import Reduced
from tsjax.inference.structural.scheme import Scheme
from tsjax.statespace import InnovationsForm
from tsjax.status import Checked, Status, first_failure, require


def structural_impact(form: InnovationsForm, restrictions: Any = None) -> Checked:
    """The response on impact of each series to each named shock, as [series, shock]. Pure.

    This is `ts.identify` for use under `jit`, `grad` and `vmap`, for zeros that leave one answer.
    Series go by position. If a long-run restriction meets an explosive estimate, or a sign fails,
    the status says so and the numbers are kept.

    Args:
        form: From `model.innovations_form(params)`, `ts.innovations_form` or `ts.subspace`.
        restrictions: From `ts.restrictions`; by default `Cholesky()`.
    """
    if not isinstance(form, InnovationsForm):
        raise ModelError(
            f"Expected an InnovationsForm, not {type(form).__name__}. Pass "
            "model.innovations_form(params), or use ts.identify on a fit."
        )
    scheme = resolve(restrictions, [str(i) for i in range(len(form.cov))], _refuse)
    if scheme.instruments or not scheme.is_point:
        _refuse()
    impact, status = _impact(scheme, form)
    return Checked(impact[:, : len(scheme.shocks)], status)


def pinned_impact(scheme: Scheme, reduced: Reduced) -> Checked:
    """For all the shocks. The columns of those with no name are arbitrary."""
    root = reduced.responses[0]
    noise = jnp.asarray(np.random.default_rng(0).normal(size=root.shape), root.dtype)
    matrix, _, is_determined = rotation.rotate(scheme, reduced, noise)
    status = first_failure(
        reduced.status,
        require(is_determined, Status.NOT_IDENTIFIED),
        require(rotation.check(scheme, reduced, matrix).all(), Status.RESTRICTION_FAILS),
    )
    return Checked(rotation.impact(scheme, reduced, matrix), status)


@jax.jit
def _impact(scheme: Scheme, form: InnovationsForm) -> Checked:
    return pinned_impact(scheme, rotation.reduce(scheme, form))


def _refuse(_: Any = None) -> NoReturn:
    raise ModelError(
        "structural_impact takes only zeros that pin the shocks down, and signs to orient them. "
        "For sets of shocks, narrative restrictions and instruments, use ts.identify."
    )
