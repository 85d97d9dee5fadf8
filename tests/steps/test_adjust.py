"""adjust and cross_validate, against the plain formulas and the reference tables."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import reproc
from reproc.conventions.cartesian import grid_of
from reproc.geometry.grid import Grid
from tests.support.datasets import frames, nothing_computes
from tests.support.gauges import METHODS, gauges_at, gauges_on, plain_estimate

pytestmark = pytest.mark.filterwarnings("error::reproc.ReprocWarning")


@pytest.fixture(autouse=True)
def _in_this_thread():
    with dask.config.set(scheduler="sync"):
        yield


def sums(values, **options):
    return frames(values, "ACRR", "2024-06-01T01:00", 3600, **options)


def scattered(grid=None, count=40):
    """Showers, and gauges anywhere within their pixels. One is missing."""
    random = np.random.default_rng(1)
    rain = random.gamma(0.5, 2, (1, 45, 150)) * (random.random((1, 45, 150)) > 0.3)
    rain[0, :9, :20] = np.nan
    radar = sums(rain, grid=grid)
    grid = grid_of(radar)
    rows, columns = random.uniform(0, 45, count), random.uniform(0, 150, count)
    x, y = grid.west + columns * grid.dx, grid.north - rows * grid.dy
    under = radar["ACRR"].values[0, rows.astype(int), columns.astype(int)].astype(float)
    values = np.float32(np.nan_to_num(under) * 1.3 + random.gamma(0.4, 1, count)).astype(float)
    values[3] = np.nan
    return radar, gauges_at(*grid.to_lonlat(x, y), [values]), in_km(grid, x, y), values, under


def in_km(grid, x, y):
    if not grid.crs.is_geographic:
        return np.stack([x, y], -1) / 1000
    lon, lat = np.radians(x), np.radians(y)
    return 6371 * np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)


GRIDS = {"laea": None, "degrees": Grid("+proj=longlat +datum=WGS84", 179, 62, 0.02, 0.01, 150, 45)}


@pytest.mark.parametrize("grid", GRIDS.values(), ids=GRIDS)
@pytest.mark.parametrize("method", METHODS)
def test_maps_and_left_out_estimates_equal_the_plain_formulas(method, grid):
    radar, gauges, places, values, under = scattered(grid)
    used, grid = ~np.isnan(values + under), grid_of(radar)
    with nothing_computes():
        lazy = reproc.adjust(radar.chunk(y=20, x=70), gauges=gauges, method=method)
        left = reproc.cross_validate(radar.chunk(y=20), gauges=gauges, method=method)
    adjusted, rain = lazy.compute(), radar["ACRR"].values[0]
    assert adjusted["gauge_count"].values.tolist() == [used.sum()]
    assert np.array_equal(np.isnan(adjusted["ACRR"][0]), np.isnan(rain))
    pairs = places[used], values[used], under[used]
    for row, column in np.argwhere(~np.isnan(rain))[::23]:
        place = in_km(grid, grid.x[column], grid.y[row])
        wanted = plain_estimate(method, place, rain[row, column], *pairs)
        assert adjusted["ACRR"].values[0, row, column] == pytest.approx(wanted, abs=2e-5)
    estimates = left["ACRR"].values[0]
    for n in np.flatnonzero(~np.isnan(under)):
        others = used & (np.arange(used.size) != n)
        rest = places[others], values[others], under[others]
        wanted = plain_estimate(method, places[n], under[n], *rest)
        assert estimates[n] == pytest.approx(wanted, abs=2e-5)


def four_gauges(radar, values, **options):
    return gauges_on(radar, [0, 0, 9, 9], [0, 9, 0, 9], values, **options)


def test_gauges_that_come_and_go_and_too_few_of_them():
    radar, nan = sums(np.ones((4, 10, 10))), np.nan
    gauges = four_gauges(radar, [[2] * 4, [3, 3, 3, nan], [9, 9, nan, nan]])
    result = reproc.adjust(radar, gauges=gauges, method="mean_field")
    assert result["gauge_count"].values.tolist() == [4, 3, 0, 0]
    assert result["ACRR"].values[:, 5, 5].tolist() == [2, 3, 1, 1]


@pytest.mark.parametrize("method", METHODS)
def test_gauges_may_share_a_position(method):
    radar = sums(np.ones((1, 10, 10)))
    twins = gauges_on(radar, [2, 2, 9, 0], [2, 2, 9, 9], [[1, 3, 2, 2]])
    alike = twins.assign(ACRR=twins["ACRR"] * 0 + 2)
    one, other = (reproc.adjust(radar, gauges=own, method=method) for own in (twins, alike))
    xr.testing.assert_allclose(one, other)


def test_a_stuck_and_a_wild_gauge_are_screened():
    radar = sums(np.full((2, 10, 10), [[[12.0]], [[1.0]]]))
    gauges = four_gauges(radar, [[12, 12, 12, 0], [1, 1, 1, 36]])
    screened = reproc.adjust(radar, gauges=gauges)
    assert screened["gauge_count"].values.tolist() == [3, 3]
    np.testing.assert_array_equal(screened["ACRR"], radar["ACRR"])
    assert reproc.adjust(radar, gauges=gauges, screen=False)["gauge_count"].values.tolist() == [
        4,
        4,
    ]


def test_dry_pixels_can_stay_dry():
    radar = sums(np.tril(np.ones((1, 10, 10))))
    options = {"gauges": four_gauges(radar, [[2, 1, 2, 2]]), "method": "additive"}
    assert reproc.adjust(radar, **options)["ACRR"].values[0, [0, 9], [5, 5]].tolist() == [1, 2]
    kept = reproc.adjust(radar, **options, keep_dry=True)
    assert kept["ACRR"].values[0, [0, 9], [5, 5]].tolist() == [0, 2]


def test_the_default_follows_the_length_of_the_sums():
    for seconds, method in (3600, "scaled"), (86400, "kriged"):
        radar = frames(np.ones((1, 10, 10)), "ACRR", "2024-06-02", seconds)
        gauges = four_gauges(radar, [[2, 3, 1, 4]], first="2024-06-02", seconds=seconds)
        named = reproc.adjust(radar, gauges=gauges, method=method)
        xr.testing.assert_identical(reproc.adjust(radar, gauges=gauges), named)


def test_shorter_gauge_sums_are_added_up_and_a_missing_one_is_not_zero():
    radar, values = sums(np.ones((2, 10, 10))), np.full((8, 4), 0.5)
    values[5, :2] = np.nan
    gauges = four_gauges(radar, values, first="2024-06-01T00:15", seconds=900)
    result = reproc.adjust(radar, gauges=gauges, method="mean_field")
    assert result["ACRR"].values[:, 4, 4].tolist() == [2, 1]


def test_daily_gauges_are_split_in_proportion_to_the_radar():
    hours = np.zeros(54)
    hours[[2, 8, 20, 40]] = 5, 1, 3, 2
    radar = sums(hours[:, None, None] * np.ones((10, 10))).chunk(time=5)
    gauges = four_gauges(
        radar, [[9] * 4, [8] * 4, [1] * 4], first="2024-06-01T06:00", seconds=86400
    )
    result = reproc.adjust(radar, gauges=gauges, method="additive")["ACRR"].values[:, 4, 4]
    # The radar lacks most of the first day.
    np.testing.assert_allclose(result[[2, 8, 20, 40]], [5, 2, 6, 1], rtol=1e-6)
    assert result.sum() == pytest.approx(14)


def test_a_left_out_gauge_has_no_part_in_its_estimate_even_when_split():
    radar = sums(np.random.default_rng(0).gamma(1, 1, (24, 10, 10)))
    days = [
        four_gauges(radar, [[v, 30, 20, 40]], first="2024-06-02", seconds=86400) for v in (9, 0)
    ]
    one, other = (reproc.cross_validate(radar, gauges=own)["ACRR"].values for own in days)
    np.testing.assert_array_equal(one[:, 0], other[:, 0])
    assert not np.allclose(one[:, 1], other[:, 1])


def test_what_does_not_fit_is_refused_or_reported():
    radar = sums(np.ones((3, 10, 10)))
    with pytest.raises(reproc.InputError, match=r"do not match.*`start_hour: 00:50`"):
        reproc.adjust(radar, gauges=four_gauges(radar, np.ones((3, 4)), first="2024-06-01T00:50"))
    with pytest.raises(reproc.InputError, match="through accumulate"):
        reproc.adjust(frames(np.ones((1, 10, 10))), gauges=four_gauges(radar, np.ones((1, 4))))
    with pytest.warns(reproc.ReprocWarning, match=r"Off the grid.*2 stations: g0, g1.*longitude"):
        result = reproc.adjust(radar, gauges=gauges_at([55, 56], [10, 11], np.ones((3, 2))))
    assert result["gauge_count"].values.tolist() == [0, 0, 0]


@pytest.fixture(scope="module", params=["dwd", "openmrg"])
def real(request, samples, tmp_path_factory):
    folder, cache = samples / f"gauges-{request.param}", tmp_path_factory.mktemp("cache")
    reproc.index(folder / "odim", cache=cache)
    start = "00:50" if request.param == "dwd" else 0
    radar = reproc.accumulate(reproc.open_stack(cache), start_hour=start).compute()
    expected = pd.read_csv(folder / "expected_left_out.csv", parse_dates=["end"])
    return radar, reproc.open_stations(folder / "gauges.csv"), expected


@pytest.mark.parametrize("method", METHODS)
def test_the_reference_tables(real, method):
    radar, gauges, expected = real
    left = reproc.cross_validate(radar, gauges=gauges, method=method, screen=False).compute()
    rows = {"time": xr.DataArray(expected["end"]), "station": xr.DataArray(expected["station"])}
    np.testing.assert_allclose(left["radar"].sel(rows), expected["radar"], atol=1e-3)
    np.testing.assert_allclose(left["ACRR"].sel(rows), expected[method], atol=1e-3)
    assert reproc.verify(left, reference=gauges)["n"] == expected[method].count()


@pytest.mark.parametrize("method", METHODS)
def test_a_map_without_a_gauge_has_its_left_out_estimate(real, method):
    """The gauge is moved to its pixel's centre, so that the pixel's size explains nothing."""
    radar, gauges, _ = real
    time, n = np.unravel_index(np.nanargmax(gauges["ACRR"].values), gauges["ACRR"].shape)
    radar, grid = radar.sel(time=gauges["time"][[time]]), grid_of(radar)
    x, y = grid.from_lonlat(gauges["longitude"].values, gauges["latitude"].values)
    adjusted = reproc.adjust(radar, gauges=gauges.drop_isel(station=n), method=method)
    pixel = adjusted["ACRR"].sel(x=x[n], y=y[n], method="nearest").compute()
    x[n], y[n] = pixel["x"], pixel["y"]
    lon, lat = grid.to_lonlat(x, y)
    moved = gauges.assign_coords(longitude=("station", lon), latitude=("station", lat))
    left = reproc.cross_validate(radar, gauges=moved, method=method)["ACRR"].values[0, n]
    assert left == pytest.approx(pixel.item(), rel=1e-5)
