"""The benchmark model against Dynare."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tsjax as ts
from tsjax.filters.augmented_steady_state import askf_loglik
from tsjax.filters.problem import pose


def by_name(dynare, values):
    return dict(zip(dynare["parameters"], np.transpose(values), strict=True))


def draw_from_prior(prior, rng, size):
    match prior.family:
        case "normal":
            return rng.normal(prior.mean, prior.std, size)
        case "beta":
            return rng.beta(prior.a, prior.b, size)
        case "gamma":
            return rng.gamma(prior.shape, prior.scale, size)
    return np.sqrt(prior.s / stats.chi2.rvs(prior.nu, size=size, random_state=rng))


@pytest.mark.parametrize("method", ["kalman", "augmented_steady_state"])
def test_likelihood_at_the_calibration_and_at_prior_draws(smets_wouters, us_data, dynare, method):
    def loglik(params):
        return smets_wouters.loglik(params, us_data, method=method)

    assert_allclose(loglik(smets_wouters.params), -829.994887, atol=5e-7, rtol=0)
    draws = [draw["values"] for draw in dynare["prior_draws"]]
    expected = [draw["loglik"] or -np.inf for draw in dynare["prior_draws"]]
    assert_allclose([loglik(by_name(dynare, draw)) for draw in draws], expected, 1e-6)
    assert_allclose(jax.vmap(loglik)(by_name(dynare, draws)), expected, 1e-6)


@pytest.mark.long
def test_askf_alone_agrees_with_kalman_on_hundreds_of_prior_draws(smets_wouters, us_data):
    rng, y = np.random.default_rng(0), us_data.to_numpy()
    draws = {name: draw_from_prior(p, rng, 400) for name, p in smets_wouters.priors.items()}

    def both(params):
        ssm = smets_wouters.state_space(params)
        return askf_loglik(pose(ssm, y)[0])[0], ts.loglik(ssm, y, method="kalman")

    (askf, status), kalman = jax.lax.map(both, draws)
    solved, accepted = np.isfinite(kalman), status == ts.Status.OK
    assert solved.sum() > 370
    assert accepted.sum() > 0.95 * solved.sum()
    assert_allclose(askf[accepted], kalman[accepted], 1e-6)


def test_gradient(smets_wouters, us_data, dynare):
    names, y = dynare["parameters"], us_data.to_numpy()
    evaluate = jax.jit(
        jax.value_and_grad(lambda x: smets_wouters.loglik(dict(zip(names, x, strict=True)), y))
    )
    _, gradient = evaluate(np.array([smets_wouters.params[name] for name in names]))
    assert_allclose(
        gradient, dynare["at_calibration"]["gradient_by_central_differences"], atol=1e-4
    )

    direction = np.random.default_rng(0).normal(size=len(names))
    for draw in dynare["prior_draws"]:
        x = np.array(draw["values"])
        value, gradient = evaluate(x)
        if draw["case"] == "indeterminate":
            assert value == -np.inf
            assert not gradient.any()
        else:
            step = 1e-4 * direction * x
            change = (evaluate(x + step)[0] - evaluate(x - step)[0]) / 2
            assert_allclose(gradient @ step, change, 1e-3)


def test_log_prior(smets_wouters, dynare):
    expected = dynare["at_calibration"]["log_prior"]
    assert_allclose(smets_wouters.log_prior(smets_wouters.params), expected, atol=5e-6)


def test_responses_and_state_size(smets_wouters, dynare):
    solution = smets_wouters.solve(smets_wouters.params)
    responses = solution.impulse_responses(20)
    for variable, by_shock in dynare["at_calibration"][
        "responses_to_one_standard_deviation"
    ].items():
        for shock, expected in by_shock.items():
            at = smets_wouters.variables.index(variable), smets_wouters.shocks.index(shock)
            assert_allclose(responses[:, *at], expected, atol=1e-9)
    stds = np.sqrt(np.diag(solution.shock_cov))
    assert_allclose(solution.impulse_responses(20, unit=True) * stds, responses, atol=1e-14)
    ssm = smets_wouters.state_space(smets_wouters.params)
    assert (ssm.n_states, ssm.n_lagged) == (27, 20)


def test_steady_state_is_the_measurement_equations_constants(smets_wouters):
    # The stored file has zeros here, which its own likelihood contradicts.
    rate = 100 * (1.0071 * 1.0016 * 1.0042**1.33 - 1)
    expected = [*[0] * 31, 0.42, 0.42, 0.42, 0.42, 0.74, 0.71, rate]
    assert_allclose(smets_wouters.solve({}).steady_state, expected, atol=1e-12)


def test_passive_policy_is_indeterminate(smets_wouters):
    assert smets_wouters.solve({"r_pi": 0.8}).status != ts.Status.OK
    with pytest.raises(ts.ModelError, match=r"indeterminate.*roots: 21, where it needs 20"):
        smets_wouters.check({"r_pi": 0.8})


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_the_whole_gradient_lowers_for_accelerators(smets_wouters, us_data, platform):
    def log_posterior(params, y):
        return smets_wouters.loglik(params, y) + smets_wouters.log_prior(params)

    export = jax.export.export(jax.jit(jax.grad(log_posterior)), platforms=[platform])
    text = export(smets_wouters.params, jnp.asarray(us_data.to_numpy())).mlir_module()
    assert "stablehlo.while" in text
    assert "lapack" not in text
    assert "callback" not in text


def test_smoothed_shocks_and_potential_output(smets_wouters, us_data, dynare):
    expected, at = dynare["at_calibration"], ts.evaluate(smets_wouters, {}, us_data)
    shocks = at.smooth("shocks").mean * np.diag(smets_wouters.solve({}).shock_factor)
    assert_allclose(shocks, pd.DataFrame(expected["smoothed_shocks"])[shocks.columns], atol=1e-7)
    assert_allclose(at.smooth().mean["y_f"], expected["smoothed_y_f"], atol=1e-7)
    parts = at.historical_decomposition()
    assert_allclose(parts.T.groupby("variable").sum().T[us_data.columns], us_data, atol=1e-9)


def test_variances_and_their_decomposition(smets_wouters, us_data, dynare):
    expected, at = dynare["at_calibration"], ts.evaluate(smets_wouters, {}, us_data)
    shares = pd.DataFrame(expected["variance_decomposition_percent"]).T
    ours = 100 * at.variance_decomposition(of="states").loc[shares.index, shares.columns]
    assert_allclose(ours, shares, atol=1e-6)
    variances = pd.Series(
        np.diag(ts.moments(smets_wouters.solve({}).state_space()).cov), smets_wouters.variables
    )
    assert_allclose(
        variances[list(expected["variance"])], list(expected["variance"].values()), 1e-8
    )
