"""Steps take what users opened with xarray, and fields on one grid have the same coordinates."""

import numpy as np
import pytest
import xarray as xr

import reproc
from reproc.geometry.grid import Grid
from tests.support.datasets import LAEA, frames, nothing_computes
from tests.support.references import field, hourly, hours, saved, sums


@pytest.fixture(params=[None, {"time": 1}], ids=["lazy", "dask"])
def users(tmp_path, request):
    """South up, in metres, packed, and beside another kind of rain."""
    data = hourly([0.001, 0.002, 0.004]).isel(lat=slice(None, None, -1))
    data["rr"].attrs["units"] = "m"
    data["snow"] = data["rr"].copy().assign_attrs(long_name="solid precipitation")
    packing = {"dtype": "i2", "scale_factor": 1e-5, "_FillValue": -1}
    path = saved(data, tmp_path / "a.nc", encoding={"rr": packing})
    with xr.open_dataset(path, chunks=request.param) as opened:
        yield opened


def test_accumulate_and_climatology(users):
    with nothing_computes():
        total = reproc.accumulate(users, window="3h", quantity="rr")
        climate = reproc.climatology(users, statistics=["maximum"], quantity="rr")
    assert sums(total.compute(scheduler="sync")) == [("06-01 00:00", "06-01 03:00", 7)]
    np.testing.assert_allclose(climate["maximum"].compute(scheduler="sync"), 4)
    with pytest.raises(reproc.InputError, match=r"rr, snow.*reproc\.open_dataset"):
        reproc.accumulate(users)


def test_verify_regrid_and_upscale(users):
    ours, one = reproc.open_dataset(hourly([2, 3, 5])), users.drop_vars("snow")
    scores = reproc.verify(ours, reference=one, metrics=["bias"]).compute(scheduler="sync")
    assert (scores["n"], scores["bias"]) == (36, pytest.approx(1))
    xr.testing.assert_equal(reproc.regrid(ours, like=users), ours)
    np.testing.assert_allclose(reproc.upscale(one, factor=2)["ACRR"][:, 0, 0], [1, 2, 4])


def test_running_totals_are_noticed_in_a_step_too():
    totals = field("tp", np.arange(1, 25) / 1000, hours(24), units="m")
    with pytest.raises(reproc.InputError, match=r"running_total.*open_dataset"):
        reproc.accumulate(totals)


# Centres and edges of these do not convert into each other exactly.
GRIDS = [Grid(LAEA, -0.00027143 * n, 0.00091233 * n, 2000.0, 2000.0, 24, 24) for n in range(1, 9)]


def assert_same_axes(one, other):
    for axis in "xy":
        np.testing.assert_array_equal(one[axis], other[axis])


@pytest.mark.parametrize("crop", [{}, {"x": slice(3, 21), "y": slice(5, 23)}])
def test_fields_on_one_grid_have_identical_coordinates(tmp_path, crop):
    fine = frames(np.ones((1, 48, 48)), "ACRR")
    for grid in GRIDS:
        data = frames(np.ones((1, 24, 24)), "ACRR", grid=grid).isel(crop)
        coarse = reproc.upscale(data, factor=3)
        assert_same_axes(reproc.regrid(fine, like=data), data)
        assert_same_axes(reproc.downscale(coarse, factor=3, method="spline"), data)
        assert_same_axes(reproc.verify(data, reference=data, by="pixel"), data)
        assert_same_axes(reproc.composite([data], method="maximum"), data)
    reproc.write_netcdf(data, tmp_path / "a.nc")
    assert_same_axes(reproc.open_dataset(tmp_path / "a.nc"), data)


def test_cirrus_on_the_grid_of_nimbus_can_be_subtracted_from_it(samples):
    cirrus, nimbus = (
        reproc.open_odim(max((samples / name).glob("T_PA[AB]*")))
        for name in ("opera-cirrus", "opera-nimbus")
    )
    assert_same_axes(reproc.regrid(cirrus, like=nimbus), nimbus)
