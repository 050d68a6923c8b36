"""Real data that statsmodels ships; each of its dataset modules gives the source."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.datasets import co2, macrodata


@pytest.fixture(scope="package")
def macro():
    """US quarterly series, with the real aggregates as 100 times their logarithms."""
    table = macrodata.load().data
    table.index = pd.period_range("1959Q1", periods=len(table), freq="Q")
    real = ["realgdp", "realcons", "realinv", "realdpi"]
    return table.assign(**100 * np.log(table[real]))


@pytest.fixture(scope="package")
def carbon():
    """Monthly carbon dioxide at Mauna Loa, which has gaps."""
    return co2.load().data["co2"].resample("MS").mean()[:"1975"]
