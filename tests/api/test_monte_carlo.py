"""Monte Carlo studies: their tables, their failures, and spreading them over devices."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial
from numpy.testing import assert_allclose
from scipy import stats

import tsjax as ts
from tests import spread_study
from tests.spread_study import MODEL, draw
from tsjax.inference import spread
from tsjax.inference.optimize.objective import Objective

N = 10


def normal(key):
    return 2 + jax.random.normal(key, (N,))


def mean(y):
    return ts.Estimate({"mean": y.mean()}, standard_errors={"mean": y.std(ddof=1) / N**0.5})


def study(*arguments, **options):
    return ts.monte_carlo(*arguments, progress=False, **options)


def test_the_table_has_the_closed_forms_within_its_own_errors():
    found = study(
        normal,
        {"mean": mean, "ml": lambda y: {"variance": y.var()}},
        {"mean": 2, "variance": 1},
        replications=20_000,
    )
    table = found.summary(level=0.9)
    row, other = table.loc["mean", "mean"], table.loc["ml", "variance"]
    coverage = 2 * stats.t.cdf(stats.norm.ppf(0.95), N - 1) - 1
    assert abs(row["coverage"] - coverage) < 3 * row["coverage_se"]
    assert abs(other["bias"] + 1 / N) < 3 * other["bias_se"]
    assert abs(other["rmse"] - (2 * N - 1) ** 0.5 / N) < 3 * other["rmse_se"]
    expected = np.sqrt([1 / N, 1 / (2 * N), coverage * (1 - coverage)]) / 20_000**0.5
    assert_allclose(row[["bias_se", "rmse_se", "coverage_se"]], expected, 0.03)
    assert np.isnan(other["coverage"])


def test_draws_depend_on_the_seed_and_the_replication_alone():
    keys = jax.vmap(lambda i: jax.random.fold_in(jax.random.key(7), i))(np.arange(2500))
    expected = jax.vmap(normal)(keys)
    for count, size in (2500, None), (50, 7), (3, 1):
        found = study(
            normal, {"a": lambda y: y, "b": jnp.max}, replications=count, seed=7, chunk_size=size
        )
        assert np.array_equal(found.estimates["a"], expected[:count])
        assert np.array_equal(found.estimates["b"]["value"], expected[:count].max(axis=1))
    assert np.array_equal(found.draw_samples([2, 0]), expected[np.array([2, 0])])


def test_failures_are_counted_by_cause_and_keep_their_rows():
    def picky(y):
        return ts.Estimate(
            jnp.log(y[1] - 1), jnp.select([y[0] > 3, y[0] < 0], [ts.Status.NOT_CONVERGED, 99])
        )

    with pytest.warns(ts.TsjaxWarning, match="some failed: .* for 'picky'"):
        found = study(normal, {"picky": picky, "never": lambda y: y[0] * jnp.nan}, 0.0)
    y = found.draw_samples()
    flagged = (y[:, 0] > 3) | (y[:, 0] < 0)
    counts = {
        "NOT_FINITE": np.sum(~flagged & (y[:, 1] < 1)),
        "NOT_CONVERGED": np.sum(y[:, 0] > 3),
        "code 99": np.sum(y[:, 0] < 0),
    }
    assert found.failures().loc["picky"].to_dict() == counts
    row, kept = found.summary().loc["picky", "value"], ~flagged & (y[:, 1] > 1)
    assert_allclose(row[["failure_rate", "bias"]], [1 - kept.mean(), np.log(y[kept, 1] - 1).mean()])
    assert len(found.estimates["picky"]) == 1000
    assert "never 1000" in repr(found)


def test_a_model_is_fitted_to_the_same_samples_and_shares_its_labels():
    def sometimes_broken(key):
        y = draw(key)
        return jnp.where(y[0] > 3, jnp.inf, y)

    estimators = {
        "ml": MODEL,
        "held": ts.MaximumLikelihood(MODEL, fixed={"variance": 2.0}, standard_errors="sandwich"),
        "moments": lambda y: {"variance": y.var(), "mean": y.mean(axis=0)},
    }
    with pytest.warns(ts.TsjaxWarning, match="some failed"):
        found = study(sometimes_broken, estimators, {"mean": [1], "variance": 2}, replications=60)
    y, good = found.draw_samples()[..., 0], found.status["ml"] == 0
    assert np.array_equal(good, np.isfinite(y[:, 0]))
    assert found.failures().loc["ml", "NOT_ESTIMABLE"] == (~good).sum() > 0
    ml = found.estimates["ml"]
    assert_allclose(ml[good], found.estimates["moments"][ml.columns][good], 1e-4)
    assert_allclose(
        found.standard_errors()["ml"]["mean[y]"][good], y[good].std(axis=1) / 20**0.5, 1e-4
    )
    assert_allclose(
        found.standard_errors()["held"][good].squeeze(), y[good].std(axis=1) / 20**0.5, 1e-4
    )
    assert list(found.summary().loc["held"].index) == ["mean[y]"]


def test_a_model_with_regressors_takes_a_pair():
    def regression(key):
        x, noise = jax.random.normal(key, (2, 50, 1))
        return 3 * x + noise, x

    model = ts.VAR(1, regressors=["x"])
    found = study(
        regression,
        {"fit": model, "pure": lambda data: model.estimate(*data)},
        {"beta": [[3]]},
        replications=20,
    )
    table = found.summary().xs("beta[0,x]", level="parameter")
    assert_allclose(table.loc["fit"], table.loc["pure"], 1e-9)
    assert table.loc["fit", "rmse"] < 0.2


def test_a_partial_compiles_once_and_a_plain_function_sees_changed_globals():
    traces, shift = [], 0

    def shifted(by, key):
        traces.append(by)
        return by + shift + normal(key)

    def plain(key):
        return shifted(0, key)

    first = study(Partial(shifted, 1.0), jnp.mean, replications=5).estimates["estimator"]
    count = len(traces)
    second = study(Partial(shifted, 3.0), jnp.mean, replications=5).estimates["estimator"]
    assert_allclose(second - first, 2)
    assert len(traces) == count + 2  # for the shapes, and to see that it does the same
    before = study(plain, jnp.mean, replications=5).estimates["estimator"]
    first = study(plain, jnp.mean, replications=5, chunk_size=2)
    shift = 5
    assert_allclose(first.draw_samples().mean(axis=1), before["value"])
    assert_allclose(study(plain, jnp.mean, replications=5).estimates["estimator"] - before, 5)


def test_a_partial_may_hold_lengths_and_names_and_models_share_the_truth_of_like_entries():
    def noise(periods, key):
        return jax.random.normal(key, (periods, 1))

    estimators = {
        "one": ts.VAR(1),
        "two": ts.VAR(1, 2),
        "own": Partial(ts.VARMA(1, (1, 0)).estimate, estimator="two_stage"),
    }
    table = study(Partial(noise, 30), estimators, {"ar": [[[0.0]]]}, replications=4).summary()
    assert table.loc[("two", "ar[L1,0,0]"), "truth"] == 0
    assert np.isnan(table.loc[("two", "ar[L2,0,0]"), "bias"])


def test_a_heavy_function_gets_small_chunks_and_long_samples_get_short_blocks():
    _, held = spread.footprint(lambda x: jnp.outer(x, x).sum(), np.ones(3000))
    assert spread.chunk_size(1000, held) * 8 * 3000**2 <= 2**28
    assert max(map(len, spread.blocks(np.arange(10**5), 10**6, None))) * 10**6 <= 2**25


def test_a_slow_search_holds_up_no_other(monkeypatch):
    """One sample starts far from its maximum. The count of evaluations stands in for time."""
    calls, run = [], Objective._run
    monkeypatch.setattr(Objective, "_run", lambda *x: calls.append(len(x[1])) or run(*x))

    def cost(samples):
        calls.clear()
        assert ts.fit_many(MODEL, samples, chunk_size=60).converged.all()
        assert max(calls) == 60
        return sum(calls) / len(samples)

    y = np.asarray(draw(jax.random.key(0)))
    easy, slow = np.tile(y, (600, 1, 1)), 1e5 + 1e-3 * y
    mixed = np.where((np.arange(600) % 60 == 0)[:, None, None], slow, easy)
    alone, without = cost(np.tile(slow, (60, 1, 1))), cost(easy)
    assert alone > 1.5 * without
    assert_allclose(cost(mixed), (59 * without + alone) / 60)


@pytest.mark.long
def test_two_processes_with_two_devices_each_give_the_same_results():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    command = [sys.executable, "-m", "tests.spread_study", address]
    options = {
        "cwd": Path(__file__).parents[2],
        "stdout": subprocess.PIPE,
        "stderr": subprocess.PIPE,
        "text": True,
    }
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    processes = [subprocess.Popen([*command, str(i)], env=environment, **options) for i in (0, 1)]
    try:
        expected = spread_study.run()
        outputs = [process.communicate(timeout=400) for process in processes]
    finally:
        for process in processes:
            process.kill()
    for output, errors in outputs:
        assert output, errors
        found = json.loads(output.splitlines()[-1])
        assert (found["devices"], found["simulated"]) == (4, 11)
        assert found["draws"] == expected["draws"]
        assert_allclose(found["fits"], expected["fits"], 1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones(3), jnp.mean), "simulate must be a function"),
        ((normal, {}), "estimators must be"),
        ((normal, lambda y: np.asarray(y).mean()), "'estimator' must compute with jax.numpy"),
        ((normal, lambda y: ts.fit(MODEL, y)), "pass the model itself"),
        ((lambda key: None, jnp.mean), "returns no arrays"),
        ((normal, lambda y: (y[0], y[1])), "a dict of them or a ts.Estimate, not tuple"),
        ((normal, lambda y: ts.Estimate(y[0], y[0] > 0)), "zero on success"),
        ((normal, lambda y: ts.Estimate({"a": y[0]}, 0, {"b": y[1]})), "errors of 'b'"),
        ((normal, mean, {"average": 2}), "Use some of: mean"),
        ((normal, mean, {"mean": [2, 2]}), r"has shape \(2,\)"),
        ((normal, ts.VAR(1, regressors=["x"])), "must return a pair"),
        ((normal, mean, {"mean": 2, "Mean": 1}), "Did you mean 'mean'"),
        ((draw, ts.MaximumLikelihood(MODEL, start={"variance": -1})), "'variance' starts at -1"),
        ((normal, ts.VAR(2)), "for 2 series, but the data have 1"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ts.TsjaxError, match=message):
        study(*arguments)
