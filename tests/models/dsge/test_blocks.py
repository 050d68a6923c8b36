"""What shocks blocks and priors mean. Stated likelihoods are Dynare 5.3's."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import tsjax as ts
from tests.models.dsge.test_mod import BASE, estimating

PAIR = """var x y; varexo e u; parameters r; r = 0.5;
model; x = r*x(-1) + e; y = 0.3*y(-1) + u; end; varobs x y;
"""
RESIZED = f"{PAIR}shocks; var e = 1; var u = 1; corr e, u = 0.5; end; shocks; var u = 4; end;\n"
DATA = pd.DataFrame({"x": [0.3, -1.3, 0.5, 0.9], "y": [0.8, 0.9, -0.4, 0.1]})


def dense_loglik(data, roots, cov):
    """Of stationary AR(1) series whose shocks have this covariance."""
    roots, lags = np.array(roots), np.subtract.outer(*[np.arange(len(data))] * 2)[:, None, :, None]
    decay = roots[:, None, None] ** lags.clip(0) * roots ** (-lags).clip(0)
    joint = decay * (cov / (1 - np.outer(roots, roots)))[:, None]
    return stats.multivariate_normal(cov=joint.reshape(data.size, -1)).logpdf(np.ravel(data))


def test_overwrite_clears_measurement_errors(read_model):
    model = read_model(
        "var x y z; varexo e u v; parameters r; r = 0.5;"
        "model; x = r*x(-1) + e; y = 0.3*y(-1) + u; z = v; end; varobs x y z;"
        "shocks; var e = 1; var u = 1; var v = 1; var x; stderr 2; var y = 1; corr x, y = 0.5; end;"
        "shocks(overwrite); var e = 1; var u = 1; var v = 1; end; estimated_params; r, 0.5; end;"
    )
    data = pd.DataFrame(np.random.default_rng(1).normal(size=(30, 3)), columns=list("xyz"))
    found = ts.evaluate(model, model.start, data).loglik
    assert found == pytest.approx(dense_loglik(data, [0.5, 0.3, 0], np.eye(3)))
    assert found == pytest.approx(-117.9224, abs=1e-4)
    assert list(model.params) == ["r", "stderr_e", "stderr_u", "stderr_v"]


@pytest.mark.parametrize(
    ("estimated", "cov", "dynare"),
    [
        ("stderr e, 1.5;", [[2.25, 1.5], [1.5, 4]], -13.091225055968543),
        ("r, 0.5;", [[1, 0.5], [0.5, 4]], -12.6631474635437),
    ],
)
def test_a_correlation_outlasts_a_resize_if_any_size_is_estimated(
    read_model, estimated, cov, dynare
):
    model = read_model(f"{RESIZED}estimated_params; {estimated} end; estimation;")
    found = ts.evaluate(model, model.start, DATA).loglik
    assert_allclose(found, [dynare, dense_loglik(DATA, [0.5, 0.3], np.array(cov))])


def test_shocks_and_measurement_errors_are_rebuilt_apart(read_model):
    errors = "shocks; var x = 1; var y = 1; corr x, y = 0.2; end; shocks; var y = 9; end;"
    params = read_model(f"{RESIZED}{errors} estimated_params; stderr x, 1; end;").params
    assert (params["cov_e_u"], params["corr_x_y"]) == (0.5, 0.2)


def test_stoch_simul_keeps_the_covariance_and_says_that_estimation_differs(read_model):
    with pytest.warns(ts.TsjaxWarning, match="calibration changes before the estimation"):
        model = read_model(f"{RESIZED}estimated_params; stderr e, 1; end; stoch_simul; estimation;")
    assert model.params["cov_e_u"] == 0.5


def test_stoch_simul_takes_no_size_or_correlation_from_the_starting_values(read_model):
    model = read_model(
        f"{PAIR}shocks; var e = 4; end; estimated_params; stderr u, 1; corr e, u, 0.5; end;"
        "stoch_simul;"
    )
    assert model.params == {"r": 0.5, "stderr_e": 2, "stderr_u": 0, "corr_e_u": 0}
    assert model.start == model.params | {"stderr_u": 1, "corr_e_u": 0.5}


def test_an_earlier_correlation_overrules_a_covariance_with_a_notice(read_model):
    with pytest.warns(ts.TsjaxWarning, match="keeps the earlier corr of e and u"):
        model = read_model(
            f"{RESIZED}shocks; var e, u = 0.1; end; estimated_params; stderr e, 1; end;"
        )
    assert model.params["corr_e_u"] == 0.5


@pytest.mark.parametrize(
    ("shocks", "prior", "start"),
    [
        ("corr e, u = 0.4;", "normal_pdf, 0.2, 0.1", 0.4),
        ("var e, u = 0.4;", "normal_pdf, 0.2, 0.1", 0),
        ("", "beta_pdf, 0.2, 0.1", 0.2),
    ],
)
def test_use_calibration_starts_at_the_stated_correlation(read_model, shocks, prior, start):
    model = read_model(
        f"{PAIR}shocks; var e = 1; var u = 1; {shocks} end; estimated_params; corr e, u, {prior};"
        "end; estimated_params_init(use_calibration); end;"
    )
    assert model.start["corr_e_u"] == start


@pytest.mark.parametrize(
    ("lines", "bounds"),
    [
        ("rho, normal_pdf, .5, .5, .4, .9;", (0.4, 0.9)),
        ("rho, normal_pdf, .5, .5, , .9;", (-math.inf, 0.9)),
        ("rho, .5, 0, .7, normal_pdf, .5, .5, .4;", (0.4, 0.7)),
        ("rho, normal_pdf, .5, .5, .4, .9; end; estimated_params_bounds; rho, 0, .8;", (0.4, 0.8)),
    ],
)
def test_the_third_and_fourth_parameters_bound_a_normal_prior(read_model, lines, bounds):
    with pytest.warns(ts.TsjaxWarning, match="cut off outside .* as in Dynare 6"):
        model = read_model(estimating(lines))
    assert model.constraints["rho"] == ts.Interval(*bounds)
    assert model.log_prior({"rho": 0.6}) == pytest.approx(stats.norm.logpdf(0.6, 0.5, 0.5))
    assert model.log_prior({"rho": 0.95}) == -math.inf


@pytest.mark.parametrize("shape", ["inv_gamma", "inv_gamma1", "inv_gamma2", "gamma", "weibull"])
def test_the_moments_of_a_shifted_prior_are_the_parameters(read_model, shape):
    with warnings.catch_warnings(record=True, action="always") as notices:
        model = read_model(estimating(f"stderr e, {shape}_pdf, 1, .5, .4;"))
    assert len(notices) == (shape != "gamma")
    prior, logs = model.priors["stderr_e"], np.linspace(-20, 25, 4001)
    x = 0.4 + np.exp(logs)
    mass = np.exp(prior.log_density(x) + logs)
    moments = [integrate.trapezoid(mass * (x - 1) ** k, logs) for k in range(3)]
    assert_allclose(moments, [1, 0, 0.25], atol=1e-6)
    assert model.start["stderr_e"] == 1
    if shape == "inv_gamma":
        assert prior.nu == pytest.approx(2.831, abs=1e-3)


@pytest.mark.parametrize(
    ("prior", "support", "notice"),
    [
        ("uniform_pdf, .5, .1, 0", (0.5 - 0.03**0.5, 0.5 + 0.03**0.5), "lower bound alone"),
        ("uniform_pdf, .5, .1, , 1", (0.5 - 0.03**0.5, 0.5 + 0.03**0.5), "upper bound alone"),
        ("uniform_pdf, , , .2, .9", (0.2, 0.9), None),
        ("beta_pdf, .5, .1, .2", (0.2, 1), None),
        ("beta_pdf, .5, .1, , 2, 0.3", (0, 2), None),
        ("normal_pdf, .5, .1, -inf, inf, 0.3", (-math.inf, math.inf), None),
        ("gamma_pdf, .5, .1, 0, inf", (0, math.inf), None),
        ("gamma_pdf, .5, .1, .1, .9", (0.1, math.inf), "fourth parameter .* has no effect"),
        ("inv_gamma_pdf, .5, .1, , .9", (0, math.inf), "fourth parameter .* has no effect"),
    ],
)
def test_an_end_is_followed_or_noticed(read_model, prior, support, notice):
    with pytest.warns(ts.TsjaxWarning, match=notice) if notice else warnings.catch_warnings():
        found = read_model(estimating(f"rho, {prior};")).priors["rho"]
    assert (found.lower, found.upper) == pytest.approx(support)


@pytest.mark.filterwarnings("ignore::tsjax.errors.TsjaxWarning")
@pytest.mark.parametrize(
    ("lines", "error"),
    [
        ("rho, uniform_pdf, .5, .1, 0, 1;", "either its mean and standard deviation, or its two"),
        ("rho, uniform_pdf, , , 0;", "either its mean and standard deviation, or its two"),
        ("rho, normal_pdf, .5, .1, .9, .4;", "from 0.9 to 0.4 is empty"),
        ("rho, .1, 0, .2, normal_pdf, .5, .1, .4;", r"bounds \[0, 0.2\] lie outside \[0.4, inf\]"),
        ("rho, inv_gamma_pdf, .5, .1, .6;", "must lie between 0.6 and inf"),
        ("rho, (-8)^(1/3), beta_pdf, .5, .1;", r"\(-8\)\^\(1/3\) is not a real number"),
        ("rho, beta_pdf, .5, .1, log(-rho);", r"log\(-rho\) is not a real number, at -0.5"),
    ],
)
def test_priors_that_mean_nothing(read_model, lines, error):
    with pytest.raises(ts.ModFileError, match=error):
        read_model(estimating(lines))


@pytest.mark.parametrize("block", ["init; rho, 0.2; mu, 3", "bounds; rho, 0, 1; mu, 2, 3"])
def test_what_is_not_estimated_is_passed_over(read_model, block):
    with pytest.warns(ts.TsjaxWarning, match="passed over for what is not estimated: mu"):
        model = read_model(estimating("rho, 0.2, 0, 1;") + f"estimated_params_{block}; end;")
    assert (model.estimated, model.start["rho"], model.start["mu"]) == (("rho",), 0.2, 1)
    assert model.constraints == {"rho": ts.Interval(0, 1)}


@pytest.mark.filterwarnings("ignore::tsjax.errors.TsjaxWarning")
def test_bounds_outside_a_cut_prior_leave_an_earlier_stoch_simul_alone(read_model):
    priors = "estimated_params; rho, normal_pdf, .5, .1, .4, .6; end;"
    model = read_model(f"{BASE}stoch_simul; {priors} estimated_params_bounds; rho, .7, .8; end;")
    with pytest.raises(ts.ModFileError, match="lie outside"):
        ts.evaluate(model, {}, [1.0, 2.0])


def test_a_complex_number_is_not_compared(read_model):
    with pytest.raises(ts.ModFileError, match=r"sqrt\(-1\) is not a real number"):
        read_model(f"{BASE}mu = sqrt(-1) > 0;")


@pytest.mark.parametrize(
    ("equation", "terms"),
    [("x{i} = total + {i};", 3000), ("x{i} = diff(total) + {i};", 3000), ("x{i} = 1;", 300_000)],
    ids=["shared", "copied", "long"],
)
def test_too_many_operations_are_refused_before_any_work_on_them(
    read_model, monkeypatch, equation, terms
):
    monkeypatch.setattr("tsjax.models.dsge.mod.trends.Trends.detrended", None)
    if terms < 10_000:  # A lower limit keeps the test quick.
        for module in ("calculus", "mod.translation"):
            monkeypatch.setattr(f"tsjax.models.dsge.{module}.MAX_OPERATIONS", 20_000)
    total = "+".join(f"{i % 999 * (terms < 10_000) + 2}*x{i % 10}" for i in range(terms))
    names, equations = (" ".join(x.format(i=i) for i in range(10)) for x in ("x{i}", equation))
    with pytest.raises(ts.ModFileError, match="over the limit of 500,000 operations"):
        read_model(f"var {names}; model; # total = {total}; {equations} end;")
