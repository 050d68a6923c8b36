"""Real data that statsmodels ships; each of its dataset modules gives the source."""

import pytest
from statsmodels.datasets import co2


@pytest.fixture(scope="package")
def carbon():
    """Monthly carbon dioxide at Mauna Loa, which has gaps."""
    return co2.load().data["co2"].resample("MS").mean()[:"1975"]
