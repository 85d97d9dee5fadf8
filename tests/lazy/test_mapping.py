import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from reproc.lazy.mapping import map_frames, map_tiles
from reproc.lazy.tiles import limited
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


@pytest.mark.parametrize("per_frame", [False, True])
def test_a_map_without_time_is_cut_into_the_same_tiles(per_frame):
    frames = np.random.default_rng(0).random((3, 11, 9))
    inputs = [da.from_array(frames, (2, 4, 5)), frames[0]]
    (result,) = map_tiles(np.subtract, inputs, [float], per_frame=per_frame)
    np.testing.assert_array_equal(result, frames - frames[0])


def at_stations(frames, gauges, pixels, hours):
    radar = frames[:, pixels[0], pixels[1]]
    return radar - gauges, radar * hours[:, None]


def test_whole_frames_of_maps_and_stations_give_series_at_stations():
    frames, gauges = np.arange(5 * 6 * 7.0).reshape(5, 6, 7), np.arange(10.0).reshape(5, 2)
    pixels, hours = np.array([[0, 5], [6, 1]]), np.arange(5)
    with nothing_computes():
        errors, scaled = map_frames(
            at_stations,
            [da.from_array(frames, (4, 4, 4)), da.from_array(gauges, (3, 1))],
            [float, float],
            shape=(2,),
            pixels=2 * 6 * 7,
            keywords=lambda times, _: {"hours": hours[times], "pixels": pixels},
        )
    radar = np.array([[6, 36]]) + 42 * hours[:, None]
    assert errors.chunks == ((2, 1, 1, 1), (2,))
    np.testing.assert_array_equal(errors, radar - gauges)
    np.testing.assert_array_equal(scaled, radar * hours[:, None])


def test_maps_beside_the_frames_are_nodata_where_there_is_none():
    maps, picks = da.from_array(np.arange(2.0).reshape(2, 1, 1)), np.array([1, -1, 1, 0])
    (sums,) = map_frames(np.add, [np.ones((4, 1, 1))], [float], beside=[(maps, picks)])
    np.testing.assert_array_equal(sums[:, 0, 0], [2, np.nan, 2, 1])


def test_inputs_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="number of frames"):
        map_frames(np.add, [np.ones((2, 3)), np.ones((3, 3))])
    with pytest.raises(ValueError, match="differ in shape"):
        map_tiles(np.add, [np.ones((2, 3, 4)), np.ones((4, 3))])


def test_equal_work_is_shared_and_other_keywords_are_not():
    def name(where):
        frames = da.ones((1, 50, 50))
        return map_tiles(np.negative, [frames], keywords=lambda *_: {"where": where})[0].name

    everywhere, but_one = np.ones((2, 50, 50), bool)
    but_one[25, 25] = False
    assert name(everywhere) == name(everywhere.copy()) != name(but_one)
