import numpy as np
import pytest

from largeopt.runtime.jit import Floats, kernel
from largeopt.runtime.structs import Struct


class Tally(Struct):
    count: int
    total: float


class Series(Struct):
    values: Floats
    tally: Tally


@kernel
def take_next(series):
    series.tally.total += series.values[series.tally.count]
    series.values[series.tally.count] = 0
    series.tally.count += 1


def test_python_and_kernels_see_the_changes_of_each_other():
    series = Series()
    series.values, series.tally = np.array([1.5, 2.0, 4.0]), Tally()
    take_next(series)
    series.tally.count = 2
    take_next(series)
    assert (series.tally.count, series.tally.total, series.values.tolist()) == (3, 5.5, [0, 2, 0])
    series.values, series.tally.count = np.array([10.0]), 0
    take_next(series)
    assert series.tally.total == 15.5


@pytest.mark.parametrize("values", [np.zeros(4, np.float32), np.zeros(4)[::2]])
def test_an_array_that_a_kernel_would_misread_is_refused(values):
    with pytest.raises(AssertionError, match="values"):
        Series().values = values
