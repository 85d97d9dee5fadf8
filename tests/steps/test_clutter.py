"""remove_clutter and clutter_mask."""

import dask
import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

import reproc
from reproc.conventions.polar import sweeps_of
from tests.support.datasets import frames, nothing_computes

NAN, DRY = np.nan, -np.inf


@pytest.fixture(autouse=True)
def _in_this_thread():
    with dask.config.set(scheduler="sync"):
        yield


def flagged_by_wradlib(values, is_rain, **options):
    wradlib = pytest.importorskip("wradlib")
    with np.errstate(divide="ignore"):
        dbz = 10 * np.log10(200 * values.astype(float) ** 1.6) if is_rain else values.astype(float)
    wet = np.isfinite(dbz)
    usual = {"wsize": 5, "thrsnorain": 0, "tr1": 6, "n_p": 6, "tr2": 1.3, "rm_nans": False}
    return wet & wradlib.classify.filter_gabella(np.where(wet, dbz, -32), **usual, **options)


def assert_as_wradlib(data, name, **options):
    before, after = data[name].values[0], reproc.remove_clutter(data)[name].values[0]
    flagged = flagged_by_wradlib(before, name == "RATE", **options)
    assert flagged.any()
    np.testing.assert_array_equal(after, np.where(flagged, 0 if name == "RATE" else DRY, before))


def speckled(seed):
    random = np.random.default_rng(seed)
    dbz = np.round(
        ndimage.gaussian_filter(random.normal(0, 150, (60, 70)), 2) + random.normal(0, 4, (60, 70))
    )
    return np.where(random.random(dbz.shape) < 0.02, NAN, np.where(dbz < -5, DRY, dbz))


@pytest.mark.parametrize("seed", range(3))
def test_speckle_as_reflectivity_rate_or_sum_in_any_chunks(seed):
    dbz = frames([speckled(seed)])
    assert_as_wradlib(dbz, "DBZH", cartesian=True)
    cleaned = reproc.remove_clutter(dbz).compute()
    with nothing_computes():
        tiled = reproc.remove_clutter(dbz.chunk(y=7, x=11))
    xr.testing.assert_identical(tiled.compute(), cleaned)
    rates, gone = reproc.rain_rate(dbz), np.isneginf(cleaned["DBZH"].values)
    for data, name in (rates, "RATE"), (frames(rates["RATE"] / 12, "ACRR"), "ACRR"):
        assert np.array_equal(reproc.remove_clutter(data)[name] == 0, gone)
    assert cleaned["original_rain"] == pytest.approx(rates["RATE"].sum().item(), rel=1e-5)
    removed = np.nansum(rates["RATE"].values[gone])
    assert cleaned["removed_rain"] == pytest.approx(removed, rel=1e-5)


@pytest.mark.long
@pytest.mark.parametrize("folder", ["opera-odyssey", "opera-nimbus"])
def test_every_opera_frame(samples, folder):
    paths = [path for path in (samples / folder).iterdir() if "PASH" not in path.name]
    assert len(paths) == 5
    for path in paths:
        assert_as_wradlib(reproc.open_odim(path, quantity="RATE"), "RATE", cartesian=True)


def test_a_real_sweep(samples):
    volume = reproc.open_odim(samples / "volumes-belgium/bewid.pvol.hdf", quantity="DBZH")
    assert_as_wradlib(sweeps_of(volume)[0], "DBZH")
    whole = sweeps_of(reproc.remove_clutter(volume))[1]
    xr.testing.assert_equal(whole, reproc.remove_clutter(sweeps_of(volume)[1]))


def test_a_masked_pixel_takes_its_neighbours_mean_if_that_is_lower():
    rain, mask = np.full((1, 5, 9), 2.0), np.zeros((5, 9))
    rain[0, 2, 1:4], rain[0, 1, 2], rain[0, 2, 6], rain[0, 0, 8] = (1, 50, 60), NAN, 0.5, NAN
    mask[2, [2, 3, 6]] = mask[0, 8] = 1
    cleaned = reproc.remove_clutter(frames(rain, "RATE"), mask=mask, gabella=False)
    # Left and below at 1, and two diagonals at √2; the right one is masked, and above is nodata.
    rain[0, 2, 2:4] = (1 + 2 + 2 / 2 + 2 / 2) / 3, 2
    np.testing.assert_allclose(cleaned["RATE"], rain, rtol=1e-6)
    dbz = frames(10 * np.log10(200 * np.where(mask, 99, rain) ** 1.6))
    lowered = reproc.rain_rate(reproc.remove_clutter(dbz, mask=mask, gabella=False))
    assert lowered["RATE"].values[0, 2, 2] == pytest.approx(5 / 3, rel=1e-5)


def test_a_mask_for_each_year_and_one_that_does_not_fit():
    rain = np.ones((2, 3, 3))
    rain[:, 1, 1] = 9
    data = frames(rain, "RATE", "2024-01-01T00:00")
    masks = xr.DataArray([rain[0] * 0, rain[0] > 1], {"year": [2024, 2023]}, ("year", "y", "x"))
    cleaned = reproc.remove_clutter(data, mask=masks, gabella=False)
    assert cleaned["RATE"].values[:, 1, 1].tolist() == [1, 9]
    with pytest.raises(reproc.InputError, match=r"mask: .*regrid"):
        reproc.remove_clutter(data, mask=frames(np.ones((1, 4, 4)), "RATE").isel(time=0))


@pytest.mark.parametrize(("width", "spoke_factor"), [(10, 1.6), (25, 0.5), (40, 3)])
def test_the_mask_finds_clutter_and_a_spoke_and_spares_a_mountain(width, spoke_factor):
    random, (y, x) = np.random.default_rng(0), np.mgrid[:240, :240]
    weather = ndimage.gaussian_filter(random.normal(0, 0.6, y.shape), 3) + random.normal(
        0, 0.03, y.shape
    )
    total = (
        700
        * np.exp(weather)
        * (1 + 1.2 * np.exp(-(np.hypot(y - 70, x - 170) ** 2) / (2 * width**2)))
    )
    spoke = abs(np.degrees(np.arctan2(y - 120, x - 120)) - 140) < 3
    clutter = random.random(y.shape) < 0.003
    clutter[200:204, 180:185] = True
    total = np.where(clutter, 4 * total, np.where(spoke, spoke_factor * total, total))
    total[:10] = NAN
    year = frames([total], "ACRR", "2025-01-01", 366 * 86400)
    mask = reproc.clutter_mask(year)["mask"]
    assert mask.dims == ("y", "x")
    assert np.array_equal(np.isnan(mask.values), np.isnan(total))
    mask, clean = mask.values, ~(spoke | clutter)
    assert (np.nanmean(mask[clutter]), mask[spoke].mean() > 0.95) == (1, True)
    assert np.nanmean(mask[clean]) < 0.001
    assert mask[clean & (np.hypot(y - 70, x - 170) < width)].mean() < 0.01
    assert reproc.clutter_mask(year, method="histogram")["mask"].values[70, 170] == 1


def test_the_histogram_finds_wradlibs_gates_in_feldbergs_year(samples):
    total = np.loadtxt(samples / "long-series/annual_rainfall_fbg.gz")
    year = xr.Dataset({"total": (("azimuth", "range"), total)})
    mask = reproc.clutter_mask(year, method="histogram")["mask"].values == 1
    high = total > np.median(total)
    assert ((mask & high).sum(), (mask & ~high).sum()) == (953, 806)
