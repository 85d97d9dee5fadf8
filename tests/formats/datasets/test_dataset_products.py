"""Imitations of published products land at the right time and place."""

import sys

import eccodes
import h5py
import netCDF4
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr

import reproc
from reproc import InputError, ReprocWarning
from tests.support.references import HOUR, field, hourly, hours, opened, place, saved, sums
from tests.support.s3 import bucket, s3_server  # noqa: F401

pytestmark = pytest.mark.filterwarnings("error::reproc.ReprocWarning")

TP = {"units": "m", "long_name": "Total precipitation"}
RAIN = np.random.default_rng(0).integers(0, 300, (48, 3, 4)) / 100
RAIN[np.random.default_rng(1).random(RAIN.shape) < 0.5] = 0
DAY_TOTALS = RAIN.reshape(2, 24, 3, 4).cumsum(1).reshape(RAIN.shape)


def new_cds(metres, times, step_type="accum"):
    data = field("tp", metres, times, **TP, standard_name="unknown", GRIB_stepType=step_type)
    data = data.astype("f4").rename(time="valid_time", lat="latitude", lon="longitude")
    return data.assign_coords(number=0, expver=("valid_time", ["0001"] * len(times)))


def old_cds(data, path):
    """NetCDF-3, packed into 16 bits between the least and the greatest value."""
    top = float(data["tp"].max())
    gain = top / 65533
    packing = {"scale_factor": gain, "add_offset": top / 2 - gain / 2 + 1e-17}
    encoding = {"tp": {"dtype": "i2", "_FillValue": -32767, **packing}}
    encoding["time"] = {"units": "hours since 1900-01-01 00:00:00.0", "calendar": "gregorian"}
    return saved(data, path, format="NETCDF3_64BIT", encoding=encoding)


def test_packed_era5_is_dry_where_it_does_not_rain(tmp_path):
    path = old_cds(field("tp", RAIN / 1000, hours(48), **TP), tmp_path / "era5.nc")
    with pytest.warns(ReprocWarning, match="1h up to its time; `label`"):
        data = opened(path)
    np.testing.assert_array_equal(data["ACRR"] > 0, RAIN > 0)
    np.testing.assert_allclose(data["ACRR"], RAIN, atol=3e-5)
    assert sums(data)[0][:2] == ("06-01 00:00", "06-01 01:00")


def test_era5_and_its_preliminary_release_are_one_series(tmp_path):
    both = field("tp", RAIN / 1000, hours(48), **TP).expand_dims(expver=[1, 5], axis=1).copy(True)
    both["tp"][30:, 0] = both["tp"][:30, 1] = np.nan
    data = opened(old_cds(both, tmp_path / "era5.nc"), label="end")
    np.testing.assert_allclose(data["ACRR"], RAIN, atol=3e-5)


def test_era5_at_every_third_hour_does_not_pass_for_sums_of_three(tmp_path):
    path = saved(new_cds(RAIN[2::3] / 1000, hours(48)[2::3]), tmp_path / "era5.nc")
    with pytest.raises(InputError, match="`sum_over`"):
        opened(path)
    assert sums(opened(path, sum_over="1h", label="end"))[0][:2] == ("06-01 02:00", "06-01 03:00")


@pytest.mark.parametrize("running_total", [True, "1d", "00:00"])
def test_era5_land_in_files_that_begin_at_midnight(tmp_path, running_total):
    totals, times = np.r_[RAIN[:1] + 9, DAY_TOTALS] / 1000, hours(49, "2024-06-01")
    old_cds(field("tp", totals[:24], times[:24], **TP), tmp_path / "1.nc")
    saved(new_cds(totals[24:], times[24:]), tmp_path / "2.nc")
    with pytest.raises(InputError, match="`running_total: true`"):
        opened(tmp_path / "*.nc")
    data = opened(tmp_path / "*.nc", running_total=running_total)
    np.testing.assert_array_equal(data["time"], hours(48))
    np.testing.assert_allclose(data["ACRR"], RAIN, atol=1e-3)
    np.testing.assert_array_equal(data["ACRR"] > 0, RAIN > 0)


def test_era5_land_restarts_where_its_values_do_not_show_it(tmp_path):
    totals = np.r_[[0] * 23, 1, [3] * 24] / 1000
    path = saved(new_cds(totals, hours(48)), tmp_path / "land.nc")
    assert opened(path, running_total="1d")["ACRR"].values[22:26, 0, 0].tolist() == [0, 1, 3, 0]


def test_monthly_means_of_era5_are_metres_a_day(tmp_path):
    months = pd.date_range("2024-01-01 06:00", periods=2, freq="MS")
    expected = [("01-01 00:00", "02-01 00:00", 62), ("02-01 00:00", "03-01 00:00", 58)]
    new = saved(new_cds([0.002] * 2, months, "avgad"), tmp_path / "new.nc")
    assert sums(opened(new, label="start")) == expected
    old = saved(field("tp", [0.002] * 2, months, **TP), tmp_path / "old.nc")
    with pytest.raises(InputError, match="`units: m/day`"):
        opened(old)
    assert sums(opened(old, units="m/day", label="start")) == expected


def write_imerg(path, start, rate, scales):
    seconds = int((start - pd.Timestamp("1980-01-06")).total_seconds())
    clock = {"units": "seconds since 1980-01-06 00:00:00 UTC"}
    values = np.full((1, 4, 3), rate, "f4") * [0, 0, 1]  # it rains in the north
    values[0, 3, 0] = -9999.9
    arrays = {
        "time": ([seconds], "time", {**clock, "calendar": "julian", "bounds": "time_bnds"}),
        "lon": (np.float32([9.95, 10.05, 10.15, 10.25]), "lon", {"units": "degrees_east"}),
        "lat": (np.float32([49.95, 50.05, 50.15]), "lat", {"units": "degrees_north"}),
        "time_bnds": ([[seconds, seconds + 1800]], "time,nv", clock),
        "precipitation": (values, "time,lon,lat", {"units": "mm/hr"}),
        "randomError": (values, "time,lon,lat", {"units": "mm/hr"}),
        "Intermediate/IRprecipitation": (values, "time,lon,lat", {"units": "mm/hr"}),
    }
    with h5py.File(path, "w") as file:
        grid = file.create_group("Grid")
        for name, (array, dims, attrs) in arrays.items():
            grid[name] = array
            grid[name].attrs.update({k: np.bytes_(v) for k, v in attrs.items()})
            grid[name].attrs["DimensionNames"] = np.bytes_(dims)
        if scales:
            grid["nv"] = [0, 1]
            for name in ("time", "lon", "lat", "nv"):
                grid[name].make_scale(name)
            for name, (_, dims, _) in list(arrays.items())[3:]:
                for axis, dim in zip(grid[name].dims, dims.split(","), strict=True):
                    axis.attach_scale(grid[dim])


@pytest.mark.parametrize("scales", [True, False])
def test_imerg(tmp_path, scales):
    for n, start in enumerate(pd.date_range("2024-06-01", periods=4, freq="30min")):
        write_imerg(tmp_path / f"{n}.HDF5", start, 10 * (n == 2), scales)
    data = opened(tmp_path / "*.HDF5")
    expected = [("06-01 00:00", "06-01 01:00", 0), ("06-01 01:00", "06-01 02:00", 5)]
    assert sums(reproc.accumulate(data).compute(scheduler="sync")) == expected
    np.testing.assert_allclose(place(data, 0, 0), (9.95, 50.15), atol=1e-5)
    assert np.isnan(data["ACRR"][0, 2, 3])
    rate = opened(tmp_path / "2.HDF5", group="/Grid", quantity="RATE")
    assert (rate["RATE"][0, 0, 0], rate["time"][0]) == (10, np.datetime64("2024-06-01T01:30"))
    with pytest.raises(InputError, match="Did you mean 'Grid'"):
        opened(tmp_path / "2.HDF5", group="grids")


def test_a_daily_rate_belongs_to_the_day_of_its_date(tmp_path):
    days = pd.date_range("2024-01-01", "2024-02-29")
    data = field("precip", 50 * (days == "2024-02-01"), days, units="mm/day")
    with pytest.warns(ReprocWarning, match="1d from its time; `label`"):
        unknown = opened(saved(data, tmp_path / "a.nc"))
    data["precip"].attrs["standard_name"] = "convective precipitation rate"
    chirps = opened(saved(data.assign_attrs(title="CHIRPS Version 2.0"), tmp_path / "b.nc"))
    xr.testing.assert_equal(chirps, unknown)
    monthly = reproc.accumulate(chirps, window="month").compute(scheduler="sync")
    assert sums(monthly) == [("01-01 00:00", "02-01 00:00", 0), ("02-01 00:00", "03-01 00:00", 50)]


@pytest.mark.parametrize(
    ("times", "units", "keys"),
    [
        (pd.to_datetime(["2024-01-01", "2024-02-01"]), "mm/month", {"label": "start"}),
        (pd.to_datetime(["2024-01-16", "2024-02-15"]), "mm", {"label": "middle"}),
        (pd.to_datetime(["2024-01-31", "2024-02-29"]), "mm", {"label": "end"}),
        (pd.to_datetime(["2024-02-01", "2024-03-01"]), "mm", {"label": "end", "sum_over": "month"}),
        (("time", [768.5, 769.5], {"units": "months since 1960-01-01"}), "mm", {"label": "middle"}),
        (("time", [20240101.0, 20240201], {"units": "day as %Y%m%d.%f"}), "mm", {"label": "start"}),
    ],
)
def test_monthly_totals(tmp_path, times, units, keys):
    data = opened(saved(field("precip", [70, 40], times, units=units), tmp_path / "a.nc"), **keys)
    assert sums(data) == [("01-01 00:00", "02-01 00:00", 70), ("02-01 00:00", "03-01 00:00", 40)]
    assert data["cadence"].values.tolist() == [31 * 86400, 29 * 86400]


def test_cosmo_in_one_file_for_each_step(tmp_path):
    pole = {"grid_north_pole_latitude": 40.0, "grid_north_pole_longitude": -170.0}
    pole["grid_mapping_name"] = "rotated_latitude_longitude"
    times = hours(4, "2024-06-01")
    attrs = {"units": "kg m-2", "grid_mapping": "rotated_pole", "cell_methods": "time: sum"}
    run = field("TOT_PREC", [0, 1, 3, 3.5], times, times[[0] * 4], **attrs)
    run = run.rename(lon="rlon", lat="rlat").assign(rotated_pole=((), "", pole))
    run = run.assign_coords(rlon=[0, 0.1, 0.2, 0.3], rlat=[0, -0.1, -0.2])
    for step in range(4):
        saved(run.isel(time=[step]), tmp_path / f"lfff{step}.nc")
    data = opened(tmp_path / "lfff*.nc")
    assert [one[1:] for one in sums(data)] == [
        ("06-01 01:00", 1),
        ("06-01 02:00", 2),
        ("06-01 03:00", 0.5),
    ]
    np.testing.assert_allclose(place(data, 0, 0), (10, 50))  # 90° from the pole


def cordex(calendar, first, count, freq):
    edges = xr.date_range(first, periods=count + 1, freq=freq, calendar=calendar, use_cftime=True)
    starts, ends = edges.values[:-1], edges.values[1:]
    attrs = {"units": "kg m-2 s-1", "standard_name": "precipitation_flux"}
    flux = np.arange(1, count + 1) / 86400
    middles = starts + (ends - starts) / 2
    return field("pr", flux, middles, starts, ends, **attrs, cell_methods="time: mean")


def test_cordex_keeps_its_dates_and_has_no_leap_day(tmp_path):
    data = opened(saved(cordex("noleap", "2024-02-27", 3, "D"), tmp_path / "pr.nc"))
    assert sums(data) == [
        ("02-27 00:00", "02-28 00:00", 1),
        ("02-28 00:00", "02-29 00:00", 2),
        ("03-01 00:00", "03-02 00:00", 3),
    ]


@pytest.mark.parametrize(("calendar", "days"), [("noleap", (31, 28)), ("360_day", (30, 30))])
def test_a_models_month_has_the_rain_of_its_own_days(tmp_path, calendar, days):
    data = opened(saved(cordex(calendar, "2024-01-01", 2, "MS"), tmp_path / "pr.nc"))
    assert sums(data) == [
        ("01-01 00:00", "02-01 00:00", days[0]),
        ("02-01 00:00", "03-01 00:00", 2 * days[1]),
    ]


@pytest.mark.parametrize("positions", [True, False])
@pytest.mark.parametrize(
    ("number", "projection"),
    [
        (1, "+proj=lcc +lat_1=30 +lat_2=60 +lat_0=45 +lon_0=5"),
        (2, "+proj=stere +lat_0=90 +lat_ts=30 +lon_0=5"),
        (3, "+proj=merc +lat_ts=30 +lon_0=5"),
    ],
)
def test_wrf(tmp_path, number, projection, positions):
    to_map = pyproj.Proj(f"{projection} +R=6370000")
    x, y = to_map(12, 48)
    x, y = np.meshgrid(x + (np.arange(4) - 1.5) * 3000, y + (np.arange(3) - 1) * 3000)
    lon, lat = to_map(x, y, inverse=True)
    maps = {"RAINNC": [0, 60, 30], "I_RAINNC": [0, 0, 1], "RAINC": [0, 1, 3], "SNOWNC": [0, 1, 1]}
    with netCDF4.Dataset(tmp_path / "wrfout_d02", "w") as file:
        dims = {"Time": None, "south_north": 3, "west_east": 4}
        for dim, size in {**dims, "DateStrLen": 19}.items():
            file.createDimension(dim, size)
        texts = [list(f"2024-06-01_0{hour}:00:00") for hour in range(3)]
        file.createVariable("Times", "S1", ("Time", "DateStrLen"))[:] = np.array(texts, "S1")
        for name, values in maps.items():
            variable = file.createVariable(name, "i4" if name[0] == "I" else "f4", tuple(dims))
            variable[:] = np.reshape(values, (3, 1, 1)) * np.ones((3, 4)) * [[0], [0], [1]]
            variable.units = "" if name[0] == "I" else "mm"
        for name, values in {"XLONG": lon, "XLAT": lat}.items() if positions else ():
            file.createVariable(name, "f4", tuple(dims))[:] = [values] * 3
        floats = {"TRUELAT1": 30, "TRUELAT2": 60, "MOAD_CEN_LAT": 45, "STAND_LON": 5, "DX": 3000}
        floats |= {"DY": 3000, "CEN_LON": 12, "CEN_LAT": 48, "BUCKET_MM": 100}
        file.setncatts({key: np.float32(value) for key, value in floats.items()})
        file.setncatts({"MAP_PROJ": number, "SIMULATION_START_DATE": "2024-06-01_00:00:00"})
    data = opened(tmp_path / "wrfout_d02")
    assert sums(data) == [("06-01 00:00", "06-01 01:00", 61), ("06-01 01:00", "06-01 02:00", 72)]
    np.testing.assert_allclose(place(data, 0, 0), (lon[-1, 0], lat[-1, 0]), atol=1e-5)
    assert opened(tmp_path / "wrfout_d02", quantity="RAINC")["ACRR"][1, 0, 0] == 2


SMALL = {"Ni": 4, "Nj": 3, "iDirectionIncrementInDegrees": 1, "jDirectionIncrementInDegrees": 1}
SMALL |= {"longitudeOfFirstGridPointInDegrees": 358, "longitudeOfLastGridPointInDegrees": 1}
SMALL |= {"latitudeOfFirstGridPointInDegrees": 2, "latitudeOfLastGridPointInDegrees": 0}


def write_grib(path, ranges, values, sample="regular_ll_sfc_grib2", grid=SMALL, **keys):
    """Gives the longitudes and latitudes that ecCodes finds for the values."""
    with open(path, "ab") as file:
        for step_range, frame in zip(ranges, values, strict=True):
            handle = eccodes.codes_grib_new_from_samples(sample)
            own = {**grid, "dataDate": 20240601, "dataTime": 0, "stepType": "accum"}
            own |= {"paramId": 228228, "stepRange": step_range, "bitsPerValue": 24, **keys}
            for key, value in own.items():
                eccodes.codes_set(handle, key, value)
            eccodes.codes_set_values(handle, np.ravel(frame + np.zeros((3, 4))))
            positions = [eccodes.codes_get_array(handle, k) for k in ("longitudes", "latitudes")]
            eccodes.codes_write(handle, file)
            eccodes.codes_release(handle)
    return positions


def test_grib_totals_that_restart_within_a_forecast(tmp_path):
    write_grib(tmp_path / "a", ["0-3", "0-6", "6-9", "0-9", "6-12"], [1, 3, 4, 7, 9])
    data = opened(tmp_path / "a")
    assert [one[2] for one in sums(data)] == [1, 2, 4, 5]
    assert sums(data)[2][:2] == ("06-01 06:00", "06-01 09:00")
    np.testing.assert_allclose(place(data, 0, 0), (-2, 2))


def test_grib_in_one_file_for_each_quarter_of_an_hour(tmp_path):
    for minutes, total in ((0, 0), (15, 1), (30, 3)):
        write_grib(tmp_path / f"{minutes}", [f"0m-{minutes}m"], [total])
    expected = [("06-01 00:00", "06-01 00:15", 1), ("06-01 00:15", "06-01 00:30", 2)]
    assert sums(opened(tmp_path / "*")) == expected


def test_grib_with_missing_values_and_with_members(tmp_path):
    write_grib(tmp_path / "a", ["0-1"], [np.array([9999, 1, 2, 3])], bitmapPresent=1)
    np.testing.assert_array_equal(opened(tmp_path / "a")["ACRR"][0, 0], [np.nan, 1, 2, 3])
    for member in (1, 2):
        write_grib(tmp_path / "b", ["0-1"], [1], productDefinitionTemplateNumber=11, number=member)
    with pytest.raises(InputError, match="several levels, members"):
        opened(tmp_path / "b")
    (tmp_path / "c").write_bytes((tmp_path / "a").read_bytes()[:-9])
    with pytest.raises(InputError, match="cut off"):
        opened(tmp_path / "c")


def test_era5_land_as_grib_is_noticed_although_it_states_hours(tmp_path):
    ranges = [f"{hour}-{hour + 1}" for hour in range(24)]
    for day, totals in enumerate(DAY_TOTALS.reshape(2, 24, 3, 4) / 1000):
        keys = {"paramId": 228, "dataDate": 20240601 + day}
        write_grib(tmp_path / "a", ranges, totals, "regular_ll_sfc_grib1", **keys)
    np.testing.assert_allclose(opened(tmp_path / "a", running_total=True)["ACRR"], RAIN, atol=1e-4)
    with pytest.warns(ReprocWarning, match="`running_total`"):
        np.testing.assert_allclose(opened(tmp_path / "a")["ACRR"], RAIN, atol=1e-4)


POLE = {"latitudeOfSouthernPoleInDegrees": -40, "longitudeOfSouthernPoleInDegrees": 10}
CONE = {"gridType": "lambert", "Nx": 4, "Ny": 3, "DxInMetres": 2500, "DyInMetres": 2500}
CONE |= {"LoVInDegrees": 15, "LaDInDegrees": 63, "Latin1InDegrees": 63, "Latin2InDegrees": 63}
CONE |= {"latitudeOfFirstGridPointInDegrees": 52, "longitudeOfFirstGridPointInDegrees": 2}


@pytest.mark.parametrize(
    ("sample", "grid"),
    [
        ("rotated_ll_sfc_grib2", SMALL | POLE),
        ("regular_ll_sfc_grib2", CONE | {"jScansPositively": 1}),
    ],
)
def test_grib_pixels_lie_where_eccodes_has_them(tmp_path, sample, grid):
    lon, lat = write_grib(tmp_path / "a", ["0-1"], [np.arange(12).reshape(3, 4)], sample, grid)
    data = opened(tmp_path / "a")
    for (row, column), value in np.ndenumerate(data["ACRR"].values[0].round().astype(int)):
        np.testing.assert_allclose(place(data, row, column), (lon[value], lat[value]), atol=1e-4)


def test_a_real_forecast_gives_hourly_sums_that_add_up(samples):
    (path,) = (samples / "grib").glob("*.grib")
    with path.open("rb") as file:
        handles = list(iter(lambda: eccodes.codes_grib_new_from_file(file), None))
    last = eccodes.codes_get_values(handles[-1]).reshape(58, 80)
    for handle in handles:
        eccodes.codes_release(handle)
    data = opened(path)
    np.testing.assert_array_equal(data["time"], hours(24, "2018-05-01 01:00"))
    np.testing.assert_array_equal(data["start_time"], data["time"] - HOUR)
    assert data["ACRR"].min(skipna=False) == 0
    total = data["ACRR"].values.sum(0, dtype=float)
    np.testing.assert_allclose(total, last, rtol=0, atol=0.034)  # by which its steps go down
    assert (total.mean(), total.max()) == pytest.approx((1.2741, 14.876), abs=1e-3)
    np.testing.assert_allclose(place(data, 0, 0), (-5.842, 51.896))


def write_tiff(path, values, crs="EPSG:3035", descriptions=(), **options):
    values = np.reshape(values, (-1, 1, 1)) * np.ones((3, 4), np.asarray(values).dtype)
    at = rasterio.Affine(1000, 0, 4320500, 0, -1000, 3210500)
    at = rasterio.Affine(0.05, 0, 10, 0, -0.05, 50) if crs == "EPSG:4326" else at
    shape = {"count": len(values), "height": 3, "width": 4, "dtype": values.dtype}
    with rasterio.open(path, "w", "GTiff", crs=crs, transform=at, **shape, **options) as file:
        file.write(values)
        if descriptions:
            file.descriptions = descriptions
            file.scales, file.units = [0.1] * len(values), ["mm"] * len(values)
    return path


def test_geotiffs_with_the_date_in_their_names(tmp_path):
    for day, value in ((1, 2), (2, -9999)):
        write_tiff(tmp_path / f"chirps-v2.0.2024.06.0{day}.tif", np.float32(value), "EPSG:4326")
    with pytest.raises(InputError, match="`units`"):
        opened(tmp_path / "*.tif")
    data = opened(tmp_path / "*.tif", units="mm")
    assert sums(data)[0] == ("06-01 00:00", "06-02 00:00", 2)
    assert data["ACRR"][1].isnull().all()
    np.testing.assert_allclose(place(data, 0, 0), (10.025, 49.975))


def test_a_geotiff_with_a_band_for_each_time(tmp_path):
    times = ["2024-06-01T01:00", "2024-06-01T02:00"]
    path = write_tiff(tmp_path / "a.tif", np.uint16([15, 65535]), None, times, nodata=65535)
    with pytest.raises(InputError, match="`crs`"):
        opened(path)
    data = opened(path, crs=3035, label="end")
    np.testing.assert_array_equal(data["ACRR"][:, 0, 0], [1.5, np.nan])
    assert sums(data)[0][:2] == ("06-01 00:00", "06-01 01:00")
    np.testing.assert_allclose(place(data, 0, 0), (10, 52))


def test_a_geotiff_without_a_date_is_a_plain_map(tmp_path):
    data = opened(write_tiff(tmp_path / "terrain.tif", np.int16(250)))
    assert (data["band_1"].dims, data["band_1"][0, 0]) == (("y", "x"), 250)


@pytest.mark.parametrize(("module", "extra"), [("eccodes", "grib"), ("rasterio", "geotiff")])
def test_a_missing_library_gives_the_command_that_installs_it(tmp_path, monkeypatch, module, extra):
    write_grib(tmp_path / "grib", ["0-1"], [1])
    write_tiff(tmp_path / "geotiff", np.int16(1))
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf'pip install ".\[{extra}\]"'):
        opened(tmp_path / extra)


def test_every_format_in_object_storage(tmp_path, s3_server, bucket):  # noqa: F811
    hourly([2]).to_zarr(tmp_path / "a.zarr", consolidated=False)
    saved(hourly([2]), tmp_path / "a.nc")
    write_grib(tmp_path / "a.grib", ["0-1"], [2])
    write_tiff(tmp_path / "a_2024060101.tif", np.float32(2))
    s3_server.put(f"{tmp_path}/", f"{bucket}/in/", recursive=True)
    for suffix in ("zarr", "nc", "grib", "tif"):
        data = opened(f"{bucket}/in/*.{suffix}", units="mm", sum_over="1h", label="end")
        assert sums(data) == [("06-01 00:00", "06-01 01:00", 2)]
