import pickle

import numpy as np
import pyproj
import pytest
import xarray as xr

from reproc.conventions.cartesian import grid_of
from reproc.conventions.timeline import periods_of
from reproc.errors import InputError, ReprocWarning
from reproc.formats.datasets.opening import open_dataset
from reproc.formats.netcdf.writing import write_netcdf
from tests.support.datasets import frames, nothing_computes

VALUES = np.arange(24, dtype=np.float32).reshape(2, 3, 4)
HOURS = {"units": "hours since 2024-06-01 00:00:00"}
LAEA = {
    "grid_mapping_name": "lambert_azimuthal_equal_area",
    "longitude_of_projection_origin": 10.0,
    "latitude_of_projection_origin": 52.0,
    "false_easting": 4321.0,
    "false_northing": 3210.0,
}


def foreign(**attrs):
    """Two hourly sums stamped with their middle, south up, on axes in km."""
    attrs = {"units": "kg m-2", "standard_name": "precipitation_amount", **attrs}
    return xr.Dataset(
        {
            "rr": (("t", "yc", "xc"), VALUES.copy(), {"grid_mapping": "laea", **attrs}),
            "t_bnds": (("t", "nv"), [[0.0, 1.0], [1.0, 2.0]]),
            "laea": ((), np.int32(0), LAEA),
        },
        {
            "t": ("t", [0.5, 1.5], {**HOURS, "bounds": "t_bnds"}),
            "yc": ("yc", [3210.0, 3212.0, 3214.0], {"units": "km", "axis": "Y"}),
            "xc": ("xc", [4321.0, 4323.0, 4325.0, 4327.0], {"units": "km", "axis": "X"}),
        },
    )


@pytest.fixture
def opened(tmp_path):
    def save_and_open(data, quantity=None):
        data.to_netcdf(tmp_path / "data.nc")
        return open_dataset(tmp_path / "data.nc", quantity=quantity).compute()

    return save_and_open


def clock(times):
    return [str(time)[11:16] for time in times.values]


def place(data, row, column):
    grid = grid_of(data)
    return grid.to_lonlat(grid.x[column], grid.y[row])


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4", 2, 3])
def test_every_format_gives_our_form_lazily(tmp_path, form):
    path = tmp_path / "reference [v2]"
    if form in (2, 3):
        foreign().to_zarr(path, zarr_format=form, consolidated=form == 2)
    else:
        foreign().to_netcdf(path, format=form, engine="netcdf4")
    with nothing_computes():
        data = open_dataset(path)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(data))["ACRR"], VALUES[:, ::-1])
    assert data["ACRR"].dims == ("time", "y", "x")
    assert (clock(data.start_time), clock(data.time)) == (["00:00", "01:00"], ["01:00", "02:00"])
    assert grid_of(data).dx == 2000
    np.testing.assert_allclose(place(data, -1, 0), (10, 52))


@pytest.mark.parametrize(
    ("units", "name", "factor"),
    [
        ("mm", "ACRR", 1),
        ("m", "ACRR", 1000),
        ("kg/m^2", "ACRR", 1),
        ("mm/hr", "RATE", 1),
        ("mm day-1", "RATE", 1 / 24),
        ("kg m**-2 s**-1", "RATE", 3600),
        ("m s-1", "RATE", 3.6e6),
    ],
)
def test_units_are_converted(opened, units, name, factor):
    data = opened(foreign(units=units))
    np.testing.assert_allclose(data[name], VALUES[:, ::-1] * factor, rtol=1e-6)
    assert clock(data.time)[0] == ("01:00" if name == "ACRR" else "00:30")


def test_a_mean_rate_becomes_a_sum(opened):
    data = opened(foreign(units="mm day-1", cell_methods="time: mean"))
    np.testing.assert_allclose(data["ACRR"], VALUES[:, ::-1] / 24, rtol=1e-6)
    assert periods_of(data).tolist() == [3600, 3600]


def test_flags_for_missing_data_are_nodata(opened):
    source = foreign(valid_max=100.0)
    source["rr"][0, -1] = [-999, 9.96921e36, 101, -1e-6]
    np.testing.assert_array_equal(opened(source)["ACRR"][0, 0], [np.nan, np.nan, np.nan, 0])


def test_sums_without_bounds_are_taken_to_end_at_their_time(opened):
    source = foreign().drop_vars("t_bnds").assign_coords(t=("t", [2.0, 1.0], HOURS))
    with pytest.warns(ReprocWarning, match="1h up to its time"):
        data = opened(source)
    assert periods_of(data.isel(time=[0])).tolist() == [3600]
    np.testing.assert_array_equal(data["ACRR"], VALUES[::-1, ::-1])


def test_choosing_the_variable(opened):
    source = foreign()
    source["cape"] = source["rr"].copy().drop_attrs(deep=False).assign_attrs(units="J kg-1")
    for quantity in (None, "RR", "acrr", "precipitation_amount"):
        assert list(opened(source, quantity)) == ["ACRR"]
    assert opened(source, "CAPE")["cape"].units == "J kg-1"
    with pytest.raises(InputError, match="Did you mean 'cape'"):
        opened(source, "capes")
    with pytest.raises(InputError, match="is ACRR and not RATE"):
        opened(source, "RATE")
    with pytest.raises(InputError, match=r"rr, snow\. Choose one"):
        opened(source.assign(snow=source["rr"]))


def test_a_global_map_without_time_is_centred_on_greenwich(opened):
    source = xr.Dataset(
        {"height": (("lon", "lat"), VALUES[0].T, {"units": "m"})},
        {"lon": [45.0, 135, 225, 315], "lat": [60.0, 0, -60]},
    )
    data = opened(source)
    assert data.x.values.tolist() == [-135, -45, 45, 135]
    assert data["height"][0].values.tolist() == [2, 3, 0, 1]


def test_a_rotated_pole(opened):
    pole = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": 40.0,
        "grid_north_pole_longitude": -170.0,
    }
    source = foreign().assign(laea=((), 0, pole)).rename(xc="rlon", yc="rlat")
    data = opened(source.assign_coords(rlon=[0.0, 1, 2, 3], rlat=[3.0, 4, 5]))
    to_lonlat = pyproj.Transformer.from_crs(pyproj.CRS.from_cf(pole), 4326, always_xy=True)
    np.testing.assert_allclose(place(data, 0, 3), to_lonlat.transform(3, 5))


def test_a_pattern_joins_files(tmp_path):
    foreign().isel(t=1).to_netcdf(tmp_path / "a.nc")
    foreign().isel(t=0).to_netcdf(tmp_path / "b.nc")
    data = open_dataset(tmp_path / "*.nc")
    np.testing.assert_array_equal(data["ACRR"], VALUES[:, ::-1])
    assert data.cadence.values.tolist() == [3600, 3600]


@pytest.mark.parametrize("quantity", ["ACRR", "DBZH"])
@pytest.mark.parametrize("name", ["own.nc", "own.zarr"])
def test_our_own_outputs_come_back_unchanged(tmp_path, quantity, name):
    own = frames(VALUES, quantity, QIND=VALUES / 24)
    own[quantity][0, 0, :2] = [np.nan, -np.inf if quantity == "DBZH" else 0]
    own["present"][1] = False
    if name == "own.nc":
        write_netcdf(own, tmp_path / name)
    else:
        own.to_zarr(tmp_path / name, consolidated=False)
    xr.testing.assert_equal(open_dataset(tmp_path / name), own)
    xr.testing.assert_equal(open_dataset(tmp_path / name, quantity=quantity.lower()), own)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda d: foreign(units="K"), "no amount or rate"),
        (lambda d: d.drop_vars("laea"), "no grid mapping"),
        (lambda d: d.drop_vars("xc"), "no x coordinate"),
        (lambda d: d.isel(xc=[0, 1, 3]), "not evenly spaced"),
        (lambda d: d.isel(t=[0, 0]), "repeated"),
        (lambda d: d.assign(rr=d["rr"].expand_dims(member=2)), "2 values along member"),
        (lambda d: d.assign_coords(t=d.t.assign_attrs(calendar="360_day")), "standard calendar"),
        (lambda d: d.assign_attrs(reproc_status="unfinished"), "not finished"),
        (lambda d: d.assign_attrs(reproc_format=2), "newer reproc"),
        (lambda d: d.assign(lon=(("yc", "xc"), VALUES[0]), lat=(("yc", "xc"), VALUES[0])), "apart"),
    ],
)
def test_what_cannot_be_trusted_is_refused_by_name(opened, spoil, cause):
    with pytest.raises(InputError, match=rf"data\.nc: .*{cause}"):
        opened(spoil(foreign()))


def test_what_is_no_dataset_is_refused(tmp_path):
    foreign().to_netcdf(tmp_path / "whole.nc")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "whole.nc").read_bytes()[:900])
    (tmp_path / "empty.nc").touch()
    causes = {"cut.nc": "cannot be read", "empty.nc": "no NetCDF", "x": "no such", "": "folder"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            open_dataset(tmp_path / name)


def test_a_long_series_of_a_small_grid_comes_in_chunks_of_days_not_years(tmp_path):
    write_netcdf(frames(np.zeros((2000, 32, 32)), "RATE"), tmp_path / "a.nc")
    frames_per_chunk, *tile = open_dataset(tmp_path / "a.nc")["RATE"].data.chunksize
    assert (100 < frames_per_chunk <= 288, tile) == (True, [32, 32])
