"""NUTS changes its defaults when its first draws show trouble, and nothing that was asked for."""

import functools

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.datasets import macrodata

import tsjax as ts

pytestmark = pytest.mark.filterwarnings(
    "ignore:(R-hat|The effective|.*diverged):tsjax.errors.TsjaxWarning"
)


def build(p):
    mean, std = p["b"], jnp.where(p["a"] < p["wall"], jnp.exp(p["taper"] * p["a"]), jnp.nan)
    return ts.StateSpace(
        transition=[[0]], shock_loading=[[std]], design=[[1]], obs_intercept=[mean]
    )


# The posterior is a funnel, in which b has a width of exp(taper a).
PRIORS = {"a": ts.priors.Normal(0, 1), "b": ts.priors.Normal(0, 10)}
MODEL = ts.Model(build, {"a": 0.0, "b": 0.0, "taper": 1.6, "wall": 100.0}, priors=PRIORS)
sample = functools.partial(ts.sample, MODEL, np.zeros(1), chains=2, draws=300, progress=False)


def tuning(posterior):
    return [posterior.settings.get(x) for x in ("target_acceptance", "warmup", "retunings")]


def test_a_funnel_is_retuned_without_compiling_and_resumes(compilations, tmp_path):
    first = sample(warmup=200, checkpoint=tmp_path / "given")
    assert tuning(first) == [0.92, 200, None]
    compilations.clear()
    retuned = sample(draws=600)
    assert not compilations
    acceptance, warmup, count = tuning(retuned)
    assert (acceptance >= 0.99, warmup >= 200 + 400 * count) == (True, True)
    assert retuned.divergences < first.divergences
    # The integral over b leaves a's density in closed form.
    a = np.linspace(-5, 5, 1001)
    weights = stats.norm.pdf(a) / np.hypot(10, np.exp(MODEL.params["taper"] * a))
    assert_allclose(retuned.draws["a"].var(), np.average(a**2, weights=weights), 0.35)
    for draws in (100, 240, 600):
        resumed = sample(draws=draws, checkpoint=tmp_path / "run")
    assert_array_equal(resumed.draws["a"], retuned.draws["a"])
    assert tuning(resumed) == tuning(retuned)
    held = sample(warmup=200, checkpoint=tmp_path / "run")
    assert_array_equal(held.draws["a"], first.draws["a"])


def test_a_target_acceptance_that_was_given_stands():
    assert tuning(sample(target_acceptance=0.8))[::2] == [0.8, 1]


def test_a_plain_posterior_keeps_its_draws():
    found, held = (sample(fixed={"taper": 0.0}, warmup=x) for x in (None, 200))
    assert tuning(found) == [0.92, 200, None]
    assert_array_equal(found.draws["a"], held.draws["a"])


def test_steps_into_a_region_where_the_model_fails_are_no_reason_to_shorten_them():
    found = sample(fixed={"taper": 0.0, "wall": 1.5})
    assert found.divergences > 12
    assert_array_equal(found.sample_stats["model_failed"], found.sample_stats["diverging"])
    assert tuning(found) == [0.92, 200, None]


@pytest.mark.long
def test_a_varma_of_output_and_inflation_has_usable_draws_by_default():
    y = 400 * np.log(macrodata.load().data[["realgdp", "cpi"]]).diff().dropna()
    posterior = ts.sample(ts.VARMA(2, (1, 1)), y, progress=False)
    assert posterior.problems == ()
    assert posterior.settings["target_acceptance"] > 0.92
