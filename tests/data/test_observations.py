import numpy as np
from numpy.testing import assert_array_equal

from tsjax.data.observations import observations


def test_masked_whole_numbers_are_missing():
    table = observations(np.ma.masked_equal([1, -99, 2], -99), ["y"])
    assert_array_equal(table["y"], [1, np.nan, 2])
