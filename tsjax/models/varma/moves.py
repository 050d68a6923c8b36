"""Where a search for a VARMA's maximum may jump to, outside compiled code."""

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from tsjax.models import family
from tsjax.models.parameters import Values
from tsjax.models.varma import roots

if TYPE_CHECKING:
    from tsjax.models.varma.model import VARMA

_RANDOM_RESTARTS = 8


def reflect(model: "VARMA", params: Values) -> Values:
    """For parameters with a leading axis, the invertible ones of the same likelihood."""
    if "ma" not in params:
        return params
    unit, cov = np.eye(model.n_series), params["cov"].copy()
    current = np.broadcast_to(params.get("contemporaneous", unit), cov.shape)[:, None]
    ma, changed = np.linalg.solve(current, model._matrices(params)[1]), params["ma"].copy()
    for i in np.flatnonzero(np.abs(roots.inverse_roots(ma)).max(axis=1) > 1):
        # A covariance that has collapsed has no image, and must not stop the rest of a batch.
        with contextlib.suppress(np.linalg.LinAlgError):
            image, cov[i] = roots.mirror(ma[i], cov[i])
            changed[i] = image[:, 0, 0] if model.form == "final_ma" else current[i] @ image
    return params | {"ma": changed, "cov": cov}


def restarts(model: "VARMA", start: Values, end: Values) -> Iterator[Values]:
    """Beyond the edge of the form, if a search may have run into that; and then at random."""
    if not min(model.order):
        return
    if model.order[0] == model.order[1] and not model.fixed and end["ar"].shape == end["ma"].shape:
        for reach in (3, 10):
            with contextlib.suppress(np.linalg.LinAlgError):
                ar, ma = roots.across_the_edge(end["ar"], end["ma"], end["cov"], reach)
                yield _with_polynomials(model, end, ar=ar, ma=ma)
    stds, generator = np.sqrt(np.diag(start["cov"])), np.random.default_rng(0)
    for _ in range(_RANDOM_RESTARTS):
        changes = {}
        for name, count in zip(("ar", "ma"), model.order, strict=True):
            units = np.outer(stds, 1 / stds) if start[name].ndim > 1 else 1
            draws = generator.normal(size=start[name].shape) / 3
            changes[name] = draws * units / (np.sqrt(model.n_series) * count)
        yield _with_polynomials(model, start, **changes)


def scattered(model: "VARMA", start: Values, count: int, seed: int) -> list[Values]:
    """Small coefficients, plus some share of a persistent first lag."""
    generator, stds = np.random.default_rng(seed), np.sqrt(np.diag(start["cov"]))

    def draw(name: str, own: float) -> np.ndarray:
        lags = generator.normal(size=start[name].shape) / (3 * np.sqrt(model.n_series))
        units = np.outer(stds, 1 / stds) if lags.ndim > 1 else np.ones(())
        lags *= 1 - abs(own)
        lags[0] += own * (units if lags.ndim == 1 else np.eye(model.n_series))
        return family.made_stable(lags) * units

    starts = []
    for own, other in generator.uniform([0, -0.9], [1, 0.9], (count, 2)):
        changes = {"ar": draw("ar", own**0.3)} if "ar" in start else {}
        changes |= {"ma": -draw("ma", other)} if "ma" in start else {}
        starts.append(_with_polynomials(model, start, **changes))
    return starts


def _with_polynomials(model: "VARMA", params: Values, **polynomials: np.ndarray) -> Values:
    """With the deterministic terms' long-run effects as they were."""
    changed = params | polynomials
    current = params.get("contemporaneous", np.eye(model.n_series))
    before, after = (current - model._matrices(x)[0].sum(axis=0) for x in (params, changed))
    return changed | model._from_effects(after @ np.linalg.solve(before, model._effects(params)))
