"""Climatologies and users' own steps through the runner, and the example campaigns of both."""

import re
from pathlib import Path

import numpy as np
import pyproj
import pytest
import xarray as xr

import reproc
from tests.support.campaigns import without_report
from tests.support.cdo import cdo
from tests.support.climate import (
    QUANTILES,
    THRESHOLDS,
    assert_matches_reference,
    hourly_with_gaps,
    showers,
)
from tests.support.command import reproc_command
from tests.support.odim_files import LAEA, write_comp, write_pvol

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("batch", ["20d", "400d"])
@without_report()
@pytest.mark.long
def test_the_batch_size_changes_nothing(tmp_path, scheduler, batch):
    hourly = hourly_with_gaps("2020-02-20", "2020-07-02")
    reproc.write_netcdf(hourly, tmp_path / "hourly.nc")
    (tmp_path / "c.yaml").write_text(f"""
        name: batches
        batch: {batch}
        inputs:
          hourly: {{dataset: hourly.nc}}
        steps:
          months:
            use: climatology
            input: hourly
            by: month
            thresholds: {THRESHOLDS}
            quantiles: {QUANTILES}
            accept: 50%
        outputs:
          months: [zarr]
    """)
    reproc.run(tmp_path / "c.yaml", out=tmp_path / "out", scheduler=scheduler)
    result = xr.open_zarr(tmp_path / "out/months.zarr").load()
    assert_matches_reference(result, hourly, ["month"], 0.5)


@pytest.fixture(scope="module")
def climatology(tmp_path_factory, scheduler):
    """Four days of rates over New Year, with the rule for whole years relaxed."""
    tmp_path = tmp_path_factory.mktemp("climatology")
    rates = np.float32(showers((96, 2, 3)))
    times = np.datetime64("2019-12-30T01:00") + np.arange(96) * np.timedelta64(1, "h")
    for number, (time, rate) in enumerate(zip(times, rates, strict=True)):
        packing = {"quantity": "RATE", "gain": 1.0, "offset": 0.0, "nodata": -1.0}
        write_comp(tmp_path / f"odim/{number}.h5", rate, time=str(time), **packing)
    relaxed = {f"steps.{name}.accept": 0 for name in ("exceedances", "annual_maxima", "monthly")}
    changes = {"inputs.radar.archive": str(tmp_path / "odim"), **relaxed}
    changes["sweep.duration"] = ["1h", "24h"]
    out = tmp_path / "out"
    reproc.run(ROOT / "campaigns/climatology.yaml", out=out, set=changes, scheduler=scheduler)
    return rates, out


@pytest.mark.long
def test_climatology_campaign(climatology):
    rates, out = climatology

    def written(name, variable):
        return xr.load_dataset(out / f"{name}.nc")[variable].values

    days = rates.reshape(2, 2, 24, 2, 3).sum(2, dtype=float)  # year, day
    np.testing.assert_allclose(written("daily", "ACRR"), days.reshape(4, 2, 3), rtol=1e-6)
    np.testing.assert_allclose(written("monthly", "ACRR"), days.mean(1) * 31, rtol=1e-6)
    assert np.isnan(written("annual", "ACRR")).all()
    assert np.isnan(written("annual_cycle", "mean")).all()
    np.testing.assert_array_equal(written("exceedances", "count")[:, 1], (days >= 10).sum(1))
    cycle = rates.reshape(4, 24, 2, 3).mean(0)
    np.testing.assert_allclose(written("diurnal_cycle", "mean"), cycle, rtol=1e-6)
    for hours in 1, 24:
        sums = np.array([rates[max(0, end - hours) : end].sum(0) for end in range(1, 97)])
        sums[: int(np.ceil(0.83 * hours)) - 1] = 0
        maxima = written(f"annual_maxima_duration-{hours}h", "maximum")
        np.testing.assert_allclose(maxima, sums.reshape(2, 48, 2, 3).max(1), rtol=1e-6)
    report = (out / "report.html").read_text()
    assert "Diurnal cycle" in report
    assert "could not be drawn" not in report


def test_cdo_accepts_all_that_the_climatology_campaign_writes(climatology):
    rates, out = climatology
    times = {}
    for path in out.glob("*.nc"):
        assert "lambert_azimuthal_equal_area" in cdo("sinfon", path)
        times[path.stem] = [stamp[:13] for stamp in cdo("showtimestamp", path).split()]
    assert times["daily"] == ["2019-12-31T00", "2020-01-01T00", "2020-01-02T00", "2020-01-03T00"]
    assert times["monthly"] == ["2020-01-01T00", "2020-02-01T00"]
    assert times["annual_maxima_duration-24h"] == ["2019-07-02T12", "2020-07-02T00"]
    assert [stamp[-2:] for stamp in times["diurnal_cycle"]] == [f"{hour:02}" for hour in range(24)]
    assert len(times) == 8
    lon, lat = pyproj.Proj(LAEA)(2500, -1500, inverse=True)
    point = f"-remapnn,lon={lon}_lat={lat}"
    years = cdo(
        "--use_time_bounds", "outputf,%g", point, "-yearsum", "-selname,ACRR", out / "daily.nc"
    )
    np.testing.assert_allclose(
        np.float32(years.split()), rates[:, 1, 2].reshape(2, 48).sum(1), 1e-5
    )


@without_report()
def test_convective_share_campaign(tmp_path, scheduler):
    """A storm in the east for one scan out of three, in light rain."""
    for minute in 5, 10, 15:
        raw = np.full((72, 40), (20 + 32) * 2, np.uint8)
        raw[9:27, 20:32] = (50 + 32) * 2 if minute == 10 else raw[0, 0]
        path = tmp_path / f"odim/{minute}.h5"
        write_pvol(path, raw, elevations=(0.5, 3, 8, 15), time=f"2024-06-01T12:{minute:02}")
    changes = {"inputs.radar.archive": str(tmp_path / "odim")}
    out = tmp_path / "out"
    reproc.run(ROOT / "campaigns/convective-share.yaml", out=out, set=changes, scheduler=scheduler)
    (path,) = out.glob("share*.nc")
    share = xr.load_dataset(path)["convective_share"].squeeze()
    light, heavy = (10 ** (np.array([20, 50]) / 10) / 200) ** (1 / 1.6)
    east, west = (share.sel(x=x, y=500, method="nearest").item() for x in (26_000, -26_000))
    assert (east, west) == (pytest.approx(heavy / (heavy + 2 * light), rel=1e-5), 0)


@pytest.fixture
def own_campaign(tmp_path):
    """The manual's example, with an hour of a lone echo beside a shower."""
    page = (ROOT / "docs/own-steps.md").read_text()
    code, campaign = re.findall(r"```(?:python|yaml)\n(.*?)```", page, re.DOTALL)
    (tmp_path / "despeckle.py").write_text(code)
    (tmp_path / "c.yaml").write_text(campaign.replace("/data/odim", "odim"))
    raw = np.zeros((4, 6), np.uint8)
    raw[:2, :2], raw[3, 5], raw[3, 0] = 110, 110, 255
    for time in "00:30", "01:00":
        write_comp(tmp_path / f"odim/{time[:2]}.h5", raw, time=f"2024-06-01T{time}")
    return tmp_path / "c.yaml"


@without_report()
def test_own_step_runs_and_runs_again_when_edited(own_campaign, scheduler):
    def rain():
        reproc.run(own_campaign, out=own_campaign.parent / "out", scheduler=scheduler)
        return xr.load_dataset(own_campaign.parent / "out/hourly.nc")["ACRR"].values[0]

    wanted = np.zeros((4, 6))
    wanted[:2, :2], wanted[3, 0] = (10**2.3 / 200) ** (1 / 1.6), np.nan
    np.testing.assert_allclose(rain(), wanted, rtol=1e-6)
    code = own_campaign.with_name("despeckle.py")
    code.write_text(code.read_text().replace("around < neighbours", "around < 0"))
    wanted[3, 5] = wanted[0, 0]
    np.testing.assert_allclose(rain(), wanted, rtol=1e-6)


def test_own_step_fails_without_a_traceback(own_campaign, scheduler):
    code = own_campaign.with_name("despeckle.py")
    code.write_text(code.read_text().replace("isfinite(frame)", "isfinite(frame[99])"))
    out = own_campaign.parent / "out"
    done = reproc_command("run", own_campaign, "--out", out, "--scheduler", scheduler, expect=1)
    message = " ".join(done.stderr.split())
    assert "Step 'clean' failed on the frame of 2024-06-01T00:30Z: IndexError" in message
    assert "line 7" in message


def test_own_keys_are_checked(own_campaign):
    own_campaign.write_text(own_campaign.read_text().replace("neighbours:", "neighbors:"))
    with pytest.raises(reproc.InputError, match="Did you mean 'neighbours'"):
        reproc.run(own_campaign, out=own_campaign.parent / "out")
