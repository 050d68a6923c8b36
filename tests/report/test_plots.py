"""Each figure shows the numbers of its table, under users' names as they are."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from statsmodels.tsa.stattools import acf

import tsjax as ts
from tests.saved_samples import DATA, FOLDER

ODD = r"_$\bad{$"


def stored(name):
    return ts.load(FOLDER / "version-1" / f"{name}.nc")


def drawn(figure):
    assert isinstance(figure, Figure)
    figure.savefig(io.BytesIO(), format="png", dpi=20)
    return figure.axes


def reach(band):
    return np.ptp(band.get_paths()[0].vertices[:, 1])


@pytest.fixture(scope="module")
def fit():
    data = DATA.rename(columns={"inflation": ODD})
    return ts.fit(ts.VAR(data.columns), data)


@pytest.fixture(scope="module")
def posterior():
    return stored("posterior")


@pytest.mark.parametrize("source", ["fit", "posterior"])
def test_a_fan_opens_from_the_last_observation(source, request):
    result = request.getfixturevalue(source)
    (axes,) = drawn(result.plot_forecast(3, variables="fed_funds", history=5))
    past, line = axes.lines
    bands, last = result.forecast(3, level=0.9), DATA["fed_funds"].iloc[-1]
    assert_allclose(past.get_ydata(), DATA["fed_funds"].tail(5))
    assert_allclose(line.get_ydata(), [last, *bands.median["fed_funds"]])
    assert line.get_xdata()[1] == np.datetime64("1975-10-01")
    widest = bands.upper["fed_funds"].max() - bands.lower["fed_funds"].min()
    assert (axes.collections[-1].get_label(), reach(axes.collections[-1])) == ("90%", widest)


def test_smoothed_states_and_series_of_undated_data():
    y = np.array([1.0, np.nan, 2, 1.5])
    at = ts.evaluate(ts.UnobservedComponents(), {}, y)
    level, series = drawn(at.plot_smoothed(variables=["level", "0"]))
    assert_allclose(level.lines[0].get_ydata(), at.smooth().mean["level"])
    assert_allclose(series.lines[1].get_ydata(), y)
    with pytest.raises(ts.TsjaxError, match="Did you mean 'level'"):
        at.plot_smoothed(variables="levl")


def test_a_regime_is_drawn_as_its_probability():
    at = ts.evaluate(ts.MarkovSwitching(2), {"intercept": [0.0, 1.0]}, DATA["fed_funds"])
    (axes,) = drawn(at.plot_smoothed(variables="regime 1"))
    assert_allclose(axes.lines[0].get_ydata(), at.smooth().mean["regime 1"])
    assert (axes.lines[0].get_label(), len(axes.collections)) == ("probability", 0)


def test_responses_and_history_are_those_of_the_tables(fit):
    (axes,) = drawn(fit.plot_impulse_responses(4, variables="fed_funds", shocks=ODD))
    assert_allclose(axes.lines[0].get_ydata(), fit.impulse_responses(4)["fed_funds", ODD])
    figure = fit.plot_historical_decomposition()
    baseline = fit.historical_decomposition()["fed_funds", "baseline"]
    assert_allclose(drawn(figure)[1].lines[0].get_ydata(), DATA["fed_funds"] - baseline, atol=1e-9)
    assert [x.get_text() for x in figure.legends[0].get_texts()] == [ODD, "fed_funds", "all shocks"]
    solved = stored("dynamics")
    (axes,) = drawn(solved.plot_impulse_responses(3, variables="y", shocks=solved.model.shocks[0]))
    assert_allclose(axes.lines[0].get_ydata(), solved.impulse_responses(3)["y"].iloc[:, 0])


def test_residual_checks(fit):
    _, _, quantiles, memory = drawn(fit.plot_residuals(variables=ODD, lags=5))
    residuals = fit.standardized_residuals[ODD].dropna()
    assert_allclose(quantiles.lines[1].get_ydata(), np.sort(residuals))
    heights = [segment[1, 1] for segment in memory.collections[1].get_segments()]
    assert_allclose(heights, acf(residuals, nlags=5)[1:])


def test_traces_of_a_whole_parameter(posterior):
    panels = drawn(posterior.plot_traces(parameters="intercept"))
    assert [x.get_title() for x in panels] == ["intercept[inflation]", "intercept[fed_funds]"]
    assert_allclose([x.get_ydata() for x in panels[1].lines], posterior.draws["intercept"][..., 1])


def test_distributions_leave_out_failures_and_mark_the_truth():
    values = pd.DataFrame({ODD: [*np.linspace(0, 1, 400), 50.0]})
    status = pd.DataFrame({ODD: [0] * 400 + [1]})
    study = ts.MonteCarlo({ODD: values}, {}, status, pd.Series({ODD: 0.4}))
    (axes,) = drawn(study.plot_estimates())
    heights, edges, _ = axes.patches[0].get_data()
    assert_allclose(heights, 1, atol=0.06)
    assert (edges[-1] < 1, axes.lines[0].get_xdata()[0]) == (True, 0.4)
    bootstrap = stored("bootstrap")
    for result in (bootstrap, bootstrap.fits):
        assert len(drawn(result.plot_estimates(parameters="cov"))) == 3


def test_a_notebook_shows_a_figure_without_pyplot():
    assert stored("spectrum").plot()._repr_png_().startswith(b"\x89PNG")
