import json
import os

import arviz
import h5py
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import tsjax as ts
from tests import conjugate
from tests.saved_samples import DATA, FOLDER, noise, numbers
from tsjax.api.loading import RESULTS
from tsjax.report.saved import container
from tsjax.report.saved.kinds import KINDS

SAMPLES = sorted(FOLDER.glob("*/*.nc"))
FIRST = FOLDER / "version-1"


@pytest.fixture
def again(tmp_path):
    def again(result, **options):
        result.save(tmp_path / "result.nc")
        return ts.load(tmp_path / "result.nc", **options)

    return again


def holding(model):
    """The smallest result that has a model."""
    return ts.Selection(pd.DataFrame({"bic": [1.0]}), {}, "bic", model)


def test_every_version_and_every_kind_has_a_sample():
    assert {x.parent.name for x in SAMPLES} == {
        f"version-{i + 1}" for i in range(container.VERSION)
    }
    public = {x for name in ts.__all__ if isinstance(x := getattr(ts, name), type)}
    assert {x for x in public if issubclass(x, ts.Result)} == {ts.Result, *RESULTS}
    assert {x for x in public if issubclass(x, ts.Model)} - {ts.Model} <= set(KINDS.values())
    found = {type(ts.load(path)) for path in SAMPLES}
    # The last two are inside the bootstrap, and the first is the base of every fit.
    assert set(RESULTS) - found == {ts.Evaluation, ts.Fits, ts.VARFit}


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_stored_sample_opens_and_saves_again_whole(path, again):
    result = ts.load(path)
    expected = json.loads((path.parent / "expected.json").read_text())[path.stem]
    assert_allclose(numbers(result), expected, 1e-7, 1e-12)
    other = again(result)
    for name, table in result.tables().items():
        assert_frame_equal(other.tables()[name], table, check_exact=True)
    assert (repr(other), other.settings) == (repr(result), result.settings)
    assert other.versions == result.versions
    assert result._repr_html_().count("<table") >= 1
    assert result.to_latex().count("\\\\\n") > len(next(iter(result.tables().values())))


def test_stored_models_still_compute():
    fit = ts.load(FIRST / "arima.nc")
    (slope,), last = fit.params["ar"], DATA["inflation"].iloc[-1]
    assert fit.forecast(1).mean.iloc[0, 0] == pytest.approx(fit.params["intercept"] + slope * last)
    bootstrap = ts.load(FIRST / "bootstrap.nc")
    assert_allclose(ts.identify(bootstrap).impact, ts.load(FIRST / "structural.nc").impact)
    assert_frame_equal(bootstrap.fit.forecast(2).table(), ts.load(FIRST / "forecast.nc").table())
    solved = ts.load(FIRST / "dynamics.nc")
    assert_allclose(ts.solve(solved.model, order=2).rules(), solved.rules(), 1e-8, 1e-10)


def test_a_fit_of_ones_own_model_has_its_errors_without_it_and_forecasts_with_it(again):
    fit = ts.fit(noise(), DATA, seed=3)
    loaded = again(fit)
    for kind in ("hessian", "opg", "sandwich", "hac"):
        assert repr(loaded.summary(kind)) == repr(fit.summary(kind))
    assert loaded.wald_test({"mean[a/b]": 1}) == fit.wald_test({"mean[a/b]": 1})
    assert (loaded.settings["seed"], loaded.versions["numpy"]) == (3, np.__version__)
    with pytest.raises(ts.ModelError, match=r"ts.load\(path, model=model\)"):
        loaded.forecast(1)
    assert_frame_equal(again(loaded, model=noise()).forecast(2).mean, fit.forecast(2).mean)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda: noise(1.001), "another likelihood"),
        (lambda: noise(priors={"variance": ts.priors.Gamma(1, 1)}), "another likelihood, prior"),
        (lambda: noise(fixed=["variance"]), "differ in `fixed`"),
        (lambda: noise(params={"variance": 1.0, "mean": [1.0]}), "another order"),
        (lambda: noise(params={"mean": [2.0], "variance": 1.0}), "= 2, not 1"),
        (ts.SARIMAX, "only one has the parameter"),
    ],
)
def test_another_model_is_refused(model, message):
    with pytest.raises(ts.ModelError, match=message):
        ts.load(FIRST / "own.nc", model=model())
    with pytest.raises(ts.TsjaxError, match="Drop model="):
        ts.load(FIRST / "arima.nc", model=noise())


@pytest.mark.filterwarnings("ignore::tsjax.errors.TsjaxWarning")
def test_arviz_opens_a_posterior(again, tmp_path):
    options = {"sampler": "metropolis", "chains": 2, "draws": 60, "progress": False}
    posterior = ts.sample(conjugate.model(), conjugate.Y, seed=5, **options)
    loaded = again(posterior, model=conjugate.model())
    assert loaded.data_density() == posterior.data_density()
    assert (loaded.settings["seed"], loaded.settings["warmup"]) == (5, 200)
    opened = arviz.from_netcdf(tmp_path / "result.nc")
    assert_array_equal(opened.posterior["z"], posterior.draws["z"])
    assert_array_equal(opened.observed_data["0"], conjugate.Y)
    stored = ts.load(FIRST / "posterior.nc")
    for data in (arviz.from_netcdf(FIRST / "posterior.nc"), stored.to_arviz()):
        entry = data.posterior["ar"].sel(ar_dim_0="L1", ar_dim_1="fed_funds", ar_dim_2="inflation")
        assert_array_equal(entry, stored.draws["ar"][:, :, 0, 1, 0])


def families():
    names, table = ["a", "b"], pd.DataFrame(columns=["a", "b"])
    priors = {"ar": [ts.priors.Uniform(0.1, 0.2)], "variance": ts.priors.InverseGamma2(1, np.inf)}
    return [
        ts.SARIMAX((1, 1, 1), (0, 1, 1, 4), regressors=iter(names), priors=priors),
        ts.UnobservedComponents(trend="fixed", seasonal=7.5, harmonics=2, cycle=True),
        ts.DynamicFactor(table.columns, quarterly={"a": "flow"}),
        ts.TimeVaryingRegression(names, constant=["a"]),
        ts.VARMA(table, restrictions={"ma[L1,a,b]": 0.1}),
        ts.VARMA(2, kronecker=(2, 1), priors={"cov": ts.priors.InverseWishart(5, np.eye(2))}),
        ts.BVAR(names, 2, prior=ts.Minnesota(ts.priors.Gamma(5, 3), own_lag=(0, 1))),
        ts.GARCH(form="threshold", distribution="t"),
        ts.MarkovSwitching(priors={"transition": ts.priors.Dirichlet([[8, 2], [2, 8]])}),
        ts.StochasticVolatility(),
        ts.ARFIMA((1, 0)),
        ts.ThresholdVECM(names),
        ts.ThresholdAR(grid=pd.Series([0.1, 0.2], ["25%", "50%"])),
    ]


def test_every_family_comes_back_the_same(again):
    for model in families():
        loaded = again(holding(model)).model
        assert (type(loaded), loaded) == (type(model), model)


def test_a_model_file_need_not_exist_any_more(again, read_model):
    text = """var y; varexo e; parameters rho; rho = 0.5;
    model; log(y) = rho*log(y(-1)) + normcdf(e) - 0.5 + 0*max(y(+2), 1); end;
    initval; y = 1; end; shocks; var e; stderr 2; end;
    estimated_params; rho, beta_pdf, 0.5, 0.2; end; varobs y; estimation(presample=1);"""
    model = read_model(text)
    loaded = again(holding(model)).model
    read_model("var x; varexo u; model; x = u; end;")
    assert loaded == model


def test_a_model_with_code_keeps_its_names(again):
    class Own(ts.SARIMAX):
        pass

    def equations(x, p):
        return [x["y"] - p["rho"] * x["y", -1] - x["e"]]

    dsge = ts.DSGE.from_equations(equations, {"rho": 0.5}, variables=["y"], shocks=["e"])
    for model in (Own(), dsge, ts.VARMA(2, restrictions=lambda p: p["ma"][0] - p["ma"][0].T)):
        loaded = again(holding(model)).model
        assert (repr(loaded), loaded.shocks) == (repr(model), model.shocks)
        with pytest.raises(ts.ModelError, match="Python code of your own"):
            loaded.state_space({})


INDEXES = [
    pd.period_range("1500Q1", periods=3, freq="Q-NOV", name="date"),
    pd.period_range("2020-01-03", periods=3, freq="W-FRI"),
    pd.date_range("2020-11-01", periods=3, freq="h", tz="America/New_York"),
    pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("$type", 3)], names=["x", None]),
    pd.Index([0.5, np.inf, 2]),
    pd.Index([0, "0", None]),
]


@settings(max_examples=25)
@given(st.sampled_from(INDEXES), st.lists(st.text(), min_size=3, max_size=3), st.floats())
def test_any_labels_and_numbers_come_back(tmp_path_factory, index, names, number):
    table = pd.DataFrame({0: [number, 1, 2], 1: [1, 2, 3], 2: names}, index).set_axis(names, axis=1)
    best = {name: np.array([number]) for name in names} | {"$type": (number, jnp.ones(()))}
    path = tmp_path_factory.mktemp("saved") / "x.nc"
    ts.Selection(table, best, "bic", ts.VAR(2)).save(path)
    loaded = ts.load(path)
    assert_frame_equal(loaded.criteria, table, check_exact=True)
    np.testing.assert_equal(loaded.best, best | {"$type": (number, 1.0)})


def test_a_damaged_file_is_never_misread(tmp_path):
    content, path = (FIRST / "forecast.nc").read_bytes(), tmp_path / "x.nc"
    mean = ts.load(FIRST / "forecast.nc").mean.iloc[0, 0]
    changed = content.replace(mean.tobytes(), (mean + 1).tobytes())
    for damaged in (b"", b"a,b\n1,2\n", content[:-200], changed, content.replace(b"0.95", b"0.96")):
        path.write_bytes(damaged)
        with pytest.raises(ts.TsjaxError, match="not a saved result, or is damaged"):
            ts.load(path)
    path.write_bytes(content)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = container.VERSION + 1
    with pytest.raises(ts.TsjaxError, match="later version"):
        ts.load(path)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"Dynamics"', '"Popen"'),
        ('["exp",', '["load",'),
        ('"float64"', '"O"'),
        ('"kept":{', '"kept":{"limits":{"buf":"x"},'),
    ],
)
def test_a_file_can_name_no_code(tmp_path, old, new):
    header, arrays = container.read_container(FIRST / "dynamics.nc")
    text = json.dumps(header, separators=(",", ":"))
    assert old in text
    (path := tmp_path / "x.nc").write_bytes((FIRST / "dynamics.nc").read_bytes())
    with h5py.File(path, "r+") as file:
        file.attrs["header"] = text = text.replace(old, new)
        file.attrs["sha256"] = container._checksum(text, arrays)
    with pytest.raises(ts.TsjaxError, match="not a saved result"):
        ts.load(path)


def test_saving_loses_nothing(tmp_path, monkeypatch):
    result, path = holding(ts.VAR(2)), tmp_path / "new" / "x.nc"
    result.save(path)
    before = path.read_bytes()
    (data := tmp_path / "data.csv").write_text("y\n1\n")
    for place, message in [(data, "is not a saved result"), (tmp_path, "is not a file")]:
        with pytest.raises(ts.TsjaxError, match=message):
            result.save(place)

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(ts.TsjaxError, match=r"x\.nc \(No space left"):
        holding(ts.VAR(3)).save(path)
    assert (path.read_bytes(), list(path.parent.iterdir())) == (before, [path])
    assert data.read_text() == "y\n1\n"


def test_the_size_limit_holds_both_ways(tmp_path, monkeypatch):
    result = ts.load(FIRST / "posterior.nc")
    monkeypatch.setattr(container, "MAX_GIGABYTES", 1e-6)
    for call in (lambda: ts.load(FIRST / "posterior.nc"), lambda: result.save(tmp_path / "x.nc")):
        with pytest.raises(ts.TsjaxError, match="over the limit"):
            call()
