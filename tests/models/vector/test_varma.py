"""VARMA forms, their likelihoods and conversions."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VARMAX

import tsjax as ts
from tests.oracles import dense_loglik, random_system
from tests.varma import conditional_residuals, random_params, solved
from tsjax import native
from tsjax.inference.starting import likelihood_target
from tsjax.models.varma import roots

pytestmark = pytest.mark.filterwarnings("ignore:Estimation of VARMA")

FORMS = {
    "unrestricted": ts.VARMA(2, (2, 1)),
    "echelon": ts.VARMA(3, kronecker=(2, 1, 0)),
    "final equations": ts.VARMA(2, (1, 2), form="final_equations"),
    "final moving average": ts.VARMA(2, (2, 2), form="final_ma"),
    "moving average": ts.VARMA(2, (0, 1), intercept=False),
    "white noise": ts.VARMA(2, (0, 0)),
}


def varmax_loglik(model, params, y, x=None):
    ar, ma, effects = solved(model, params)
    trend = "c" if "intercept" in params else "n"
    peer = VARMAX(y, x, order=(max(len(ar), 1), len(ma)), trend=trend)
    peer.ssm.tolerance = 0
    ar = ar if len(ar) else np.zeros((1, *params["cov"].shape))
    first = int(trend == "c")
    root = np.linalg.cholesky(params["cov"])[np.tril_indices(y.shape[1])]
    lags = [np.hstack(list(polynomial)).ravel() for polynomial in (ar, ma) if len(polynomial)]
    vector = [effects[:, :first].ravel(), *lags, effects[:, first:].ravel(), root]
    return peer.loglike(np.concatenate(vector))


@pytest.mark.parametrize("form", FORMS)
def test_the_likelihood_of_every_form_is_varmaxs(form, growth):
    model = FORMS[form]
    params, y = random_params(model, 0), growth.to_numpy()[:, : model.n_series]
    assert_allclose(
        model.loglik(params, y, method="kalman"), varmax_loglik(model, params, y), 1e-10
    )


def test_regressors_and_gaps_match_varmax(growth):
    model = ts.VARMA(["y", "c"], (1, 1), regressors=["rate"])
    params, data = random_params(model, 1), growth.copy()
    data.iloc[[3, 50, 51], [0]] = np.nan
    data.iloc[0, -1] = data.iloc[1, -1]  # VARMAX starts from the second period's regressors.
    expected = varmax_loglik(model, params, data[["y", "c"]].to_numpy(), data[["rate"]].to_numpy())
    assert_allclose(model.loglik(params, data), expected, 1e-10)


@pytest.mark.long
@pytest.mark.usefixtures("portable_path")
def test_the_estimators_filter_has_the_kalman_filters_derivatives(growth):
    model = FORMS["echelon"]
    params, y = random_params(model, 2), growth.to_numpy()[:40, :3]
    fast = likelihood_target(model, y, None, "auto", None, params)
    assert fast.route.revealed
    values, direction = fast.layout.values(params), np.cos(np.arange(len(fast.names)))

    @jax.jit
    def to_second_order(target):
        return jax.jvp(jax.value_and_grad(target.log_density), (values,), (direction,))

    ours, slow = map(
        to_second_order, (fast, likelihood_target(model, y, None, "kalman", None, params))
    )
    assert_allclose(ours[0][0], dense_loglik(model.state_space(params), y), 1e-10)
    for found, expected in zip(jax.tree.leaves(ours), jax.tree.leaves(slow), strict=True):
        assert_allclose(found, expected, 1e-8, 1e-8)


def test_a_non_invertible_model_has_its_exact_likelihood_and_estimators_refuse_or_mirror_it(growth):
    model, y = FORMS["moving average"], growth.to_numpy()[:, :2]
    params = {"ma": [[[2.0, 0.3], [0.0, 0.5]]], "cov": np.eye(2)}
    assert_allclose(model.loglik(params, y), dense_loglik(model.state_space(params), y), 1e-9)
    with native.using(None):
        target = likelihood_target(model, y, None, "auto", None, params)
        assert jax.jit(type(target).log_density)(target, target.layout.values(params)) == -np.inf
    if native.is_active():
        target = likelihood_target(model, y, None, "auto", None, params)
        both = [target.log_density(target.layout.values(x)) for x in (params, target.start)]
        assert_allclose(both, model.loglik(params, y), 1e-9)
        assert model.innovations_form(target.start).is_invertible
    form = model.innovations_form(params)
    assert not form.has_var
    assert not form.is_invertible
    assert model.innovations_form({"ma": -np.eye(2)[None]}).is_invertible


def test_the_conditional_likelihood_is_that_of_the_recursions_residuals(growth):
    model = ts.VARMA(2, kronecker=(2, 1), conditional=True)
    params, y = random_params(model, 3), growth.to_numpy()[:, :2]
    errors = conditional_residuals(model, params, y)
    squares = np.sum(errors @ np.linalg.inv(params["cov"]) * errors)
    expected = -(len(y) * np.linalg.slogdet(2 * np.pi * params["cov"])[1] + squares) / 2
    assert_allclose(model.loglik(params, y, method="kalman"), expected, 1e-11)
    target = likelihood_target(model, y, None, "auto", None, params)
    assert_allclose(
        jax.jit(type(target).log_density)(target, target.layout.values(params)), expected, 1e-11
    )


def test_the_echelon_form_has_the_textbooks_pattern():
    """Lütkepohl (2005), section 12.1.2, for the indices (2, 1)."""
    model = ts.VARMA(["a", "b"], kronecker=(2, 1), intercept=False)
    assert set(model._coefficients) == {
        "contemporaneous[b,a]",
        *("ar[L1,a,a]", "ar[L1,b,a]", "ar[L1,b,b]", "ar[L2,a,a]", "ar[L2,a,b]"),
        *(f"ma[L1,{i},{j}]" for i in "ab" for j in "ab"),
        *("ma[L2,a,a]", "ma[L2,a,b]"),
    }


@pytest.mark.parametrize("form", list(FORMS)[:4])
def test_a_round_trip_through_state_space(form):
    model = FORMS[form]
    params = random_params(model, 4)
    order = {} if form == "echelon" else {"order": model.order, "form": model.form}
    back = ts.VARMA.from_state_space(model.state_space(params), **order)
    assert back.kronecker == model.kronecker
    for name, value in params.items():
        assert_allclose(back.params[name], value, atol=1e-7)


def test_a_noisy_system_becomes_an_echelon_form_with_its_likelihood():
    ssm = random_system(np.random.default_rng(5), states=3, shocks=2, series=2, noise_rank=2)
    model, y = (
        ts.VARMA.from_state_space(ssm, ["a", "b"]),
        np.random.default_rng(0).normal(size=(12, 2)),
    )
    assert model.kronecker == (2, 1)
    assert_allclose(dense_loglik(model.state_space({}), y), dense_loglik(ssm, y), 1e-8)
    with pytest.raises(ts.ModelError, match="no VARMA of this form and order"):
        ts.VARMA.from_state_space(ssm, order=(1, 1))


def autocovariances(ma, cov):
    terms = np.concatenate([np.eye(len(cov))[None], ma])
    return [np.sum(terms[j:] @ cov @ terms[: len(terms) - j].mT, axis=0) for j in range(len(terms))]


@settings(max_examples=60)
@given(seed=st.integers(0, 10**6), k=st.integers(1, 4), q=st.integers(1, 3), scalar=st.booleans())
def test_a_mirror_image_is_invertible_with_the_same_autocovariances(seed, k, q, scalar):
    rng = np.random.default_rng(seed)
    ma = rng.normal(size=(q, 1, 1)) * np.eye(k) if scalar else rng.normal(size=(q, k, k)) / k**0.5
    units, root = (
        10.0 ** rng.integers(-4, 5, (k, 1)),
        np.tril(rng.normal(size=(k, k)), -1) + np.eye(k),
    )
    image, cov = roots.mirror(units * ma / units.T, units * (root @ root.T) * units.T)
    image, cov = image / units * units.T, cov / units / units.T
    assert np.abs(roots.inverse_roots(image)).max() < 1
    assert_allclose(autocovariances(image, cov), autocovariances(ma, root @ root.T), 1e-7, 1e-7)


def test_across_the_edge_lies_nearly_the_same_process_with_opposite_coefficients():
    """As the design nears singularity, a VARMA(1, 1) needs huge coefficients."""
    transition, gain = np.array([[0.5, 0.3], [-0.2, 0.4]]), np.array([[0.6, 0.1], [0.2, 0.7]])
    design = np.array([[1, 0], [0.5, 1e-3]])
    ar = design @ transition @ np.linalg.inv(design)
    (far_ar,), (far_ma,) = roots.across_the_edge(ar[None], (design @ gain - ar)[None], np.eye(2), 1)
    assert_allclose(far_ar, -ar, 0.02)
    assert_allclose(far_ar @ (far_ar + far_ma), design @ transition @ gain, atol=0.01)


def test_separation_has_the_closed_form_of_an_arma():
    """cov(y[t-1], u[t-1]) is 1, and var(y) is 1 + (a + m)^2 / (1 - a^2)."""
    found = roots.separation(np.full((1, 1, 1), 0.6), np.full((1, 1, 1), -0.4), np.eye(1))
    assert_allclose(found, 1 - 1 / (1 + 0.2**2 / 0.64))


def tied(p):
    return [p["ar"][0, 0, 0] - p["ar"][0, 1, 1], p["ar"][0, 0, 1] + 2 * p["ma"][0, 1, 0] - 0.1]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ts.VARMA(0), "number of series"),
        (lambda: ts.VARMA(2, (1, 1, 1)), r"order must be \(p, q\)"),
        (lambda: ts.VARMA(2, form="echelon"), "takes kronecker="),
        (lambda: ts.VARMA(2, (1, 1), kronecker=(1, 1)), "and no order"),
        (lambda: ts.VARMA(2, kronecker=(1,)), "2 indices"),
        (lambda: ts.VARMA(2, form="final"), "Did you mean 'final_ma'"),
        (lambda: ts.VARMA(40, (2, 2)), "limit is 2,000"),
        (lambda: ts.VARMA(["a", "b"], regressors=["a"]), "both a series and a regressor"),
        (lambda: ts.VARMA(2, restrictions={"cov[1,0]": 0}), "pass fixed= to ts.fit"),
        (lambda: ts.VARMA(2, restrictions=lambda p: p["intercept"]), "not 'intercept'"),
        (lambda: ts.VARMA(2, restrictions=lambda p: p["ar"][0, 0] ** 2), "must be linear"),
        (lambda: ts.VARMA(2, restrictions=lambda p: [*tied(p), tied(p)[0] - 1]), "3 contradicts"),
        (lambda: ts.VARMA(2, kronecker=(1, 0), params={"ma[L1,1,1]": 0.5}), "is 0. Leave it"),
        (lambda: ts.VARMA(2, restrictions=lambda p: p["ar"] + p["ma"]), "don't identify"),
        (
            lambda: ts.VARMA(2, restrictions=lambda p: [p["ar"][0, 1], p["ma"][0, 1]]),
            r"don't identify the model: ar\[L1,0,1\], ma\[L1,0,1\] can",
        ),
        (lambda: ts.VARMA(2).estimate(np.ones((3, 50, 2))), "use jax.vmap"),
        (lambda: ts.VARMA(2).estimate(np.ones((8, 2))), "too few observations: 8 periods"),
        (lambda: ts.VARMA(2).estimate(np.ones((80, 2)), estimator="gls"), "Unknown estimator"),
        (lambda: ts.subspace(np.ones((10, 2)), 2), "too few observations"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(ts.TsjaxError, match=message):
        build()
