import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from reproc.lazy.tiles import limited, map_tiles
from tests.support.datasets import nothing_computes

chunkings = st.tuples(st.integers(1, 3), st.integers(2, 11), st.integers(2, 9))


def box_sum_and_centre(first, second):
    boxes = np.lib.stride_tricks.sliding_window_view(np.nan_to_num(first, nan=100), (7, 3))
    return boxes.sum((2, 3)), second[3:-3, 1:-1] > 0.5


@settings(max_examples=15, deadline=None, derandomize=True)
@given(chunkings, chunkings)
def test_any_chunking_gives_the_whole_frames_result(first_chunks, second_chunks):
    first, second = np.random.default_rng(0).random((2, 3, 11, 9))
    inputs = [da.from_array(first, first_chunks), da.from_array(second, second_chunks)]
    with nothing_computes():
        lazy = map_tiles(box_sum_and_centre, inputs, [float, bool], halo=(3, 1), per_frame=True)
    sums, centres = da.compute(*lazy, scheduler="sync")
    expected = ndimage.convolve(first, np.ones((1, 7, 3)), mode="constant", cval=100)
    np.testing.assert_allclose(sums, expected)
    np.testing.assert_array_equal(centres, second > 0.5)
    assert centres.dtype == bool


def test_a_halo_costs_one_more_task_a_block():
    array = da.zeros((1, 400, 400), chunks=100)
    (result,) = map_tiles(np.copy, [array], halo=2)
    assert len(result.dask) - len(array.dask) == 2 * 16


def test_numpy_input_and_no_frames():
    (result,) = map_tiles(np.negative, [np.ones((2, 3, 4), np.float32)])
    assert result.sum().compute() == -24
    (result,) = map_tiles(np.negative, [np.ones((0, 3, 4), np.float32)])
    assert result.compute().shape == (0, 3, 4)


@pytest.mark.parametrize("pixels", [1, 50, 5000, 10**6])
def test_limited_blocks_cover_the_array_within_the_limit(pixels):
    chunks = limited(((12, 5), (100, 37), (90, 90, 1)), pixels)
    assert [sum(sizes) for sizes in chunks] == [17, 137, 181]
    assert np.prod([max(sizes) for sizes in chunks]) <= pixels
