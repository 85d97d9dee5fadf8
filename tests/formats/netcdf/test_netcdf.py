import numpy as np
import pytest
import xarray as xr
from distributed import Client

import reproc
from reproc.conventions import polar
from reproc.conventions.cartesian import grid_of
from reproc.conventions.timeline import time_coords
from reproc.errors import InputError
from reproc.formats.datasets.opening import open_dataset
from reproc.formats.netcdf import writing
from reproc.formats.netcdf.cf import to_cf
from reproc.geometry.grid import Grid
from tests.support.cdo import cdo
from tests.support.climate import chunked, hourly_with_gaps, showers
from tests.support.datasets import LAEA, frames, nothing_computes


def sums(count=6, shape=(5, 4), grid=None):
    values = showers((count, *shape))
    values[1, 2] = np.nan
    return frames(values, "ACRR", first="2020-02-29T22:00", cadence=3600, grid=grid)


def read(path):
    """Through the NetCDF C library, which is not the one that wrote the file."""
    return xr.load_dataset(path, engine="netcdf4")


def test_to_cf_is_lazy_and_the_same_for_any_stretch():
    data = chunked(sums(), time=2)
    with nothing_computes():
        whole, part = to_cf(data), to_cf(data.isel(time=[3]))
    xr.testing.assert_identical(whole.isel(time=[3]), part)
    xr.testing.assert_identical(to_cf(whole), whole)
    assert whole["ACRR"].attrs["cell_methods"] == "time: sum"
    assert "bounds" not in data["time"].attrs
    assert "cell_methods" not in data["ACRR"].attrs


def test_sums_come_back_with_their_bounds(tmp_path):
    data = sums().assign_attrs(source="PLC:Świdwin", nested={"a": [1]}, unknown=None)
    reproc.write_netcdf(data, tmp_path / "new folder" / "a.nc")
    back = read(tmp_path / "new folder" / "a.nc")
    np.testing.assert_array_equal(back["ACRR"], data["ACRR"])
    bounds = back[back["time"].attrs["bounds"]].values
    assert bounds[2].astype("M8[h]").astype(str).tolist() == ["2020-02-29T23", "2020-03-01T00"]
    assert back["ACRR"].attrs["standard_name"] == "lwe_thickness_of_precipitation_amount"
    assert back["ACRR"].encoding["zlib"]
    assert (back.attrs["source"], back.attrs["reproc_format"]) == ("PLC:Świdwin", 1)
    xr.testing.assert_equal(open_dataset(tmp_path / "new folder" / "a.nc").compute(), data)


def test_snapshots_keep_their_three_states(tmp_path):
    data = frames([[[np.nan, -np.inf, 0]]])
    reproc.write_netcdf(data.isel(time=0), tmp_path / "a.nc")
    back = read(tmp_path / "a.nc")
    np.testing.assert_array_equal(back["DBZH"], data["DBZH"])
    assert back["DBZH"].attrs["cell_methods"] == "time: point"
    assert "time_bnds" not in back


def test_sweeps_become_groups(tmp_path):
    sweeps = [
        xr.Dataset({"DBZH": (polar.DIMS, np.full((1, 4, bins), 7.0))}, time_coords([60]))
        for bins in (3, 5)
    ]
    reproc.write_netcdf(polar.volume(sweeps, {"source": "NOD:x"}), tmp_path / "a.nc")
    with xr.open_datatree(tmp_path / "a.nc", engine="netcdf4") as back:
        xr.testing.assert_equal(back["sweep_1"].to_dataset(), sweeps[1])


@pytest.mark.parametrize("limit", [100, 400, 1000])
def test_slabs_are_bounded_and_each_block_is_computed_once(tmp_path, monkeypatch, limit):
    data, blocks, slabs = sums(20, (6, 4)), [], []
    lazy = data["ACRR"].chunk(time=3, y=2).data
    lazy = lazy.map_blocks(lambda block: blocks.append(1) or block, meta=lazy._meta)
    write = writing._write_slab

    def measured(targets, pieces, region):
        slabs.append(pieces["ACRR"].nbytes)
        write(targets, pieces, region)

    monkeypatch.setattr(writing, "SLAB_BYTES", limit)
    monkeypatch.setattr(writing, "_write_slab", measured)
    reproc.write_netcdf(data.copy(data={"ACRR": lazy}), tmp_path / "a.nc")
    assert max(slabs) <= limit
    assert len(blocks) == lazy.npartitions
    xr.testing.assert_equal(open_dataset(tmp_path / "a.nc").compute(), data)


def test_on_a_cluster(tmp_path, scheduler):
    with Client(scheduler):
        reproc.write_netcdf(sums().chunk(time=2, x=3), tmp_path / "a.nc")
    np.testing.assert_array_equal(read(tmp_path / "a.nc")["ACRR"], sums()["ACRR"])


def test_a_failure_keeps_the_old_file(tmp_path):
    (tmp_path / "a.nc").write_text("old")
    data = sums().chunk()
    broken = data["ACRR"].data.map_blocks(lambda block: 1 / 0, meta=data["ACRR"].data._meta)
    with pytest.raises(ZeroDivisionError):
        reproc.write_netcdf(data.copy(data={"ACRR": broken}), tmp_path / "a.nc")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_wrong_places_are_explained(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="this is a folder"):
        reproc.write_netcdf(sums(), tmp_path)
    with pytest.raises(InputError, match="cannot be written"):
        reproc.write_netcdf(sums(), tmp_path / "file" / "a.nc")


@pytest.mark.parametrize(
    "grid",
    [
        Grid(LAEA, 3e5, -4e5, 2000.0, 2000.0, 4, 5),
        Grid("+proj=stere +lat_0=90 +lon_0=25 +lat_ts=60 +R=6371288", 0, -3e6, 1e3, 1e3, 4, 5),
        Grid("+proj=aeqd +lat_0=51 +lon_0=5 +ellps=WGS84", -9e4, 9e4, 1e3, 1e3, 4, 5),
        Grid("+proj=longlat +ellps=WGS84", 4.0, 52.0, 0.25, 0.25, 4, 5),
    ],
    ids=lambda grid: grid.projdef.split()[0],
)
def test_cdo_finds_the_pixels_and_times_of_a_series(tmp_path, grid):
    data = sums(grid=grid)
    data["ACRR"].values += np.arange(20).reshape(5, 4) * 100
    reproc.write_netcdf(data, tmp_path / "a.nc")
    times = cdo("showtimestamp", tmp_path / "a.nc").split()
    assert times == data["time"].values.astype("M8[s]").astype(str).tolist()
    assert "Bounds = true" in cdo("sinfo", tmp_path / "a.nc")
    lon, lat = grid_of(data).to_lonlat(grid.x[1], grid.y[3])
    point = f"-remapnn,lon={lon}_lat={lat}"
    found = cdo("outputf,%.2f", point, "-selname,ACRR", tmp_path / "a.nc").split()
    np.testing.assert_allclose(np.float32(found), data["ACRR"][:, 3, 1], atol=0.005)


@pytest.mark.parametrize(
    ("by", "count", "times", "bounds"),
    [
        (None, 1, ["2020-07-07T12:00"], ["2019-11-10T00", "2021-03-05T00"]),
        ("year", 3, ["2019-07-02T12:00", "2020-07-02T00:00"], ["2019-01-01T00", "2020-01-01T00"]),
        ("month", 12, ["2020-01-16T12:00", "2020-02-15T12:00"], ["2020-01-01T00", "2021-02-01T00"]),
        ("season", 4, ["2020-01-15T12:00", "2020-04-16T00:00"], ["2019-12-01T00", "2021-03-01T00"]),
        ("hour", 24, ["2019-11-10T00:30", "2019-11-10T01:30"], ["2019-11-10T00", "2021-03-04T01"]),
        (["year", "month"], 17, ["2019-11-16T00:00"], ["2019-11-01T00", "2019-12-01T00"]),
    ],
    ids=str,
)
def test_cdo_reads_every_kind_of_climatology(tmp_path, by, count, times, bounds):
    path = tmp_path / "a.nc"
    result = reproc.climatology(
        hourly_with_gaps(), by=by, thresholds=[1, 5], quantiles=[0.9, 0.99], accept=0.1
    )
    reproc.write_netcdf(result, path)
    stamps = cdo("showtimestamp", path).split()
    assert len(stamps) == count
    assert [stamp[:16] for stamp in stamps[: len(times)]] == times
    assert set(result.data_vars) <= set(cdo("showname", path).split())
    assert "lambert_azimuthal_equal_area" in cdo("griddes", "-selname,count", path)
    assert cdo("showlevel", "-selname,quantiles", path).split() == ["0.9", "0.99"]
    found = cdo("outputf,%g", "-sellevel,5", "-selname,count", path).split()
    wanted = result["count"].sel(threshold=5).values[result["period_time"].notnull().values]
    np.testing.assert_array_equal(np.float32(found), wanted.ravel())
    back = read(path)
    kind = "climatology" if by in ("month", "season", "hour") else "bounds"
    assert back[back["time"].attrs[kind]].values[0].astype("M8[h]").astype(str).tolist() == bounds
    peaks = result["time_of_maximum"].values[result["period_time"].notnull().values]
    np.testing.assert_array_equal(back["time_of_maximum"], peaks)
