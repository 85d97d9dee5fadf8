"""campaigns/climate-record.yaml on three made-up years, of which the true rain is known."""

import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import ndimage

import reproc
from tests.support.datasets import frames
from tests.support.gauges import gauges_on, write_gauges

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::reproc.ReprocWarning")]
CAMPAIGN = Path(__file__).parents[2] / "campaigns/climate-record.yaml"
HOURS, SIDE = 3 * 8760, 32


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    """The radar sees 70 % of the rain, besides speckle, a patch of clutter and a spoke."""
    folder, random = tmp_path_factory.mktemp("record"), np.random.default_rng(0)
    wet = random.random(HOURS) < 0.1
    rain = np.zeros((HOURS, SIDE, SIDE), np.float32)
    showers = ndimage.gaussian_filter(random.normal(0, 9, rain[wet].shape), (0, 5, 5), mode="wrap")
    rain[wet] = np.exp(showers) * random.gamma(1, 0.8, (wet.sum(), 1, 1))
    seen = 0.7 * rain + 30 * (random.random(rain.shape, np.float32) < 2e-4)
    seen[:, 8:12, 20:24] += 0.15
    seen[:, 20:23, :16] *= 2
    radar = frames(seen, "RATE", "2021-01-01T01:00", 3600)
    reproc.write_netcdf(radar, folder / "radar.nc")
    rows, columns = (own.ravel() for own in np.mgrid[3:SIDE:8, 3:SIDE:8])
    gauges = gauges_on(
        radar, rows, columns, rain[:, rows, columns].round(2), first="2021-01-01T01:00"
    )
    write_gauges(gauges, folder / "gauges.csv")
    changes = {
        "inputs.radar": f"{{dataset: {folder}/radar.nc}}",
        "inputs.gauges.stations": folder / "gauges.csv",
    }
    flags = [word for key, value in changes.items() for word in ("--set", f"{key}={value}")]
    command = [sys.executable, "-m", "reproc", "run", CAMPAIGN, *flags, "--out"]
    done = subprocess.run([*command, folder / "out"], check=True, capture_output=True, text=True)
    return folder / "out", rain, seen, command, done.stdout


def test_it_recovers_the_rain_better_than_the_raw_sums(record):
    out, rain, seen, _, printed = record
    found = {
        "hourly": xr.open_zarr(out / "hourly.zarr"),
        "annual": xr.load_dataset(out / "annual.nc"),
    }
    for name, length in ("hourly", 1), ("annual", 8760):
        true, raw = (
            own.reshape(-1, length, SIDE, SIDE).sum(1, dtype=float) for own in (rain, seen)
        )
        assert np.mean((found[name]["ACRR"].values - true) ** 2) < np.mean((raw - true) ** 2) / 4
    maxima = xr.load_dataset(out / "maxima_duration-1h.nc")["maximum"].values
    true, raw = (own.reshape(3, -1, SIDE, SIDE).max(1) for own in (rain, seen))
    assert abs(maxima - true).mean() < abs(raw - true).mean() / 2
    levels = xr.load_dataset(out / "levels_duration-24h.nc")["return_level"]
    assert (levels.diff("period") > 0).all()
    scores = pd.read_csv(out / "scores.csv").iloc[0]
    assert scores["rmse"] < scores["rmse_baseline"]
    assert "% of the rain" in printed


def test_its_report_shows_the_years_and_is_small(record):
    page = (record[0] / "report.html").read_text()
    assert "maximum of the valid area over time" in page
    assert "could not be drawn" not in page
    assert len(page) < 10e6


def test_it_gives_the_same_after_a_kill(record, tmp_path):
    out, *_, command, _ = record
    with subprocess.Popen([*command, tmp_path], stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if line.startswith("computing mask"))
        process.kill()
    assert process.returncode == -signal.SIGKILL
    subprocess.run([*command, tmp_path], check=True, capture_output=True)
    for path in out.glob("*.nc"):
        xr.testing.assert_identical(xr.load_dataset(tmp_path / path.name), xr.load_dataset(path))
    xr.testing.assert_identical(*(xr.open_zarr(own / "hourly.zarr") for own in (tmp_path, out)))
    assert (tmp_path / "scores.csv").read_text() == (out / "scores.csv").read_text()
