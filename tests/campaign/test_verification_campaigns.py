"""The example campaigns that score, on real files and on small ones."""

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from distributed import Client, get_task_stream

import reproc
from tests.support.campaigns import without_report
from tests.support.climate import showers
from tests.support.odim_files import LAEA, write_comp

CAMPAIGNS = Path(__file__).parents[2] / "campaigns"
VALIDATION = CAMPAIGNS / "downscale-validation.yaml"
AGAINST_REFERENCE = CAMPAIGNS / "verify-against-reference.yaml"

# From an independent numpy implementation: n, then RMSE, MAE and R for each of these methods.
METHODS = ("dynamic", "linear", "decomposition")
FINNISH_TABLE = """
     2 2110368  0.07028 0.02058 0.9906  0.07663 0.02119 0.9889  0.07974 0.02219 0.9879
     4 2099136  0.10013 0.02997 0.9810  0.10656 0.03033 0.9786  0.11624 0.03393 0.9742
     8 2080704  0.13748 0.04370 0.9642  0.14601 0.04488 0.9599  0.15874 0.05023 0.9517
    16 2024448  0.18580 0.06475 0.9350  0.19873 0.06933 0.9264  0.21306 0.07552 0.9131
    32 1929216  0.25156 0.09766 0.8819  0.26521 0.10678 0.8699  0.27714 0.11187 0.8536
"""


@pytest.mark.long
@without_report()
def test_the_validation_gives_the_finnish_table(tmp_path, samples, scheduler):
    changes = {"inputs.radar.archive": str(samples / "fmi-1km")}
    record = reproc.run(VALIDATION, out=tmp_path, set=changes, scheduler=scheduler)
    assert record["work"]["files_read"] == 37
    scores = pd.read_csv(tmp_path / "scores.csv", index_col=["factor", "method"]).sort_index()
    assert len(scores) == 20
    assert (scores["bias"].abs() < 1e-7).all()
    for factor, n, *digits in map(str.split, FINNISH_TABLE.strip().splitlines()):
        rows = scores.loc[int(factor)]
        assert (rows["n"] == int(n)).all()
        found = [f"{r.rmse:.5f} {r.mae:.5f} {r.r:.4f}" for _, r in rows.loc[[*METHODS]].iterrows()]
        assert " ".join(found).split() == digits


def write_hour(folder, shape):
    """Two images of reflectivity, and the rain of their hour in mm."""
    raw = np.uint8(showers((2, *shape)).clip(0, 9) * 12)
    for image, time in zip(raw, ("00:30", "01:00"), strict=True):
        write_comp(folder / f"{time[:2]}.h5", image, time=f"2024-06-01T{time}")
    return rain_of(np.where(raw > 0, raw / 2 - 32, -np.inf)).mean(0)


def rain_of(dbz):
    return (10 ** (dbz / 10) / 200) ** (1 / 1.6)


@without_report()
@pytest.mark.long
def test_a_sweep_reads_its_input_as_often_as_one_combination(tmp_path, scheduler):
    write_hour(tmp_path / "odim", (32, 32))

    def accumulations(name, factors, methods):
        changes = {"sweep.factor": factors, "sweep.method": methods, "outputs": {"scores": ["csv"]}}
        changes["inputs.radar.archive"] = str(tmp_path / "odim")
        with Client(scheduler, set_as_default=False) as client, get_task_stream(client) as stream:
            reproc.run(VALIDATION, out=tmp_path / name, set=changes, scheduler=scheduler)
        return sum(task["key"][0].startswith(("fetch-", "accumulate-")) for task in stream.data)

    assert accumulations("all", [2, 32], list(METHODS)) == accumulations("one", [2], ["linear"]) > 0


@pytest.mark.long
def test_a_netcdf_reference_in_other_units_on_a_coarser_grid(tmp_path, scheduler):
    rain = write_hour(tmp_path / "odim", (8, 12))
    truth = 0.5 * rain.reshape(4, 2, 6, 2).mean((1, 3))
    ends = np.array(["2024-06-01T00", "2024-06-01T01"], "M8[s]")
    attrs = {"standard_name": "lwe_thickness_of_precipitation_amount", "grid_mapping": "map"}
    xr.Dataset(
        {
            "tp": (("time", "y", "x"), truth[None, ::-1] / 1000, {**attrs, "units": "m"}),
            "map": ((), 0, pyproj.CRS(LAEA).to_cf()),
            "bounds": (("time", "end"), ends[None]),
        },
        {
            "time": ("time", ends[:1], {"bounds": "bounds"}),
            "y": ("y", np.arange(-7.0, 0, 2), {"units": "km"}),
            "x": ("x", np.arange(1.0, 12, 2), {"units": "km"}),
        },
    ).to_netcdf(tmp_path / "ref.nc", encoding={"time": {"units": "hours since 2024-01-01"}})
    changes = {
        "inputs.radar.archive": str(tmp_path / "odim"),
        "inputs.reference": {"dataset": str(tmp_path / "ref.nc"), "quantity": "ACRR"},
    }
    reproc.run(AGAINST_REFERENCE, out=tmp_path / "out", set=changes, scheduler=scheduler)
    (row,) = pd.read_csv(tmp_path / "out/diurnal.csv").itertuples()
    assert (row.hour, row.n) == (0, 24)
    assert (row.r, row.bias) == pytest.approx((1, truth.mean()), rel=1e-5)
    np.testing.assert_allclose(xr.open_zarr(tmp_path / "out/maps.zarr")["bias"], truth, 1e-5)
    assert "A wet case" in (tmp_path / "out/report.html").read_text()


def decoded(path, undetect):
    """By plain h5py. OPERA's files hold physical values, with codes far below zero."""
    with h5py.File(path) as file:
        values, what = file["dataset1/data1/data"][:], file["dataset1/data1/what"].attrs
        values[values == what["nodata"]] = np.nan
        return np.where(values == what["undetect"], undetect, values)


@pytest.mark.filterwarnings("ignore:.*leads to no output")
@without_report()
@pytest.mark.long
def test_cirrus_against_nimbus(tmp_path, samples, scheduler):
    changes = {
        "inputs.radar.archive": str(samples / "opera-cirrus"),
        "inputs.reference.archive": str(samples / "opera-nimbus"),
        "period": {"start": "2024-11-26T01:00Z", "end": "2024-11-26T02:00Z"},
        "outputs": {"hourly": ["zarr"], "scores": ["csv"]},
    }
    reproc.run(AGAINST_REFERENCE, out=tmp_path, set=changes, scheduler=scheduler)
    hour = xr.open_zarr(tmp_path / "hourly.zarr")["ACRR"].values[0].astype(float)
    assert np.nansum(hour) == pytest.approx(1_782_579.3, abs=0.1)
    # The grids share their corners, so a cell is the mean of four pixels, if two are valid.
    quarters = np.array([hour[row::2, column::2] for row in (0, 1) for column in (0, 1)])
    valid = np.isfinite(quarters).sum(0)
    theirs = decoded(samples / "opera-nimbus/T_PASH22_C_EUOC_20241126020000.hdf", 0)
    both = (valid >= 2) & np.isfinite(theirs)
    ours, theirs = np.nansum(quarters, 0)[both] / valid[both], theirs[both]
    scores = pd.read_csv(tmp_path / "scores.csv", index_col=["threshold", "scale"]).loc[1, 1]
    assert scores["n"] == both.sum() > 2_000_000
    expected = {
        "rmse": np.sqrt(np.mean((ours - theirs) ** 2)),
        "bias": np.mean(ours - theirs),
        "r": np.corrcoef(ours, theirs)[0, 1],
        "pod": np.mean(ours[theirs >= 1] >= 1),
    }
    assert scores[list(expected)].to_dict() == pytest.approx(expected, rel=1e-6)
