import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import tsjax as ts
from tsjax.data.observations import in_order, observations


def test_masked_whole_numbers_are_missing():
    table = observations(np.ma.masked_equal([1, -99, 2], -99), ["y"])
    assert_array_equal(table["y"], [1, np.nan, 2])


def test_a_period_that_a_column_of_dates_skips_is_filled_in():
    table = pd.DataFrame({"date": ["1990Q1", "1990Q2", "1990Q4"], "y": [1.0, 2, 3]})
    with pytest.warns(ts.TsjaxWarning, match="In the data, 1 skipped period") as caught:
        assert_array_equal(in_order(table, ["y"]).table["y"], [1, 2, np.nan, 3])
    assert caught[0].filename == __file__
