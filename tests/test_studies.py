"""The published studies: their designs here, and small reruns under `make replicate`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from studies import technology_shocks, varma_estimators
from studies.technology_published import TRUE_IMPACTS
from studies.varma_designs import MODELS, true_params
from studies.varma_published import published
from tests.varma import solved
from tsjax.models.varma.roots import inverse_roots


@pytest.mark.parametrize("calibration", TRUE_IMPACTS)
def test_the_true_impacts_are_the_thesiss(calibration):
    found = list(technology_shocks.true_impact(calibration).values())
    assert_allclose(found, TRUE_IMPACTS[calibration], atol=0.005)


@pytest.mark.parametrize(
    ("calibration", "expected"), [("CKM", (0.3352, 0.1376)), ("KP", (0.6926, 0.2843))]
)
def test_the_long_run_restriction_recovers_the_technology_shock(calibration, expected):
    form = technology_shocks.RBC.innovations_form(technology_shocks.CALIBRATIONS[calibration])
    assert_allclose(list(technology_shocks.technology_impact(form).values()), expected, atol=5e-5)


@pytest.mark.parametrize(
    ("process", "variant", "largest"),
    [
        ("I", "LPMAEV", (0.2, 0.9)),
        ("II", "LNAREV", (0.9, 0.4)),
        ("III", "MEV", (0.7, 0.6)),
        ("IV", "MEV", (0.57, 0.78)),
    ],
)
def test_the_processes_have_the_roots_of_table_3_1(process, variant, largest):
    ar, ma, _ = solved(MODELS[process], true_params(process, variant))
    assert_allclose([np.abs(inverse_roots(x)).max() for x in (-ar, ma)], largest, atol=0.01)


@pytest.mark.replication
@pytest.mark.parametrize("calibration", ["CKM", "KP"])
def test_table_2_2_within_monte_carlo_error(calibration):
    assert technology_shocks.rerun(calibration)[["mean gap", "std gap"]].abs().max(axis=None) < 3


@pytest.mark.replication
def test_failure_rates_of_the_first_process():
    for (periods, process, variant), row in varma_estimators.rerun("I", 100, 1000).iterrows():
        assert row["ML", "converged"] >= 99
        for name in ("2SLS", "3SLS", "GLS"):
            rates = row["failed", name], published(periods, process, variant)["failed", name]
            # In per cent of 1,000 draws each, the gap has a tenth of their sum as its variance.
            assert abs(rates[0] - rates[1]) <= 3 * np.sqrt(sum(rates) / 10)
