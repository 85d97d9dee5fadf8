"""Gauges, masks and advection in campaigns: right across batches, and redone only where needed."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import reproc
from tests.support.campaigns import Project, computed, snapshot
from tests.support.datasets import frames
from tests.support.gauges import gauges_on, write_gauges
from tests.support.rain import Archive

pytestmark = pytest.mark.filterwarnings("ignore::reproc.ReprocWarning")

GAUGES = """\
inputs:
  radar: {dataset: radar.nc}
  gauges: {stations: "gauges*.csv"}
batch: 5h
steps:
  adjusted: {use: adjust, input: radar, gauges: gauges}
  left_out: {use: cross_validate, input: radar, gauges: gauges}
  days: {use: accumulate, input: left_out, window: 1d}
  scores: {use: verify, input: days, reference: gauges, metrics: [rmse, bias], by: station}
  points: {use: extract, input: adjusted, at: gauges}
outputs:
  adjusted: [zarr]
  left_out: [zarr]
  scores: [csv]
  points: [csv, netcdf]
"""


def gauge_project(folder, seconds):
    random = np.random.default_rng(0)
    radar = frames(random.gamma(1, 1, (48, 8, 9)), "ACRR", "2024-06-01T01:00", 3600)
    reproc.write_netcdf(radar, folder / "radar.nc")
    values = random.gamma(4, seconds / 3600 / 3, (48 * 3600 // seconds, 5)).round(2)
    first = pd.Timestamp("2024-06-01") + pd.Timedelta(seconds=seconds)
    gauges = gauges_on(
        radar, [0, 1, 4, 7, 7], [0, 8, 4, 1, 7], values, first=str(first), seconds=seconds
    )
    gauges = gauges.assign_coords(station=["=1+1", "007", "Köln", "d", "e"])
    write_gauges(gauges, folder / "gauges.csv")
    return Project(folder, GAUGES), radar, gauges


def assert_as_in_python(project, radar):
    gauges = reproc.open_stations(project.file.parent / "gauges*.csv")
    adjusted = reproc.adjust(radar, gauges=gauges).compute()
    for name in "ACRR", "gauge_count":
        np.testing.assert_allclose(project.load("adjusted")[name], adjusted[name], rtol=1e-6)
    left = reproc.cross_validate(radar, gauges=gauges)
    np.testing.assert_allclose(project.load("left_out")["ACRR"], left["ACRR"], rtol=1e-6)
    scores = reproc.verify(reproc.accumulate(left, window="1d"), reference=gauges, by="station")
    np.testing.assert_allclose(
        pd.read_csv(project.out / "scores.csv")["rmse"], scores["rmse"], rtol=1e-5
    )
    points = reproc.extract(adjusted, at=gauges)["ACRR"].values
    np.testing.assert_allclose(
        xr.load_dataset(project.out / "points.nc")["ACRR"], points, rtol=1e-6
    )
    table = pd.read_csv(project.out / "points.csv", dtype={"station": str})
    assert (list(table), table["station"][:3].tolist()) == (
        ["station", "time", "ACRR"],
        ["'=1+1", "007", "Köln"],
    )
    np.testing.assert_allclose(table["ACRR"], points.ravel(), rtol=1e-6)


@pytest.mark.long
@pytest.mark.parametrize(("seconds", "hours"), [(900, 1), (3600, 1), (86400, 24)])
def test_a_corrected_gauge_value_recomputes_only_its_times(tmp_path, seconds, hours):
    project, radar, gauges = gauge_project(tmp_path, seconds)
    project.run()
    assert_as_in_python(project, radar)
    assert not any(computed(project.run()).values())
    values = gauges["ACRR"].values.copy()
    values[1, 2] += 1
    write_gauges(gauges.assign(ACRR=gauges["ACRR"].copy(data=values)), tmp_path / "gauges.csv")
    counts = computed(project.run())
    assert (counts["adjusted"], counts["left_out"], counts["days"]) == (hours, hours, 1)
    assert_as_in_python(project, radar)


@pytest.mark.long
def test_a_new_gauge_changes_only_the_maps_at_its_times_and_lost_files_stop_the_run(tmp_path):
    project, radar, _ = gauge_project(tmp_path, 3600)
    project.run()
    for n in range(6):
        late = gauges_on(radar, [3], [3], [[2]], first=f"2024-06-02T0{n}:00")
        write_gauges(late, tmp_path / f"gauges_{n}.csv")
    assert computed(project.run())["adjusted"] == 6
    assert_as_in_python(project, radar)
    before = snapshot(project.out / "adjusted.zarr")
    for n in range(6):
        (tmp_path / f"gauges_{n}.csv").unlink()
    with pytest.raises(reproc.InputError, match="6 of the gauges' 7 files are gone"):
        project.run()
    assert snapshot(project.out / "adjusted.zarr") == before


TWO_PASSES = """\
inputs:
  radar: {dataset: "radar_*.nc"}
  own_mask: {dataset: mask.nc}
steps:
  totals: {use: climatology, input: radar, by: year, statistics: [total]}
  mask: {use: clutter_mask, input: totals}
  clean: {use: remove_clutter, input: radar, mask: mask, gabella: false}
  by_hand: {use: remove_clutter, input: radar, mask: own_mask, gabella: false}
  shares: {use: "own.py:share_of", input: radar, total: totals, halo: 1}
  annual: {use: accumulate, input: clean, window: year}
outputs: {annual: zarr, by_hand: zarr, shares: zarr, mask: netcdf}
"""
OWN = "import numpy as np\ndef share_of(frame, total: np.ndarray):\n    return frame / total\n"


@pytest.mark.long
def test_a_result_by_year_feeds_each_frame_and_a_new_year_leaves_the_old_ones(tmp_path, scheduler):
    def write(year):
        rain = np.ones((365, 12, 12))
        rain[:, year - 2020, 5] = 3
        reproc.write_netcdf(
            frames(rain, "ACRR", f"{year}-01-02", 86400), tmp_path / f"radar_{year}.nc"
        )

    write(2021), write(2022)
    mask = frames([np.arange(144).reshape(12, 12) == 17], "mask").isel(time=0, drop=True)
    reproc.write_netcdf(mask, tmp_path / "mask.nc")
    (tmp_path / "own.py").write_text(OWN)
    project = Project(tmp_path, TWO_PASSES, scheduler)
    record = project.run()
    assert (project.load("annual")["ACRR"] == 365).all()
    assert project.load("by_hand")["ACRR"].max(["y", "x"]).values.tolist() == [1] * 365 + [3] * 365
    np.testing.assert_allclose(project.load("shares")["ACRR"], 1 / 365, rtol=1e-6)
    write(2023)
    for record, years in (record, 2), (project.run(), 3):  # noqa: B020
        (clean,) = (step for step in record["steps"] if step["name"] == "clean")
        days = 365 * years
        assert clean["measures"] == {
            "frames": days,
            "original_rain": 146 * days,
            "removed_rain": 2 * days,
        }
    assert (computed(record)["clean"], computed(record)["shares"]) == (365, 365)
    assert (project.load("annual")["ACRR"] == 365).all()


ADVECTED = """\
inputs:
  radar: {archive: odim}
batch: 20min
steps:
  clean: {use: remove_clutter, input: radar}
  smooth: {use: advect, input: clean}
outputs: {smooth: zarr}
"""


def test_advection_is_right_at_the_borders_of_batches_and_periods(tmp_path):
    pytest.importorskip("cv2")
    archive = Archive(tmp_path / "odim", [n for n in range(13) if n != 7], shape=(20, 24))
    project = Project(tmp_path, ADVECTED)

    def assert_as_whole(part):
        stack = reproc.open_stack(project.out / "cache/radar")
        whole = reproc.advect(reproc.remove_clutter(stack))["RATE"][part]
        np.testing.assert_array_equal(project.load("smooth")["RATE"], whole)

    project.run()
    assert_as_whole(slice(None))
    archive.write(3, seed=1)
    assert computed(project.run())["smooth"] == 5
    assert_as_whole(slice(None))
    assert computed(project.run(period={"start": "2024-06-01T00:20"}))["smooth"] == 0
    assert_as_whole(slice(5, None))


@pytest.mark.long
def test_the_example_gives_the_reference_scores(samples, tmp_path):
    folder, campaigns = samples / "gauges-dwd", Path(__file__).parents[2] / "campaigns"
    changes = {
        "inputs.radar.archive": folder / "odim",
        "inputs.gauges.stations": folder / "gauges.csv",
    }
    changes["steps.hourly.start_hour"] = "00:50"
    reproc.run(campaigns / "gauge-adjustment.yaml", out=tmp_path, set=changes)
    scores = pd.read_csv(tmp_path / "scores.csv")["rmse"]
    np.testing.assert_allclose(scores, [0.451, 0.347, 0.335, 0.329, 0.325], atol=5e-4)
    assert pd.read_csv(tmp_path / "raw_scores.csv")["rmse"][0] == pytest.approx(0.412, abs=5e-4)
    page = (tmp_path / "report.html").read_text()
    assert all(text in page for text in ("before and after", "by station", "<td>ked</td>"))
    assert "could not be drawn" not in page
