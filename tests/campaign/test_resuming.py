"""A second run computes what has changed, and nothing else."""

import shutil

import numpy as np
import pytest
import xarray as xr

import reproc
from reproc.archive import listing
from reproc.campaign.inputs import archives
from reproc.campaign.results import parts
from tests.support.campaigns import Project, computed, snapshot
from tests.support.rain import Archive

CHAIN = """\
inputs:
  radar: {archive: odim}
batch: 2h
steps:
  hourly: {use: accumulate, input: radar, accept: 0.5}
  coarse: {use: upscale, input: hourly, factor: 2, accept: 0.25}
  peak: {use: climatology, input: hourly, statistics: maximum, accept: 0}
outputs:
  hourly: [zarr, odim]
  coarse: [netcdf]
  peak: [zarr]
"""


@pytest.fixture
def archive(tmp_path):
    """Hours 1 to 6, without the frame of 02:30."""
    return Archive(tmp_path / "odim", [n for n in range(1, 13) if n != 5], cadence=1800)


@pytest.fixture
def project(tmp_path, archive, scheduler):
    project = Project(tmp_path, CHAIN, scheduler)
    assert computed(project.run()) == {"hourly": 6, "coarse": 6, "peak": 6}
    return project


def assert_current(project, archive, hours=range(1, 7), accept=0.5):
    wanted = archive.sums(hours, accept=accept)
    np.testing.assert_allclose(project.load()["ACRR"], wanted, rtol=1e-6)
    cells = xr.DataArray(wanted).coarsen(dim_1=2, dim_2=2).mean()
    np.testing.assert_allclose(xr.load_dataset(project.out / "coarse.nc")["ACRR"], cells, rtol=1e-6)
    np.testing.assert_allclose(project.load("peak")["maximum"], np.nanmax(wanted, 0), rtol=1e-6)
    files = [
        reproc.open_odim(path)["ACRR"][0] for path in sorted(project.out.glob("hourly/**/*.h5"))
    ]
    held = project.load()["present"].values
    np.testing.assert_allclose(files, wanted[held], rtol=1e-6)


def rerun(project, **changes):
    """What was computed, which is what the dry run said, and the reasons that it gave."""
    plan, record = project.run(dry_run=True, **changes), project.run(**changes)
    assert computed(plan) == computed(record)
    return list(computed(record).values()), [step["reason"] for step in plan["steps"]]


def test_nothing_new_writes_nothing(project):
    before = snapshot(project.out)
    assert rerun(project, steps__hourly__window="60 min") == ([0, 0, 0], ["", "", ""])
    rewritten = {name for name, _ in snapshot(project.out).items() - before.items()}
    assert {name for name in rewritten if "sqlite" not in name} == {"run.json", "report.html"}


def test_the_report_is_drawn_again_only_if_it_is_outdated_or_damaged(tmp_path, archive, scheduler):
    project = Project(tmp_path, scheduler=scheduler)
    report = project.out / "report.html"

    def is_drawn(**changes):
        before = snapshot(tmp_path).get("out/report.html")
        reproc.run(project.file, out=project.out, set=changes, scheduler=scheduler)
        return snapshot(tmp_path)["out/report.html"] != before

    assert [is_drawn(), is_drawn()] == [True, False]
    report.write_bytes(report.read_bytes()[:1000])
    assert is_drawn()
    report.unlink()
    assert is_drawn()
    assert is_drawn(**{"steps.hourly.zr_a": 300})
    assert [is_drawn(), is_drawn()] == [True, False]  # going back computes nothing, yet it differs


def test_a_changed_parameter_recomputes_the_step_and_what_depends_on_it(project, archive):
    counts, reasons = rerun(project, steps__coarse__accept=0.2)
    assert (counts, reasons) == ([0, 6, 0], ["", "accept changed from 0.25 to 0.2", ""])
    counts, reasons = rerun(project, steps__hourly__accept=1)
    assert (counts, reasons[2]) == ([6, 6, 6], "its input changed")
    assert_current(project, archive, accept=1)


@pytest.mark.long
def test_late_replaced_and_removed_files_recompute_their_windows(project, archive):
    for change in (
        lambda: archive.write(5),
        lambda: archive.write(9, 1),
        lambda: archive.remove(2),
    ):
        before = snapshot(project.out / "hourly")
        change()
        assert rerun(project)[0] == [1, 1, 2]
        assert len(snapshot(project.out / "hourly").items() - before.items()) == 1
        assert_current(project, archive)


def test_the_plan_of_a_huge_archive_trusts_folders_and_the_run_does_not(
    project, archive, monkeypatch
):
    monkeypatch.setattr(archives, "MOST_FILES_CHECKED", 5)
    monkeypatch.setattr(listing, "_COARSEST_CLOCK", 0)
    project.run()
    (archive.folder / "9.h5").touch()
    plan = project.run(dry_run=True)
    assert (plan["work"]["files_read"], "may miss" in plan["warnings"][0]) == (0, True)
    assert computed(plan)["hourly"] == 0
    assert project.run()["work"]["files_read"] == 1
    archive.write(5)
    archive.remove(10)
    assert computed(project.run(dry_run=True))["hourly"] == 2


def test_a_longer_period_computes_only_the_new_part(project, archive):
    for number in 13, 14, 15, 16:
        archive.write(number)
    assert rerun(project)[0] == [2, 2, 2]
    for number in -1, 0:
        archive.write(number)
    assert rerun(project)[0] == [1, 1, 1]
    assert_current(project, archive, range(9))
    assert len(list((project.out / ".reproc/stores").iterdir())) == 1


def test_a_shorter_period_leaves_no_frame_outside_it(project, archive):
    record = project.run(period={"start": "2024-06-01T01:00", "end": "2024-06-01T05:00"})
    assert computed(record)["hourly"] == 0
    assert any("outside" in text for text in record["warnings"])
    assert_current(project, archive, range(2, 6))


def test_deleted_outputs_come_back_and_other_files_stay(project, archive):
    (project.out / "hourly/notes.txt").write_text("mine")
    next(project.out.glob("hourly/**/*.h5")).unlink()
    (project.out / "hourly.zarr/ACRR/c.1.0.0").unlink()
    (project.out / "coarse.nc").unlink()
    shutil.rmtree(project.out / "peak.zarr")
    assert rerun(project)[0] == [1, 0, 0]
    assert_current(project, archive)
    assert (project.out / "hourly/notes.txt").read_text() == "mine"


def test_a_result_that_becomes_an_output_is_copied(project):
    record = project.run(outputs={"coarse": "zarr"})
    assert computed(record) == {"hourly": 0, "coarse": 0}
    xr.testing.assert_equal(
        project.load("coarse")["ACRR"].variable,
        xr.load_dataset(project.out / "coarse.nc")["ACRR"].variable,
    )
    assert "earlier runs, not of this one: coarse.nc, hourly," in record["warnings"][-1]


def test_the_folder_and_the_archive_can_move(project, archive, tmp_path):
    archive.folder = archive.folder.rename(tmp_path / "moved")
    project.out = project.out.rename(tmp_path / "elsewhere")
    assert rerun(project, inputs__radar__archive=archive.folder)[0] == [0, 0, 0]
    assert_current(project, archive)


@pytest.mark.long
def test_another_archive_is_not_mixed_with_the_first(project, tmp_path):
    other = Archive(tmp_path / "other", [], cadence=1800)
    for number in range(3, 11):
        other.write(number, seed=7)
    project.run(inputs__radar__archive=other.folder)
    assert_current(project, other, range(2, 6))


@pytest.mark.long
def test_a_long_reduction_keeps_few_large_states(tmp_path, scheduler, monkeypatch):
    """Thirty batches, of which those between the first and the last eight are merged for good."""
    monkeypatch.setattr(parts, "_SMALL", 0)
    archive = Archive(tmp_path / "odim", range(1, 31), cadence=3600)
    project = Project(tmp_path, CHAIN, scheduler)
    changes = {"batch": "1h", "outputs": {"peak": "zarr"}}
    project.run(**changes)
    assert len(list((project.out / ".reproc/parts").iterdir())) == 8 + 6 + 4 + 1
    archive.write(31)
    assert computed(project.run(**changes))["peak"] == 1
    archive.write(12, seed=1)
    assert computed(project.run(**changes))["peak"] == 8
    wanted = np.nanmax(archive.sums(range(1, 32)), 0)
    np.testing.assert_allclose(project.load("peak")["maximum"], wanted, rtol=1e-6)
