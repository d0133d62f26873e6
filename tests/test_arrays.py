import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import ndimage

from pipette_ca.arrays import median, percentile
from pipette_ca.imaging.blocks import block_sums, local_median
from pipette_ca.io.stack import Stack

VALUES = st.one_of(st.integers(-5, 5), st.floats(-1e6, 1e6), st.just(np.nan))


@given(arrays(float, array_shapes(max_side=7), elements=VALUES), st.floats(0, 100), st.data())
def test_percentiles_are_numpys_and_leave_the_values_alone(values, percent, data):
    axis, before = data.draw(st.sampled_from([None, *range(values.ndim)])), values.copy()
    expected = np.percentile(values, percent, axis)
    np.testing.assert_allclose(percentile(values, percent, axis), expected, atol=1e-6)
    np.testing.assert_allclose(median(values, axis), np.median(values, axis), atol=1e-6)
    np.testing.assert_array_equal(values, before)


def test_the_median_of_whole_counts_may_lie_between_them():
    assert median(np.array([65535, 65534], np.uint16)) == 65534.5


@pytest.mark.parametrize("top", [255, 4095, 16383, 65535])
@pytest.mark.parametrize("count", [1, 4, 5, 17])
def test_sums_of_counts_never_overflow(top, count):
    frames = np.full((count, 40, 40), top, np.uint16)
    np.testing.assert_array_equal(Stack.from_array(frames).mean(), top)
    np.testing.assert_allclose(block_sums(frames, count), top * count**2, rtol=1e-6)


@pytest.mark.parametrize(("ours", "theirs"), [("edge", "nearest"), ("symmetric", "reflect")])
@pytest.mark.parametrize("size", [5, 7, 10])
def test_the_local_median_is_scipys(size, ours, theirs):
    image = np.random.default_rng(size).random((120, 170))
    expected = ndimage.median_filter(image, size, mode=theirs)
    np.testing.assert_array_equal(local_median(image, size, ours), expected)
