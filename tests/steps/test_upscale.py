import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import reproc
from reproc.conventions.cartesian import grid_of
from reproc.errors import InputError
from tests.support.datasets import frames, nothing_computes


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(1, 9), st.integers(3, 14), st.integers(3, 14), st.sampled_from([0, 0.5, 1]))
def test_block_means_equal_xarrays_for_any_chunking(factor, rows, columns, accept):
    values = np.random.default_rng(factor).gamma(0.5, 2, (2, 13, 17))
    data = frames(np.where(values < 0.01, np.nan, values), "ACRR")
    with nothing_computes():
        coarse = reproc.upscale(data.chunk(y=rows, x=columns), factor=factor, accept=accept)
    blocks = data["ACRR"].coarsen(y=factor, x=factor, boundary="pad")
    expected = blocks.mean().where(blocks.count() >= accept * factor**2)
    np.testing.assert_allclose(coarse["ACRR"].compute(scheduler="sync"), expected, rtol=1e-6)
    assert grid_of(coarse).corners()["UL"] == grid_of(data).corners()["UL"]
    assert grid_of(coarse).dx == 1000 * factor


def test_55_of_100_pixels_meet_an_accept_of_055():
    data = frames(np.where(np.arange(100) < 55, 2, np.nan).reshape(1, 10, 10), "RATE")
    assert reproc.upscale(data, factor=10, accept=0.55)["RATE"].values.item() == 2
    assert np.isnan(reproc.upscale(data, factor=10, accept=0.56)["RATE"].values.item())


def test_reflectivity_is_averaged_in_z_and_quality_comes_along():
    dbz = [[[30, 20, -np.inf, -np.inf], [-np.inf] * 4]]
    data = frames(dbz, QIND=[[[1, 0.5, 1, 1], [0.5, 0, 1, 1]]], valid_count=np.ones((1, 2, 4)))
    coarse = reproc.upscale(data.isel(time=0), factor=2)
    np.testing.assert_allclose(coarse["DBZH"], [[[10 * np.log10(275), -np.inf]]], rtol=1e-6)
    assert coarse["QIND"].values.tolist() == [[[0.5, 1]]]
    assert "valid_count" not in coarse


@pytest.mark.parametrize(
    ("quantity", "options", "message"),
    [
        ("CLASS", {"factor": 2}, "regrid"),
        ("RATE", {"factor": 2.5}, "whole number"),
        ("RATE", {"factor": 0}, "whole number"),
        ("RATE", {"factor": 2, "accept": 95}, "0 to 1"),
    ],
)
def test_mistakes_are_named(quantity, options, message):
    with pytest.raises(InputError, match=message):
        reproc.upscale(frames(np.ones((1, 4, 4)), quantity), **options)
