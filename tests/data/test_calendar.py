import datetime

import numpy as np
import pandas as pd
import pytest

import tsjax as ts
from tsjax.api.inputs import prepare
from tsjax.data.calendar import following
from tsjax.data.observations import observations, regressor_table

YEARS = pd.Index(range(1990, 2000))
WEEKS = pd.date_range("2020-01-03", periods=10, freq="W-FRI")
QUARTERS = pd.period_range("2000Q1", periods=10, freq="Q")


def series(index):
    return pd.Series(np.arange(len(index), dtype=float), index, name="x")


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020-10-30", periods=100, freq="h", tz="America/New_York"),
        pd.DatetimeIndex(list(pd.date_range("2020", periods=30, freq="4W"))),
        pd.DatetimeIndex(list(pd.date_range("2020", periods=30, freq="BME"))),
        pd.bdate_range("2020", periods=30).delete(7),
        pd.Index(np.round(1990 + np.arange(30) / 12, 2)),
        pd.Index(["b", "a"]),
    ],
)
def test_regular_indexes_pass(index):
    assert observations(series(index), ()).index.equals(index)


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (YEARS.insert(3, 1992), "1992 follows 1992"),
        (YEARS[[0, 2, 1]], "1991 follows 1992"),
        (WEEKS.delete(4), "2020-02-07 .* follows 2020-01-24"),
        (WEEKS.insert(2, pd.NaT), "NaT follows 2020-01-10"),
        (YEARS[::-1], "1998 follows 1999"),
        (pd.Index(["2000W02", "2000W01"]), "2000W01 follows 2000W02"),
        (pd.Index([datetime.date(2020, month, 1) for month in (1, 3, 2, 4)]), "out of order"),
    ],
)
def test_rows_that_are_not_consecutive_are_refused(index, message):
    with pytest.raises(ts.DataError, match=message):
        observations(series(index), ())


def test_a_skipped_number_is_warned_of():
    with pytest.warns(ts.TsjaxWarning, match="1994 follows 1992"):
        observations(series(YEARS.delete(3)), ())


@pytest.mark.parametrize(
    ("own", "index"),
    [(YEARS, YEARS), (QUARTERS.to_timestamp(), QUARTERS), (QUARTERS, QUARTERS.to_timestamp())],
)
def test_regressors_are_aligned_by_label(own, index):
    assert regressor_table(series(own)[::-1], ["x"], index[2:4])["x"].tolist() == [2, 3]
    with pytest.raises(ts.DataError, match="regressors lack"):
        regressor_table(series(own[1:3]), ["x"], index[2:4])
    assert regressor_table({"x": [5, 6]}, ["x"], index[2:4])["x"].tolist() == [5, 6]


def test_a_quarterly_regressor_is_not_spread_over_months():
    with pytest.raises(ts.DataError, match="longer than the data's"):
        regressor_table(series(QUARTERS), ["x"], pd.date_range("2000", periods=6, freq="MS"))


def test_an_index_with_no_step_is_followed_by_numbers():
    assert list(following(pd.Index(["a", "b"]), 2)) == [1, 2]


@pytest.mark.parametrize(
    ("freq", "first"),
    [("QS", "2000-03"), ("QE-JAN", "2000-01"), ("YS", "2000-12"), ("YE-JUN", "2000-06")],
)
def test_a_value_goes_to_the_last_month_of_its_period(freq, first):
    joined = ts.join_frequencies(series(pd.date_range("2000", periods=4, freq=freq)))
    assert joined.index[0] == pd.Period(first)


@pytest.mark.parametrize("freq", ["6MS", "YS-JUL"])
def test_periods_whose_end_is_unclear_are_refused(freq):
    with pytest.raises(ts.DataError, match="by its last day"):
        ts.join_frequencies(series(pd.date_range("2000", periods=4, freq=freq)))


def on_days(first, months, count):
    return pd.DatetimeIndex(
        [pd.Timestamp(first) + pd.DateOffset(months=months * i) for i in range(count)]
    )


@pytest.mark.parametrize("months", [1, 3, 6, 12])
@pytest.mark.parametrize("count", [2, 3, 30])
@pytest.mark.parametrize("first", ["2001-07-15", "2001-07-30", "2001-07-15 12:00+02:00"])
def test_dates_on_one_day_of_the_month_go_on(first, months, count):
    whole = on_days(first, months, count + 8)
    assert following(whole[:count], 8).equals(whole[count:])


@pytest.mark.parametrize(
    "whole", [on_days("2001-01-15", 3, 14), pd.bdate_range("2020-01-01", periods=15).delete(4)]
)
def test_a_forecast_takes_no_regressors_from_the_past(whole):
    model, x = ts.SARIMAX(regressors=["x"]), series(whole)
    sample = prepare(model, x.rename("y")[:12], x[:12])
    assert sample.extended(model, 2, x[12:]).regressors["x"].tolist() == list(range(14))
    with pytest.raises(ts.DataError, match=r"regressors (lack|start at)"):
        sample.extended(model, 2, x[:2])


def test_falling_years_under_any_name_are_warned_of():
    table = pd.DataFrame({"t": [2021, 2020, 2019], "y": [3.0, 2, 1]})
    with pytest.warns(ts.TsjaxWarning, match="count periods backwards"):
        observations(table, ["y"])
    assert observations(table.rename(columns={"t": "yr"}), ["y"])["y"].tolist() == [1, 2, 3]
