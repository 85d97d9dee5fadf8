"""What a run writes."""

import json
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client

import reproc
from reproc.campaign.results import state as run_state
from reproc.campaign.run import batches
from tests.support.campaigns import HOURLY, Project, snapshot
from tests.support.clusters import cluster_in_this_process
from tests.support.command import reproc_command
from tests.support.rain import Archive

WINDOWS = """\
inputs:
  radar: {archive: odim}
steps:
  hourly: {use: accumulate, input: radar, accept: 0.75}
  both: {use: accumulate, input: radar, window: 3h, closed: both, accept: 0.5}
  moving: {use: accumulate, input: radar, window: 6h, every: 1h, accept: 0.5}
  long: {use: accumulate, input: radar, window: 2d, accept: 0.25, fill_gaps: false}
  peak: {use: climatology, input: moving, statistics: maximum, accept: 0}
outputs: [hourly, both, moving, long, peak]
"""


def assert_sums(result, wanted):
    np.testing.assert_allclose(result["ACRR"], wanted, rtol=1e-6)


@pytest.mark.long
def test_outputs_and_the_record_from_the_command_line(tmp_path):
    """On a local cluster of its own. The third hour has no file, and one file is unreadable."""
    archive = Archive(tmp_path / "odim", [1, 2, 3, 4, 5, 7, 8, 13, 14, 15, 16])
    (tmp_path / "odim/6.h5").write_text("cut off")
    project, before = Project(tmp_path), snapshot(archive.folder)
    arguments = (
        "run",
        project.file,
        "--out",
        project.out,
        "--set",
        "outputs.hourly=[zarr, odim, netcdf]",
    )
    done = reproc_command(*arguments, "--workers", 1)
    wanted = archive.sums([1, 2, 3, 4], accept=0.75)
    assert_sums(project.load(), wanted)
    assert project.load()["image_count"].values.tolist() == [4, 3, 0, 4]
    assert_sums(xr.load_dataset(project.out / "hourly.nc"), wanted)
    files = sorted(project.out.glob("hourly/2024/06/01/*.h5"))
    assert_sums(xr.concat(map(reproc.open_odim, files), "time", data_vars="all"), wanted[[0, 1, 3]])
    assert "1 file was skipped" in done.stderr
    assert "\x1b" not in done.stderr
    record = json.loads(reproc_command("status", project.out, "--json").stdout)
    radar, (step,) = record["inputs"]["radar"], record["steps"]
    assert (record["status"], record["versions"]["reproc"]) == ("complete", reproc.__version__)
    assert (radar["frames"], radar["present"], len(radar["files"])) == (16, 11, 11)
    assert radar["gaps"] == [["2024-06-01T01:30Z"] * 2, ["2024-06-01T02:15Z", "2024-06-01T03:00Z"]]
    assert radar["skipped"][0]["file"].endswith("6.h5")
    assert (step["parameters"]["accept"], step["parameters"]["zr_a"]) == (0.75, 200)
    assert record["timings"]["compute"] > 0
    assert "<img" in (project.out / "report.html").read_text()
    assert snapshot(archive.folder) == before
    assert "6.h5" in reproc_command(*arguments, "--strict", expect=2).stderr


@pytest.fixture(scope="module")
def gappy(tmp_path_factory):
    numbers = [n for n in range(1, 61) if n not in (7, 30) and not 36 < n < 47]
    return Archive(tmp_path_factory.mktemp("gappy"), numbers, cadence=1800)


@pytest.mark.long
@pytest.mark.parametrize(("batch", "workers"), [("5h", 2), (None, 1)])
def test_batch_size_and_worker_count_change_nothing(tmp_path, gappy, scheduler, batch, workers):
    project = Project(tmp_path, WINDOWS)
    with (
        cluster_in_this_process(threads_per_worker=1) as one,
        Client(one if workers == 1 else scheduler),
    ):
        project.run(inputs__radar__archive=gappy.folder, batch=batch)
    hours, moving = np.arange(1, 31), gappy.sums(np.arange(1, 31), 6 * 3600, accept=0.5)
    assert_sums(project.load(), gappy.sums(hours, accept=0.75))
    assert_sums(project.load("both"), gappy.sums(hours[2::3], 3 * 3600, closed="both", accept=0.5))
    assert_sums(project.load("moving"), moving)
    assert_sums(project.load("long"), gappy.sums([24, 72], 48 * 3600, accept=0.25, fill_gaps=False))
    np.testing.assert_allclose(project.load("peak")["maximum"], np.nanmax(moving, 0), rtol=1e-6)


@pytest.mark.long
def test_a_graph_that_is_too_large_is_split(tmp_path, gappy, scheduler, monkeypatch):
    project = Project(tmp_path, scheduler=scheduler)
    project.run(inputs__radar__archive=gappy.folder, batch="1h", period={"end": "2024-06-01T01:00"})
    monkeypatch.setattr(batches, "MOST_TASKS", 60)
    record = project.run(inputs__radar__archive=gappy.folder, batch="10d")
    assert record["work"]["largest_graph"] <= 60
    assert_sums(project.load(), gappy.sums(np.arange(1, 31), accept=0.75))


@pytest.mark.parametrize("closed", ["right", "left", "both"])
def test_the_period_holds_whole_windows_however_they_are_closed(tmp_path, gappy, scheduler, closed):
    project = Project(tmp_path, scheduler=scheduler)
    period = {"start": "2024-06-01T01:00", "end": "2024-06-01T03:00"}
    project.run(inputs__radar__archive=gappy.folder, period=period, steps__hourly__closed=closed)
    assert_sums(project.load(), gappy.sums([2, 3], closed=closed, accept=0.75))


SWEEP = """\
inputs:
  radar: {archive: odim}
sweep:
  a: [200, 300]
  accept: [50%, 100%]
steps:
  plain: {use: accumulate, input: radar, accept: 0.5}
  "=other/../x": {use: accumulate, input: radar, zr_a: $a, accept: $accept}
  scores: {use: verify, input: "=other/../x", reference: plain, metrics: bias}
outputs:
  "=other/../x": netcdf
  scores: csv
"""


@pytest.mark.long
def test_a_sweep(tmp_path, scheduler):
    archive, project = Archive(tmp_path / "odim", range(1, 9)), Project(tmp_path, SWEEP, scheduler)
    project.run()
    table = pd.read_csv(project.out / "scores.csv")
    assert list(table) == ["a", "accept", "n", "bias"]
    for a, accept, n, bias in table.itertuples(index=False):
        sums, scale = archive.sums([1, 2], accept=accept), (200 / a) ** (1 / 1.6)
        assert (n, bias) == (np.isfinite(sums).sum(), pytest.approx(np.nanmean(sums) * (scale - 1)))
        path = project.out / f"other_.._x_a-{a}_accept-{accept}.nc"
        assert_sums(xr.load_dataset(path), sums * scale)


@pytest.mark.long
def test_a_sweep_reads_each_chunk_once(tmp_path, scheduler, monkeypatch):
    keys, submit = [], batches.BatchRunner._submit

    def watched(runner, batch):
        keys.extend(map(str, batch.graph))
        return submit(runner, batch)

    monkeypatch.setattr(batches.BatchRunner, "_submit", watched)
    Archive(tmp_path / "odim", range(1, 9))
    Project(tmp_path, SWEEP, scheduler).run()
    assert sum(key.startswith("('fetch-") for key in keys) == 1


@pytest.mark.long
def test_a_dry_run_writes_nothing(tmp_path):
    Archive(tmp_path / "odim", [1, 2, 3, 4, 5, 7, 8])
    project = Project(tmp_path)
    before = snapshot(tmp_path)
    plan = reproc_command("run", project.file, "--out", project.out, "--dry-run").stdout
    for words in (
        "7 of 8 frames",
        "1 gap: 2024-06-01T01:30Z",
        "2 frames to compute",
        "576 bytes",
        "1 batch",
    ):
        assert words in plan
    assert snapshot(tmp_path) == before


def test_an_input_from_a_cache_alone_and_as_an_output(tmp_path, scheduler):
    archive = Archive(tmp_path / "odim", range(1, 5))
    reproc.index(archive.folder, cache=tmp_path / "stack")
    project = Project(tmp_path, HOURLY.replace("archive: odim", "cache: stack"), scheduler)
    project.run(outputs__radar="zarr")
    assert_sums(project.load(), archive.sums([1], accept=0.75))
    np.testing.assert_array_equal(
        np.isneginf(project.load("radar")["DBZH"][0]), archive.codes[1] == 0
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"inputs__radar__quantity": "RATE"}, r"line 3: inputs.radar: Nothing.*\n.*quantity DBZH"),
        ({"period": {"start": "2030-01-01"}}, r"Nothing .*\n.*2024-06-01T00:15Z"),
        ({"outputs__hourly": "csv"}, "csv cannot hold maps"),
        ({"steps__hourly__quantity": "TH"}, "line 5: steps.hourly: The data hold no TH"),
    ],
)
def test_what_the_data_rule_out_is_said_before_stacking(tmp_path, scheduler, changes, message):
    Archive(tmp_path / "odim", range(1, 5))
    with pytest.raises(reproc.InputError, match=message):
        Project(tmp_path, scheduler=scheduler).run(**changes)
    assert not list(tmp_path.rglob("*.zarr"))


@pytest.mark.parametrize("path", ["run.json", "hourly.nc", "hourly/notes.txt", "hourly.zarr/a/b"])
def test_other_peoples_files_are_not_overwritten(tmp_path, scheduler, path):
    Archive(tmp_path / "odim", range(1, 5))
    project = Project(tmp_path, scheduler=scheduler)
    (project.out / path).parent.mkdir(parents=True)
    (project.out / path).write_text("mine")
    with pytest.raises(reproc.InputError, match="no record that reproc wrote it"):
        project.run(outputs__hourly=["zarr", "odim", "netcdf"])
    assert (project.out / path).read_text() == "mine"


def test_a_second_run_and_a_newer_format_are_refused(tmp_path, scheduler):
    Archive(tmp_path / "odim", range(1, 5))
    project = Project(tmp_path, scheduler=scheduler)
    with (
        run_state.writing(str(project.out)),
        pytest.raises(reproc.InputError, match="Another reproc"),
    ):
        project.run()
    project.run()
    root = project.out / "hourly.zarr/zarr.json"
    root.write_text(root.read_text().replace('"reproc_format": 1', '"reproc_format": 7'))
    with pytest.raises(reproc.InputError, match=r"hourly\.zarr has format version 7"):
        project.run()
    with closing(sqlite3.connect(project.out / ".reproc/state.sqlite")) as state:
        state.execute("PRAGMA user_version = 8")
    with pytest.raises(reproc.InputError, match=r"state\.sqlite has format version 8"):
        project.run()


def test_a_period_beyond_the_data_is_reported(tmp_path):
    Archive(tmp_path / "odim", range(1, 5))
    project, period = Project(tmp_path), {"start": "2024-06-01", "end": "2024-06-01T01:00"}
    assert project.run(dry_run=True, period=period)["warnings"] == []
    (text,) = project.run(dry_run=True, period={**period, "end": "2024-06-02"})["warnings"]
    assert "only part of the period, from 2024-06-01T00:15Z to 2024-06-01T01:00Z" in text
