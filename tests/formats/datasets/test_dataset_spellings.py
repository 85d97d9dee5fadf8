"""One rain series, however a file spells it, gives the same daily sums or asks for a key."""

import re
import warnings

import netCDF4
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import reproc
from reproc import InputError, ReprocWarning
from tests.support.datasets import nothing_computes
from tests.support.references import HOUR, field, hourly, hours, opened, place, saved, sums

RAIN = np.random.default_rng(2).integers(0, 200, (72, 3, 4)) / 100
RAIN[np.random.default_rng(3).random(RAIN.shape) < 0.4] = 0
RAIN[:, 2, 3] = np.nan
AMOUNTS = {"mm": 1, "kg m-2": 1, "m": 1e-3}
RATES = {"mm/hr": 1, "mm day-1": 24, "kg m-2 s-1": 1 / 3600}
ORDERS = [("time", "lat", "lon"), ("time", "lon", "lat"), ("lat", "lon", "time")]


@st.composite
def spellings(draw):
    """A Dataset, its encoding, and the keys that describe it."""
    pick = lambda *choices: draw(st.sampled_from(choices))  # noqa: E731
    step, label = pick(1, 3, 24), pick("start", "middle", "end")
    calendar, units = pick("standard", "noleap", "julian"), pick(*AMOUNTS, *RATES)
    restart = pick(None, "1d", "2024-06-01") if units in AMOUNTS else None
    values = RAIN.reshape(-1, step, 3, 4).sum(1)
    starts = np.arange(0, 72, step)
    ends = starts + step
    times = starts + step * {"start": 0, "middle": 0.5, "end": 1}[label]
    if restart:
        run = 24 if restart == "1d" else 72
        values = values.reshape(-1, run // step, 3, 4).cumsum(1).reshape(values.shape)
        starts = starts // run * run
    factor = AMOUNTS.get(units) or RATES[units] / step
    attrs = {"units": units, "long_name": "precipitation"}
    attrs |= pick({}, {"cell_methods": f"time: {'sum' if units in AMOUNTS else 'mean'}"})
    data = field("v", values * factor, times, *pick((), (starts, ends)), **attrs)
    data["time"].encoding = {}
    data["time"].attrs |= {"units": "hours since 2024-06-01", "calendar": calendar}
    data = data.isel(lat=slice(None, None, pick(1, -1)), lon=slice(None, None, pick(1, -1)))
    gain = 0.01 * factor
    encoding = pick(
        {"dtype": "f4"},
        {"dtype": "f8", "_FillValue": -999.0},
        {"dtype": "u2", "scale_factor": gain, "_FillValue": 65535},
        {"dtype": "i2", "scale_factor": gain, "add_offset": 32000 * gain, "_FillValue": -32767},
    )
    keys = {"label": label, "sum_over": f"{step}h", "running_total": restart}
    return data.transpose(*pick(*ORDERS), ...), encoding, keys


def daily_sums(path, **keys):
    data = reproc.accumulate(opened(path, **keys), window="1d").compute(scheduler="sync")
    np.testing.assert_array_equal(data["time"], pd.date_range("2024-06-02", periods=3))
    np.testing.assert_allclose(data["ACRR"], RAIN.reshape(3, 24, 3, 4).sum(1), rtol=1e-5)


@pytest.mark.long
@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(spelling=spellings())
def test_every_spelling_gives_the_same_days_or_names_a_key(tmp_path_factory, spelling):
    data, encoding, keys = spelling
    path = saved(data, tmp_path_factory.mktemp("spelling") / "a.nc", encoding={"v": encoding})
    is_bounded = "time_bnds" in data
    with warnings.catch_warnings():
        warnings.simplefilter("error", ReprocWarning)
        if is_bounded:
            daily_sums(path)
            return
        daily_sums(path, **keys)
        with pytest.raises((InputError, ReprocWarning)) as raised:
            opened(path)
    assert re.search("`(label|running_total)", str(raised.value))


def raw_file(path, dtype, code, attrs, form="NETCDF4"):
    """Two frames, of which only the first is written."""
    saved(hourly([0, 0]).drop_vars("rr"), path, format=form, engine="netcdf4")
    with netCDF4.Dataset(path, "a") as file:
        variable = file.createVariable("rr", dtype, ("time", "lat", "lon"))
        variable.set_auto_maskandscale(False)
        variable.setncatts({"units": "mm", "scale_factor": 0.01, **attrs})
        variable[0] = code
    return path


@pytest.mark.parametrize(
    ("dtype", "code", "attrs", "expected"),
    [
        ("u2", 150, {}, 1.5),
        ("i4", 150, {"missing_value": -1}, 1.5),
        ("i2", -32756, {"scale_factor": np.float32(0.01), "add_offset": np.float32(327.66)}, 0.1),
        ("i2", -25000, {"_Unsigned": "true"}, 405.36),
        ("i2", 150, {"_Unsigned": "true", "valid_range": np.int16([0, -6])}, 1.5),
        ("i2", -5, {"_Unsigned": "true", "valid_range": np.int16([0, -6])}, np.nan),
    ],
)
def test_the_cf_rules_for_packed_values(tmp_path, dtype, code, attrs, expected):
    data = opened(raw_file(tmp_path / "a.nc", dtype, code, attrs))
    np.testing.assert_array_equal(data["ACRR"][:, 0, 0], np.float32([expected, np.nan]))


@pytest.mark.parametrize(
    "attrs",
    [
        {"units": "m", "long_name": "Terrain height"},
        {"units": "m", "standard_name": "surface_altitude", "long_name": "height of rain gauges"},
        {"units": "mm", "long_name": "Precipitable water"},
    ],
)
def test_what_only_sounds_like_rain_is_none(attrs):
    assert opened(field("v", [250], hours(1), **attrs))["v"][0, 0, 0] == 250


@pytest.mark.parametrize(
    ("names", "units"), [("lat lon", "degrees"), ("rlat rlon", "degrees_east")]
)
def test_a_rotated_pole_under_other_names(names, units):
    pole = {"grid_north_pole_latitude": 40.0, "grid_north_pole_longitude": -170.0}
    pole["grid_mapping_name"] = "rotated_latitude_longitude"
    data = hourly([1]).assign(pole=((), 0, pole))
    x = ("lon", [0, 1, 2, 3], {"standard_name": "grid_longitude", "units": units})
    data = data.assign_coords(lat=[0, -1, -2], lon=x)
    data = data.rename(dict(zip(("lat", "lon"), names.split(), strict=True)))
    np.testing.assert_allclose(place(opened(data), 2, 0), (10, 48))


def projected(x, y):
    axes = {"x": x + 1000 * np.arange(4), "y": y - 1000 * np.arange(3)}
    data = hourly([1]).rename(lon="x", lat="y")
    return data.assign_coords({key: (key, axis, {"units": "m"}) for key, axis in axes.items()})


def test_the_long_form_of_a_grid_mapping_and_a_datum():
    mappings = {
        name: ((), 0, pyproj.CRS(code).to_cf()) for name, code in (("a", 4326), ("b", 27700))
    }
    data = projected(530e3, 180e3).assign(mappings)
    data["rr"].attrs["grid_mapping"] = "a: lat lon b: x y"
    expected = pyproj.Transformer.from_crs(27700, 4326, always_xy=True).transform(530e3, 180e3)
    np.testing.assert_allclose(place(opened(data), 0, 0), expected, atol=1e-4)


def test_crs_places_a_grid_that_has_only_the_positions_of_its_pixels():
    data = projected(4321e3, 3210e3)
    lon, lat = pyproj.Proj("EPSG:3035")(*np.meshgrid(data.x + 5e5, data.y), inverse=True)
    data = data.drop_vars(["x", "y"]).assign_coords(lon=(("y", "x"), lon), lat=(("y", "x"), lat))
    with pytest.raises(InputError, match="`crs`"):
        opened(data)
    np.testing.assert_allclose(opened(data, crs="EPSG:3035").x[0], 4821e3)


def test_daily_sums_without_bounds_need_their_label():
    data = field("rr", [1, 2], pd.date_range("2024-06-01", periods=2), units="mm")
    with pytest.raises(InputError, match="`label: start`"):
        opened(data)
    assert sums(opened(data, label="start"))[0] == ("06-01 00:00", "06-02 00:00", 1)


def test_keys_that_contradict_the_bounds_are_followed_with_a_warning():
    with pytest.warns(ReprocWarning, match="contradict"):
        assert sums(opened(hourly([1, 2]), label="start"))[0] == ("06-01 01:00", "06-01 02:00", 1)


def test_single_precision_totals_keep_their_steps():
    data = field("rr", [300, 300.1, 300.2, 300.3], hours(4), units="mm").astype("f4")
    assert (
        opened(data, running_total="never")["ACRR"][:, 0, 0].values.tolist()
        == [np.float32(0.1)] * 3
    )


def test_totals_that_restart_each_month():
    data = field("rr", [50, 52, 57, 3], pd.date_range("2024-05-30", periods=4), units="mm")
    assert sums(opened(data, running_total="month")) == [
        ("05-30 00:00", "05-31 00:00", 2),
        ("05-31 00:00", "06-01 00:00", 5),
        ("06-01 00:00", "06-02 00:00", 3),
    ]


def test_a_missing_total_costs_the_two_sums_around_it():
    data = field("rr", [1, 2, 3, 4, 5, 6], hours(6), units="mm").drop_isel(time=2)
    with pytest.warns(ReprocWarning, match="missing before 1 of its times"):
        result = opened(data, running_total="1d")
    assert result["time"].dt.hour.values.tolist() == [1, 2, 5, 6]
    assert (result["ACRR"] == 1).all()


def test_totals_that_restart_at_no_fixed_hour():
    data = field("rr", [1, 2, 4, 1, 3], hours(5), units="mm")
    with pytest.warns(ReprocWarning, match="wherever they fall"):
        assert [one[2] for one in sums(opened(data, running_total=True))] == [1, 1, 2, 1, 2]
    with pytest.raises(InputError, match=r"fall at 2024-06-01T04:00Z.*`running_total`"):
        opened(data, running_total="1d")


def test_mean_rates_since_the_start_of_a_forecast():
    data = field("pr", [2, 3, 2], hours(3), hours(1, "2024-06-01")[[0] * 3], units="mm/h")
    assert [one[2] for one in sums(opened(data))] == [2, 4, 0]


def test_two_members_are_not_subtracted_from_each_other():
    data = field("rr", [1, 2, 3, 5], hours(2)[[0, 0, 1, 1]], units="mm")
    with pytest.raises(InputError, match="repeated"):
        opened(data, running_total="1d")


def test_units_with_a_factor_and_a_period():
    data = opened(field("v", [25], hours(1, "2024-06-01 03:00")), units="0.1 mm/3h", label="end")
    assert sums(data) == [("06-01 00:00", "06-01 03:00", 2.5)]


def test_forecasts_by_start_and_step():
    runs, steps = pd.date_range("2024-06-01", periods=2, freq="3h"), np.arange(1, 4) * HOUR
    totals = field("tp", [1, 2, 4, 1, 1, 6], hours(6), units="kg m**-2")["tp"]
    data = xr.Dataset(
        {"tp": (("time", "step", "lat", "lon"), totals.values.reshape(2, 3, 3, 4), totals.attrs)},
        {"lat": totals.lat, "lon": totals.lon, "step": steps.astype("m8[ns]")},
    )
    data["time"] = "time", runs, {"standard_name": "forecast_reference_time"}
    data = data.assign_coords(valid_time=data["time"] + data["step"])
    assert [one[2] for one in sums(opened(data, running_total=True))] == [1, 1, 2, 1, 0, 5]


@pytest.mark.parametrize(
    ("key", "value"),
    [("label", "begin"), ("sum_over", "3"), ("running_total", "7h"), ("crs", "EPSG:0")],
)
def test_a_wrong_key_is_named(key, value):
    with pytest.raises(InputError, match=f"^{key}: "):
        opened(hourly([1]), **{key: value})


def test_many_files_make_few_tasks_and_a_box_is_read_across_the_cut(tmp_path):
    values = np.arange(12.0).reshape(1, 3, 4)
    world = {"lon": [45.0, 135, 225, 315], "lat": [-60.0, 0, 60]}
    for n, time in enumerate(hours(60)):
        saved(hourly(values + n, time).assign_coords(world), tmp_path / f"{n}.nc", engine="scipy")
    with nothing_computes():
        data = reproc.open_dataset(tmp_path / "*.nc", bbox=[-80, -20, 80, 80])
    assert len(data["ACRR"].data.dask) == 2
    expected = np.array([[11, 8], [7, 4]]) + np.arange(60)[:, None, None]
    np.testing.assert_array_equal(data["ACRR"].compute(scheduler="sync"), expected)


def test_totals_in_tiles_and_stretches_of_time(tmp_path, monkeypatch):
    monkeypatch.setattr("reproc.formats.datasets.blocks._BLOCK_VALUES", 20)
    data = field("rr", RAIN[:12].cumsum(0), hours(12), units="mm").isel(lat=slice(None, None, -1))
    path = saved(data, tmp_path / "a.nc", encoding={"rr": {"chunksizes": (5, 2, 2)}})
    result = reproc.open_dataset(path, running_total="1d")["ACRR"]
    assert result.chunks == ((5, 5, 2), (1, 2), (2, 2))
    np.testing.assert_allclose(result.compute(scheduler="sync"), RAIN[:12], atol=1e-6)
