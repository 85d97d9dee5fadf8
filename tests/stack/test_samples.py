"""One index over all of the real files."""

from pathlib import Path

import h5py
import numpy as np
import pyproj
import pytest
import xarray as xr

import reproc
from tests.support.archives import index, reasons

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def summary(samples, tmp_path_factory):
    return index(samples, tmp_path_factory.mktemp("cache"), quality=False)


def decoded(path, group="dataset1/data1"):
    with h5py.File(path) as file:
        raw, what = file[f"{group}/data"][()], dict(file[f"{group}/what"].attrs)
    values = raw.astype("f4")
    values *= what["gain"]
    values += what["offset"]
    values[raw == what["nodata"]] = np.nan
    values[raw == what["undetect"]] = -np.inf
    return values


def test_every_file_is_used_or_skipped_with_a_reason(samples, summary):
    files = sum(path.is_file() for path in samples.rglob("*"))
    assert summary["complete"]
    assert summary["files"]["total"] == files + 1  # a tar holds two
    why = reasons(summary)
    assert "gain is 0" in why["image-gain-zero.h5"]
    assert "vertical profile" in why["smhi-vertical-profile.h5"]
    assert "not ODIM" in why["nwcsaf-cloud-type-not-odim.h5"]
    assert "malfunction" in why["smhi-pvol-one-scan-malfunc.h5"]
    assert sum("forecast" in reason for reason in why.values()) == 1
    folders = {Path(one["file"]).parent.name for one in summary["skipped"]}
    assert not [name for name in folders if name.startswith(("opera", "fmi", "scans"))]


def test_cirrus_comes_back_exactly_and_no_larger(samples, summary):
    files = sorted((samples / "opera-cirrus").iterdir())
    data = reproc.open_stack(summary["cache"], source="ORG:247", quantity="DBZH")["DBZH"]
    assert data.sizes["time"] == 13
    stacked, lowest = data.values, 0
    for values, path in zip(stacked, files, strict=True):
        assert np.array_equal(values.view("u4"), decoded(path).view("u4")), path.name
        lowest = min(lowest, values[values > -np.inf].min())
    assert lowest == -33.5
    (series,) = (
        s for s in summary["series"] if (s["source"], s["quantity"]) == ("ORG:247", "DBZH")
    )
    store = Path(series["segments"][0]["store"])
    size = sum(path.stat().st_size for path in store.rglob("*"))
    assert size < 0.8 * sum(path.stat().st_size for path in files)  # a fifth of them is QIND
    plain = xr.open_zarr(store)
    row = plain["DBZH"].sel(time="2024-11-26T02:00")[2500].values
    np.testing.assert_array_equal(
        row, np.where(stacked[-1, 2500] == -np.inf, -40, stacked[-1, 2500])
    )
    projection = pyproj.Proj(pyproj.CRS.from_cf(plain["crs"].attrs))
    corner = projection(float(plain["x"][0]) - 500, float(plain["y"][0]) + 500, inverse=True)
    np.testing.assert_allclose(corner, [-39.5357864, 67.0228328], atol=1e-4)  # the files' UL


def test_odyssey_and_nimbus_are_one_series(summary):
    data = reproc.open_stack(summary["cache"], source="ORG:247", quantity="RATE")
    years = data["time"].dt.year.values[data["present"].values]
    assert years.tolist() == [2018] * 5 + [2024] * 5


def test_french_sweeps_make_two_volumes(samples, summary):
    files = sorted((samples / "scans-meteofrance").iterdir())
    source = reproc.open_odim(files[0]).attrs["source_id"]
    tree = reproc.open_stack(summary["cache"], source=source, quantity="DBZH", start="2023-04-20")
    sweeps = {round(float(s["sweep_fixed_angle"]), 1): s for s in tree.children.values()}
    assert sum(sweep["present"].values.astype(int) for sweep in sweeps.values()).tolist() == [5, 5]
    for path in files:
        with h5py.File(path) as file:
            sweep = sweeps[round(float(file["dataset1/where"].attrs["elangle"]), 1)]
        time = "2023-04-20T06:50" if path.stem[-6:] < "065500" else "2023-04-20T06:55"
        np.testing.assert_array_equal(sweep["DBZH"].sel(time=time), decoded(path))


def test_belgian_quantities_join_on_round_times(samples, summary):
    tree = reproc.open_stack(summary["cache"], source="behel", start="2020-02-07T12:55")
    sweep = tree["sweep_0"]
    times = np.datetime64("2020-02-07T13:00") + np.arange(8) * np.timedelta64(5, "m")
    np.testing.assert_array_equal(sweep["time"], times)
    files = sorted((samples / "volumes-behel-series").glob("*dbzh*"))
    np.testing.assert_array_equal(sweep["DBZH"], [decoded(path) for path in files])
    assert (
        sweep["RHOHV"].notnull().any(["azimuth", "range"]).values.tolist() == [True] + [False] * 7
    )


def test_a_tar_with_a_forecast_gives_one_five_minute_sum(samples, tmp_path):
    index(samples / "quirks/dwd-rv-with-forecast.tar", tmp_path)
    data = reproc.open_stack(tmp_path)
    assert (data["time"] - data["start_time"]).values == [np.timedelta64(5, "m")]


def test_either_of_two_like_fields_can_be_chosen(samples, tmp_path):
    path = samples / "quirks/smhi-comp-two-datasets.h5"
    assert "the first is used" in " ".join(index(path, tmp_path)["series"][0]["repairs"])
    first, second = (reproc.open_stack(tmp_path, variant=n)["DBZH"].values for n in (None, 2))
    with pytest.warns(reproc.ReprocWarning):
        np.testing.assert_array_equal(second, reproc.open_odim(path, variant=2)["DBZH"])
    assert not np.array_equal(first, second, equal_nan=True)
