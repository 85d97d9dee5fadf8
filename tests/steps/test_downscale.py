import dask
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy import ndimage

import reproc
from reproc.conventions.cartesian import grid_of
from reproc.conventions.variables import how_of
from reproc.errors import InputError
from reproc.lazy import mapping
from reproc.store.sizes import shard_tiling
from tests.support.datasets import frames, nothing_computes

METHODS = ["dynamic", "spline", "linear", "decomposition"]

rain = arrays.arrays(
    np.float32,
    st.tuples(st.just(1), st.integers(1, 9), st.integers(1, 9)),
    elements=st.sampled_from([0, np.nan, 2.0**-70]) | st.floats(2.0**-10, 2000, width=32),
    fill=st.sampled_from([0, 0.5, np.nan]),
)


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    with dask.config.set(scheduler="sync"):
        yield


def fine(values, factor, method="dynamic", name="ACRR", **others):
    data = frames(values, "ACRR", **others)
    return reproc.downscale(data, factor=factor, method=method)[name].values


def showers(shape):
    random = np.random.default_rng(0)
    values = random.gamma(0.3, 4, shape) * (random.random(shape) > 0.3)
    return np.where(random.random(shape) < 0.15, np.nan, values).astype(np.float32)


def cookbook_step(cells):
    """The cookbook's text, cell by cell."""
    padded = np.pad(cells.astype(float), 1, constant_values=np.nan)
    children = np.empty((len(cells), 2, cells.shape[1], 2))
    for (y, x), parent in np.ndenumerate(cells):
        block = np.nan_to_num(padded[y : y + 3, x : x + 3], nan=parent)
        weights = np.array([[block[i : i + 2, j : j + 2].sum() for j in (0, 1)] for i in (0, 1)])
        children[y, :, x] = parent * 4 * weights / weights.sum() if parent else 0
    return children.reshape(2 * len(cells), -1)


def test_the_cookbooks_example():
    block = np.arange(1, 10).reshape(1, 3, 3)
    np.testing.assert_allclose(fine(block, 2)[0, 2:4, 2:4], [[3, 4], [6, 7]], rtol=1e-6)


def test_the_cascade_repeats_the_cookbooks_step():
    cells = showers((5, 6))
    expected = cookbook_step(cookbook_step(cookbook_step(cells)))
    np.testing.assert_allclose(fine(cells[None], 8)[0], expected, rtol=1e-5)


@pytest.mark.parametrize("factor", [3, 4])
def test_linear_is_scipys_inside_the_grid(factor):
    cells = np.random.default_rng(0).random((5, 6))
    expected = ndimage.zoom(cells, factor, order=1, mode="nearest", grid_mode=True)
    inner = np.s_[factor:-factor, factor:-factor]
    np.testing.assert_allclose(fine(cells[None], factor, "linear")[0][inner], expected[inner], 1e-5)


def test_spline_recovers_a_smooth_shower_from_its_means():
    y, x = np.mgrid[-58:62, -61:59]  # the whole shower: an edge hides the slope beyond it
    truth = 10 * np.exp(-(x**2 + y**2) / 400)
    means = truth.reshape(20, 6, 20, 6).mean((1, 3))
    np.testing.assert_allclose(fine(means[None], 6, "spline")[0], truth, atol=0.02)


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=40, deadline=None, derandomize=True)
@given(values=rain, halvings=st.integers(0, 4), odd=st.booleans())
def test_totals_signs_dry_cells_and_nodata(method, values, halvings, odd):
    factor = 2**halvings + (odd and method != "dynamic")
    _, ny, nx = values.shape
    children = fine(values, factor, method).reshape(ny, factor, nx, factor).swapaxes(1, 2)
    parents = np.broadcast_to(values[0, :, :, None, None], children.shape)
    np.testing.assert_array_equal(np.isnan(children), np.isnan(parents))
    assert not (children < 0).any()
    if method == "linear":  # it carries rain into the next cell, and no further
        near_rain = ndimage.maximum_filter(values[0] > 0, 3)
        assert not (children[~near_rain] > 0).any()
    else:
        np.testing.assert_allclose(children.mean((2, 3), np.float64), values[0], rtol=1e-5)
        assert (children[parents == 0] == 0).all()


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=4, deadline=None, derandomize=True)
@given(rows=st.integers(7, 30), columns=st.integers(11, 30), factor=st.sampled_from([2, 8]))
def test_tiles_leave_no_seams(method, rows, columns, factor):
    data = frames(showers((2, 43, 45)), "RATE")
    with nothing_computes():
        tiled = reproc.downscale(data.chunk(y=rows, x=columns), factor=factor, method=method)
    assert tiled.equals(reproc.downscale(data, factor=factor, method=method))


@pytest.mark.parametrize("method", METHODS)
def test_uniform_rain_stays_uniform_beside_nodata_and_the_edge(method):
    values = np.full((1, 6, 6), 3.0)
    values[0, 2, 3] = values[0, 0, 0] = np.nan
    result = fine(values, 4, method)
    np.testing.assert_allclose(result[~np.isnan(result)], 3, rtol=1e-5)


def test_the_corners_and_the_metadata_stay():
    data = frames(np.ones((2, 3, 5)), "ACRR", distance=np.arange(30).reshape(2, 3, 5))
    data["ACRR"].attrs |= {"odim_how": '{"task": "earlier"}', "odim_encoding": "{}"}
    result = reproc.downscale(data.isel(time=1), factor=4)
    assert grid_of(result).corners() == grid_of(data).corners()
    assert result["start_time"] == data["start_time"][1]
    assert result["distance"][0, 3, 3:5].values.tolist() == [15, 16]
    assert how_of(result["ACRR"])["task"] == "earlier; reproc.downscale"
    assert "odim_encoding" not in result["ACRR"].attrs


def test_quality_follows_its_definition():
    values = np.array([[[2, 2, 2], [2, 2, 10], [2, 2, 2]], [[2, 2, 2], [2, 2, 2], [2, 2, np.nan]]])
    inherited = np.full(values.shape, 0.8)
    quality = fine(values, 4, name="QIND", QIND=inherited)
    assert quality[0, 5, 5] == pytest.approx(0.8 * 0.95**2 / (1 + 8 / 8))  # contrast
    assert quality[1, 5, 5] == pytest.approx(0.8 * 0.95**2 * 15 / 16)  # one neighbour missing
    assert quality[1, 0, 0] == pytest.approx(0.8 * 0.95**2 * 11 / 16)  # five past the edge
    assert np.isnan(quality[1, -1, -1])
    assert fine(values, 8, name="QIND")[1, 9, 9] == pytest.approx(0.95**3 * 15 / 16)


def test_scoring_the_field_does_not_compute_its_quality(monkeypatch):
    monkeypatch.setattr("reproc.algorithms.downscaling.split_quality", None)
    data = frames(np.ones((1, 5, 5)), "ACRR")
    result = reproc.downscale(reproc.upscale(data, factor=2), factor=2)
    assert reproc.verify(result, reference=data).compute()["n"] == 16
    with pytest.raises(TypeError):
        result.compute()


def test_a_continent_by_32_comes_in_small_blocks():
    data = frames(np.broadcast_to(np.float32(1), (1, 2200, 1900)), "RATE")
    result = reproc.downscale(data, factor=32)["RATE"].data
    assert result.shape == (1, 70400, 60800)
    assert np.prod(result.chunksize) * 4 <= 2**25
    assert (result.blocks[0, 3, 4].compute() == 1).all()
    for sizes, shard in zip(result.chunks[1:], shard_tiling((70400, 60800))[1], strict=True):
        borders = np.cumsum(sizes)  # no block has to wait in memory for a second shard
        assert set(range(shard, borders[-1], shard)) <= set(borders)


@pytest.mark.parametrize(("method", "factor"), [("dynamic", 8), ("spline", 7), ("linear", 3)])
def test_blocks_that_end_within_a_cell_leave_no_seams(monkeypatch, method, factor):
    data = frames(showers((2, 19, 21)), "RATE", QIND=showers((2, 19, 21)).clip(0, 1))
    whole = reproc.downscale(data, factor=factor, method=method).compute()
    monkeypatch.setattr(mapping, "BLOCK_PIXELS", 2000)
    monkeypatch.setattr(mapping, "shard_tiling", lambda _: ((37, 25), (74, 50)))
    tiled = reproc.downscale(data.chunk(x=8), factor=factor, method=method)
    assert tiled["RATE"].data.chunksize == (1, 37, 50)
    assert tiled.equals(whole)


@pytest.mark.parametrize(
    ("quantity", "options", "message"),
    [
        ("RATE", {"factor": 6}, "power of two, not 6. Use 4 or 8"),
        ("RATE", {"factor": -2}, "whole number"),
        ("RATE", {"factor": 2, "method": "splines"}, "Did you mean 'spline'"),
        ("DBZH", {"factor": 2}, "rain_rate"),
        ("HGHT", {"factor": 2}, "not rain"),
    ],
)
def test_mistakes_are_named(quantity, options, message):
    with pytest.raises(InputError, match=message):
        reproc.downscale(frames(np.ones((1, 2, 2)), quantity), **options)
