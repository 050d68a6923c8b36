"""L-BFGS on its own, and the promise that a sample gets one estimate however it is fitted."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from arch.data import frenchdata
from numpy.testing import assert_allclose, assert_array_equal

import tsjax as ts
from tsjax.inference.curvature import Quadratic
from tsjax.inference.optimize import lbfgs, scaling
from tsjax.inference.optimize.local import local_maxima
from tsjax.inference.optimize.objective import Objective
from tsjax.inference.optimize.search import finish
from tsjax.inference.starting import likelihood_target
from tsjax.inference.verdict import judge
from tsjax.models.layout import Layout


def rosenbrock(x):
    return -jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def walled(x):
    return jnp.where(x[0] < 1.001, -jnp.sum(jnp.sqrt(1e-4 + (x - 1) ** 2)), -jnp.inf)


def in_compiled_code(function, starts):
    evaluate = jax.value_and_grad(function)

    def maximize(start):
        end = jax.lax.while_loop(
            lambda state: ~state.finished,
            lambda state: lbfgs.advance(state, *evaluate(start + state.trial)),
            lbfgs.begin(*evaluate(start)),
        )
        return start + end.point

    return jax.vmap(maximize)(starts)


def in_numpy(function, starts):
    evaluate, ends = jax.jit(jax.vmap(jax.value_and_grad(function))), np.nan * starts
    with np.errstate(all="ignore"):
        state = lbfgs.begin(*jax.device_get(evaluate(starts)))
        while np.isnan(ends).any():
            ends = np.where(state.finished[:, None] & np.isnan(ends), starts + state.point, ends)
            state = lbfgs.advance(state, *jax.device_get(evaluate(starts + state.trial)))
    assert type(state.point) is np.ndarray
    return ends


@pytest.mark.parametrize("maximize", [in_compiled_code, in_numpy])
def test_a_batch_of_searches_solves_rosenbrock(maximize):
    starts = np.array([[-1.2, 1, 1], [5, 5, -5], [1, 1, 1]])
    assert_allclose(maximize(rosenbrock, starts), 1, atol=1e-6)


@pytest.mark.parametrize("maximize", [in_compiled_code, in_numpy])
def test_backs_away_from_a_region_where_the_objective_fails(maximize):
    assert_allclose(maximize(walled, np.array([[-50.0, -3]])), 1, atol=1e-6)


def test_the_direction_is_that_of_bfgs_updates_by_the_latest_pairs():
    """The ring of 11 slots goes round several times."""
    evaluate, start = jax.jit(jax.value_and_grad(rosenbrock)), np.array([-1.2, 1, -2])
    state, pairs = lbfgs.begin(*jax.device_get(evaluate(start))), []
    while len(pairs) < 25:
        before, state = state, lbfgs.advance(state, *jax.device_get(evaluate(start + state.trial)))
        if state.memory.count > before.memory.count:
            pairs.append((state.point - before.point, before.gradient - state.gradient))
    step, fall = pairs[-1]
    inverse = np.eye(3) * (step @ fall) / (fall @ fall)
    for step, fall in pairs[-11:]:
        turn = np.eye(3) - np.outer(step, fall) / (step @ fall)
        inverse = turn @ inverse @ turn.T + np.outer(step, step) / (step @ fall)
    assert_allclose(state.direction, inverse @ state.gradient, 1e-7)


def test_the_scale_gives_the_hessians_rows_one_size():
    units, point, scale = np.logspace(-7, 4, 30), np.zeros(30), np.ones(30)
    hessian = (np.eye(30) + 0.2) / np.outer(units, units)
    for number in range(scaling.MAX_PASSES):
        changes = scaling.probes(point, scale, number) @ hessian
        scale, _ = scaling.rescale(point, scale, changes, np.zeros(30, bool))
    assert 0.3 < (scale / units).min() < (scale / units).max() < 2


@pytest.mark.filterwarnings("ignore::tsjax.TsjaxWarning")
def test_a_likelihood_with_many_maxima_gives_a_sample_one_estimate_in_any_batch():
    model = ts.MarkovSwitching(3, switching=["intercept", "variance"])
    market = frenchdata.load()["Mkt-RF"].to_numpy()
    samples = np.array([market[-end - 240 : -end, None] for end in (240, 480, 1)])
    fits = [ts.fit(model, y) for y in samples]
    assert fits[0].converged
    assert_allclose(fits[0].loglik, -675.693, atol=1e-3)
    for rows, size in ([0], None), ([1, 0], None), ([2, 1, 0], 5):
        batch = ts.fit_many(model, samples[rows], chunk_size=size)
        assert_array_equal(batch.estimates, [fits[row].estimates for row in rows])
        assert_array_equal(batch.loglik, [fits[row].loglik for row in rows])
        assert_array_equal(batch.converged, [fits[row].converged for row in rows])


@pytest.mark.filterwarnings("ignore::tsjax.TsjaxWarning")
@pytest.mark.parametrize(
    ("regimes", "factor", "first", "highest"),
    [
        (3, "Mkt-RF", 579, -686.25),
        (3, "HML", 96, -597.629),
        (2, "Mkt-RF", 436, -692.533),
        (2, "SMB", 501, -594.363),
    ],
)
def test_reaches_a_maximum_that_is_easily_missed(regimes, factor, first, highest):
    """With three regimes it is at a corner of the probabilities; with two, few starts reach it."""
    model = ts.MarkovSwitching(regimes, switching=["intercept", "variance"])
    fit = ts.fit(model, frenchdata.load()[factor].to_numpy()[first : first + 240])
    assert fit.converged
    assert_allclose(fit.loglik, highest, atol=1e-3)
    assert not any("lesser" in problem for problem in fit.problems)


@pytest.mark.parametrize("corner", [[-80.0, 60], [75, 8], [-3, 9e5]])
def test_probabilities_that_round_to_a_corner_are_a_maximum_only_if_the_slope_leads_there(corner):
    model = ts.MarkovSwitching(3)
    names = model._parameters.entries(["transition"])
    layout = Layout(model._parameters, model.constraints, names, {})
    free = np.r_[corner, np.zeros(4)]
    values = layout.blocks[0].values_at(free[None])[0]
    # Both entries would gain by rising, but one that is zero gains less.
    outwards = np.r_[np.where(values[:2] > 1e-9, 2.0, 1.0), np.zeros(4)]
    for gradient, is_maximum in (outwards, True), (-outwards, False):
        verdict = judge(layout, Quadratic(values, 0.0, gradient, -np.eye(6)), free)
        assert verdict.converged == is_maximum


def test_a_search_that_ends_at_no_maximum_falls_back_on_the_next_highest_end():
    model = ts.MarkovSwitching(2, switching=["intercept", "variance"])
    y = frenchdata.load()["Mkt-RF"].to_numpy()[436 : 436 + 240, None]
    target = likelihood_target(model, y, None, "auto", None, None)
    objective = Objective.of(target)
    best = local_maxima(objective, target.firsts[None], 10_000).free[0]
    spike = {"intercept": [y[0, 0], 0], "variance": [1e-12, 20], "transition": [[0.1], [0.01]]}
    found = finish(objective, target.unconstrain(target.layout.values(spike)), 10_000, [best])
    assert found.verdict.converged
    assert_allclose(found.log_density, -692.533, atol=1e-3)


@pytest.mark.long(after=1)
@pytest.mark.filterwarnings("ignore::tsjax.TsjaxWarning")
@pytest.mark.parametrize(
    "model",
    [ts.SARIMAX((1, 0, 1)), ts.GARCH(), ts.UnobservedComponents(), ts.VARMA(1, (1, 1))],
    ids=lambda model: type(model).__name__,
)
def test_fit_and_fit_many_and_monte_carlo_agree_on_noise(model):
    """White noise leaves these models with ridges, bounds and several maxima."""
    estimator = ts.MaximumLikelihood(model, standard_errors=None)
    study = ts.monte_carlo(
        lambda key: jax.random.normal(key, (60, 1)), estimator, replications=8, progress=False
    )
    samples = study.draw_samples()
    single = [ts.fit(model, y).estimates for y in samples]
    assert_allclose(ts.fit_many(model, samples[::-1], chunk_size=3).estimates[::-1], single, 1e-9)
    assert_allclose(study.estimates["estimator"][single[0].index], single, 1e-9)
