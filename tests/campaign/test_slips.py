"""Ordinary slips and damage cost no result. The table in docs/resuming.md rests on these."""

import os
import shutil

import dask
import numpy as np
import pytest
from distributed import Client

import reproc
from reproc.campaign.results import kept, parts
from reproc.campaign.run.batches import BatchRunner
from reproc.stack import building
from reproc.store.inventory import Inventory
from reproc.upkeep.status import status_of
from tests.support.campaigns import Project, computed, snapshot
from tests.support.clusters import cluster_in_this_process
from tests.support.command import reproc_command
from tests.support.in_process import invoke
from tests.support.odim_files import write_pvol
from tests.support.outputs import assert_same, damage, values_in
from tests.support.rain import Archive

CAMPAIGN = """\
name: record
inputs:
  radar: {archive: odim}
batch: 2h
steps:
  own: {use: "own.py:treat", input: radar}
  hourly: {use: accumulate, input: own, accept: 0.5}
  peak: {use: climatology, input: hourly, statistics: maximum, accept: 0}
outputs:
  hourly: [zarr, odim, netcdf]
  peak: [zarr]
"""
OWN = """\
import os, pathlib, signal, time

def treat(frame, folder: str = "", shift: float = 0):
    marks = pathlib.Path(folder or "/nowhere")
    name = f"{frame[frame > -99].sum():g}"
    if (marks / f"fail-{name}").exists() or (marks / "fail-all").exists():
        raise ValueError("this frame is odd")
    if (marks / f"die-{name}").exists():
        os.kill(os.getpid(), signal.SIGKILL)
    for mark in marks.glob(f"once-{name}.*"):
        mark.unlink()
        os.kill(os.getpid(), signal.SIGKILL)
    if (marks / "stall").exists() and not shift:
        (marks / "begun").touch()
        while (marks / "stall").exists():
            time.sleep(0.05)
    return frame + shift
"""
SHORT = {"period": {"end": "2024-06-01T02:00"}}
NOTHING = {"own": 0, "hourly": 0, "peak": 0}


def started(folder, scheduler):
    archive = Archive(folder / "odim", range(1, 13), cadence=1800)
    (folder / "own.py").write_text(OWN)
    project = Project(folder, CAMPAIGN, scheduler)
    project.archive = archive
    return project


@pytest.fixture(scope="module")
def finished(tmp_path_factory, scheduler):
    project = started(tmp_path_factory.mktemp("finished"), scheduler)
    project.run()
    np.testing.assert_allclose(
        project.load()["ACRR"], project.archive.sums(range(1, 7), accept=0.5), rtol=1e-6
    )
    return project.out, values_in(project.out)


@pytest.fixture
def project(tmp_path, finished, scheduler):
    """Six hours, computed."""
    project = started(tmp_path, scheduler)
    shutil.copytree(finished[0], project.out)
    project.first = finished[1]
    return project


def assert_back_for_free(project):
    plan = project.run(dry_run=True)
    assert computed(plan) == computed(project.run()) == NOTHING
    assert_same(values_in(project.out), project.first)
    return plan["work"]


def mark_of(project, kind, number):
    codes = project.archive.codes[number]
    return project.file.parent / f"{kind}-{(codes[codes % 255 > 0] * 0.5 - 32).sum():g}"


def test_a_failing_edit_leaves_the_old_outputs(project, tmp_path):
    (tmp_path / "own.py").write_text(OWN.replace("return frame +", "return fram +"))
    with pytest.raises(reproc.ReprocError, match="fram"):
        project.run()
    assert_same(values_in(project.out), project.first)
    (tmp_path / "own.py").write_text(OWN)
    assert assert_back_for_free(project)["batches"] == 0


@pytest.mark.long
def test_old_outputs_stay_until_the_new_are_complete(project, tmp_path):
    changes = {"steps__own__folder": str(tmp_path), "steps__own__shift": 10}
    (mark := mark_of(project, "fail", 12)).touch()
    with pytest.raises(reproc.ReprocError, match="2024-06-01T06:00Z"):
        project.run(**changes)
    assert_same(values_in(project.out), project.first)
    invoke("clean", project.out)  # which spares unfinished work
    mark.unlink()
    assert computed(project.run(**changes))["hourly"] <= 4
    wanted = project.archive.sums(range(1, 7), accept=0.5) * 10 ** (1 / 1.6)
    np.testing.assert_allclose(project.load()["ACRR"], wanted, rtol=1e-5)


@pytest.mark.long
def test_going_back_computes_and_writes_nothing(project):
    project.run(steps__hourly__zr_a=300)
    assert assert_back_for_free(project) | {"files_read": 0} == {
        "files_read": 0,
        "shards_to_stack": 0,
        "batches": 0,
        "exports": [],
    }
    assert computed(project.run(steps__hourly__zr_a=300)) == NOTHING


@pytest.mark.long
@pytest.mark.parametrize("period", [{"end": "2024-06-01T03:00"}, {"start": "2024-06-01T03:00"}])
def test_what_a_shorter_period_drops_is_kept(project, period):
    project.run(period=period)
    assert project.load().sizes["time"] == len(list(project.out.glob("hourly/**/*.h5"))) == 3
    assert_back_for_free(project)


@pytest.mark.long
def test_the_plan_and_the_run_say_what_goes(project, scheduler):
    trial = ["--set", "period.end=2024-06-01T02:00", "--set", "steps.hourly.zr_a=300"]
    command = ["run", project.file, "--out", project.out, *trial]
    stored = sum(
        path.stat().st_size for path in project.out.glob("hourly.zarr/**/*") if path.is_file()
    )
    plan = project.run(dry_run=True, steps__hourly__zr_a=300, **SHORT)
    change = {"result": "hourly.zarr", "replaced": 2, "dropped": 4, "bytes": round(stored / 3)}
    assert plan["changes"][0] == change
    assert plan["disk"]["needed"] == sum(one["bytes"] for one in plan["changes"])
    words = "hourly.zarr: 2 frames will be replaced, 4 frames will be dropped"
    assert words in reproc_command(*command, "--dry-run").stdout
    said = reproc_command(*command, "--scheduler", scheduler).stderr
    assert said.index("4 of hourly.zarr") < said.index(words) < said.index("computing")


@pytest.mark.long
def test_status_shows_what_is_kept_and_clean_frees_only_that(project, capsys):
    project.run(steps__hourly__zr_a=300)
    (project.out / "hourly/notes.txt").write_text("mine")
    held = {one["result"]: one for one in status_of(project.out)["kept"]}
    assert {held[name]["frames"] for name in ("hourly.zarr", "hourly", "hourly.nc")} == {6}
    assert held["hourly.nc"]["bytes"] > 1000
    invoke("status", project.out)
    assert "hourly.zarr: 6 frames" in capsys.readouterr().out
    before = snapshot(project.out)
    invoke("clean", project.out, "--dry-run")
    assert snapshot(project.out) == before
    invoke("clean", project.out)
    changed = {name for name, _ in before.items() ^ snapshot(project.out).items()}
    assert {name.split("/")[1][:5] for name in changed if ".reproc/" in name} == {"kept", "state"}
    assert all(name.startswith(".reproc/") for name in changed)
    assert status_of(project.out)["kept"] == list((project.out / ".reproc/kept").iterdir()) == []
    assert computed(project.run(dry_run=True, steps__hourly__zr_a=300)) == NOTHING
    assert computed(project.run(dry_run=True))["hourly"] == 6


@pytest.mark.long
def test_short_trials_push_out_each_other_and_not_the_record(project):
    project.run(**SHORT)  # now the record lies in two places
    for a in range(301, 303 + kept.RIVALS):
        project.run(steps__hourly__zr_a=a, **SHORT)
    frames = [k["frames"] for k in status_of(project.out)["kept"] if k["result"] == "hourly.zarr"]
    assert frames == [4, 2] + [2] * kept.RIVALS
    assert computed(project.run(dry_run=True, steps__hourly__zr_a=301, **SHORT))["hourly"] == 2
    assert_back_for_free(project)


def test_ever_shorter_versions_are_bounded_too():
    versions = [kept.Version(f"{n}", "a", n, 1, 100 - n, None, "[]", False) for n in range(30)]
    gone = kept._pushed_out(versions, {one: one.length for one in versions}, {"a"})
    assert list(gone) == versions[kept.MOST_RUNS :]


def test_a_step_that_leaves_the_campaign_is_kept(project):
    project.run(outputs={"own": "zarr"})
    assert_same(
        {k: v for k, v in values_in(project.out).items() if k[0] != "own.zarr"}, project.first
    )
    assert computed(project.run(dry_run=True)) == NOTHING


def test_another_campaign_is_refused(project, tmp_path):
    Archive(tmp_path / "other", range(20, 24), cadence=1800, shape=(5, 5))
    project.run()
    project.run(name="renamed")
    before = snapshot(project.out)
    for dry_run in True, False:
        with pytest.raises(reproc.InputError, match="results of the campaign 'renamed'"):
            project.run(dry_run, name="other", inputs__radar__archive="other")
    assert snapshot(project.out) == before
    project.run(name="renamed", inputs__radar__archive="other")  # the remedy
    assert project.load()["ACRR"].shape == (3, 5, 5)


OUTPUT_FILES = [
    "hourly.zarr/ACRR/c.1.0.0",
    "hourly.zarr/time/c/0",
    "hourly.zarr/zarr.json",
    "hourly.nc",
    "hourly/**/*T03*.h5",
    "peak.zarr/maximum/c/0/0",
    "cache/radar/stack/*/*/DBZH/c.*",
    "cache/radar/stack/*/*/time/c/0",
]


def damage_outputs(project, how):
    paths = [next(project.out.glob(pattern)) for pattern in OUTPUT_FILES]
    for path in paths:
        damage(path, how)
    return paths


@pytest.mark.parametrize("how", ["delete", "empty", "cut"])
def test_a_rerun_writes_damaged_files_again(project, how):
    damage_outputs(project, how)
    assert computed(project.run()) == {"own": 2, "hourly": 1, "peak": 0}  # a shard is an hour
    assert_same(values_in(project.out), project.first)
    invoke("check", project.out)
    assert status_of(project.out)["kept"] == []


@pytest.mark.long
def test_check_finds_a_flipped_bit_and_marks_it(project):
    assert "all are sound" in reproc_command("check", project.out).stdout
    paths = damage_outputs(project, "flip")
    before = snapshot(project.out)
    found = reproc_command("check", project.out, expect=1)
    assert sorted(found.stdout.splitlines()) == sorted(f"{p} has a wrong checksum" for p in paths)
    assert ("--mark" in found.stderr, snapshot(project.out)) == (True, before)
    invoke("check", project.out, "--mark")
    assert computed(project.run())["hourly"] == 1
    assert_same(values_in(project.out), project.first)
    invoke("check", project.out)


def test_the_remedy_for_an_unreadable_shard_or_state_works(project, monkeypatch):
    monkeypatch.setattr(parts, "_SMALL", 0)
    changes = {"steps__peak__statistics": "mean", "steps__hourly__zr_a": 300}
    for pattern in "cache/radar/stack/*/*/DBZH/c.*", ".reproc/parts/*/*":
        for path in project.out.glob(pattern):
            damage(path, "zero")
        (project.out / "peak.zarr/zarr.json").unlink()
        with pytest.raises(reproc.ReprocError, match="reproc check DIR --mark"):
            project.run(**changes)
        invoke("check", project.out, "--mark")
        project.run(**changes)
    wanted = np.nanmean(project.archive.sums(range(1, 7), accept=0.5), 0) * (2 / 3) ** (1 / 1.6)
    np.testing.assert_allclose(project.load("peak")["mean"], wanted, rtol=1e-5)


@pytest.mark.parametrize("how", ["delete", "empty", "cut", "zero"])
def test_a_damaged_state_is_restored(project, how):
    damage(project.out / ".reproc/state.sqlite", how)
    assert computed(project.run(dry_run=True)) == NOTHING
    record = project.run()
    assert (computed(record), "restored" in record["warnings"][0]) == (NOTHING, True)
    assert_same(values_in(project.out), project.first)


@pytest.mark.long
def test_an_outdated_copy_of_the_state_vouches_for_no_other_file(project):
    """As after a kill between moving files and copying the state."""
    hidden = project.out / ".reproc"
    outdated = (hidden / "state-copy.sqlite").read_bytes()
    project.run(steps__hourly__zr_a=201)
    (hidden / "state-copy.sqlite").write_bytes(outdated)
    (hidden / "moved").touch()
    damage(hidden / "state.sqlite", "zero")
    project.run()
    assert_same(values_in(project.out), project.first)


@pytest.mark.long
def test_without_any_state_the_outputs_stay_until_they_are_made_again(project, tmp_path):
    shutil.rmtree(project.out / ".reproc")
    (tmp_path / "fail-all").touch()
    with pytest.raises(reproc.ReprocError, match="odd"):
        project.run(steps__own__folder=str(tmp_path))
    assert_same(values_in(project.out), project.first)
    project.run(**SHORT)
    assert project.load().sizes["time"] == len(list(project.out.glob("hourly/**/*.h5"))) == 2


@pytest.mark.long
def test_files_are_flushed_before_they_are_on_record(tmp_path, monkeypatch):
    """By inode, which a file keeps when it is moved. The worker runs in this process."""
    flushed, late, fsync, add = set(), [], os.fsync, Inventory.add

    def flushing(handle):
        fsync(handle)
        status = os.fstat(handle)
        names = os.listdir(handle) if os.path.isdir(handle) else [None]
        flushed.update((status.st_ino, name) for name in names)

    def adding(inventory, files):
        add(inventory, files := list(files))
        for folder, name in (os.path.split(file.url) for file in files):
            needed = {(os.stat(f"{folder}/{name}").st_ino, None), (os.stat(folder).st_ino, name)}
            late.append(not needed <= flushed)

    monkeypatch.setattr(os, "fsync", flushing)
    monkeypatch.setattr(Inventory, "add", adding)
    with cluster_in_this_process() as cluster, Client(cluster):
        started(tmp_path, None).run()
    assert (len(late) > 50, any(late)) == (True, False)


@pytest.mark.long
@pytest.mark.parametrize("committed", [0, 3, 6], ids=["shards", "odim", "states"])
def test_a_late_task_overwrites_nothing(tmp_path, scheduler, monkeypatch, committed):
    """The graph at which a run was interrupted is computed after the next run has ended."""
    batches, commit = [], BatchRunner._commit

    def interrupted(batcher, batch, values):
        batches.append(batch)
        if len(batches) > committed:
            raise KeyboardInterrupt
        commit(batcher, batch, values)

    project = started(tmp_path, scheduler)
    monkeypatch.setattr(parts, "_SMALL", 0)
    with monkeypatch.context() as patch:
        patch.setattr(BatchRunner, "_commit", interrupted)
        with pytest.raises(KeyboardInterrupt):
            project.run()
    project.run(steps__own__shift=10)
    before, files = values_in(project.out), snapshot(project.out)
    dask.get(batches[-1].graph, batches[-1].key)
    written = {name for name, _ in snapshot(project.out).items() - files.items()}
    assert {name.split("/")[1] for name in written} == {"parts" if committed == 6 else "kept"}
    assert computed(project.run(steps__own__shift=10)) == NOTHING
    assert_same(values_in(project.out), before)


def test_a_late_task_of_the_stack_overwrites_nothing(tmp_path, monkeypatch):
    calls, write = [], building.write_shards
    monkeypatch.setattr(building, "write_shards", lambda *a: calls.append(a) or write(*a))
    archive = Archive(tmp_path / "odim", range(1, 5))
    reproc.index(archive.folder, cache=tmp_path / "cache")
    archive.write(5)
    reproc.index(archive.folder, cache=tmp_path / "cache")
    before = snapshot(tmp_path / "cache")
    assert write(*calls[0])[0].draft
    assert before.items() < snapshot(tmp_path / "cache").items()


@pytest.mark.long
def test_a_bad_frame_is_skipped_listed_and_tried_again(tmp_path, scheduler):
    project = started(tmp_path, scheduler)
    changes = {"steps__own__folder": str(tmp_path), "steps__own__on_error": "skip"}
    (mark := mark_of(project, "fail", 5)).touch()
    whole = project.archive.sums(range(1, 7), accept=0.5)
    del project.archive.codes[5]
    for _ in range(2):
        record = project.run(**changes)
        ((step, time, cause),) = (one.values() for one in record["failed"])
        assert (step, time, "this frame is odd" in cause) == ("own", "2024-06-01T02:30Z", True)
        assert "left out 1 frame" in record["warnings"][-1]
        wanted = project.archive.sums(range(1, 7), accept=0.5)
        np.testing.assert_allclose(project.load()["ACRR"], wanted, rtol=1e-6)
    assert "own at 2024-06-01T02:30Z" in reproc_command("status", project.out).stdout
    mark.unlink()
    record = project.run(**changes)
    assert (computed(record)["hourly"], record["failed"]) == (1, [])
    np.testing.assert_allclose(project.load()["ACRR"], whole, rtol=1e-6)


def test_a_skipped_volume_is_absent_in_every_sweep(tmp_path, scheduler):
    for n in 1, 2, 3:
        raw = np.full((4, 5), 100 + n, np.uint8)
        write_pvol(tmp_path / f"odim/{n}.h5", raw, time=f"2024-06-01T00:{5 * n:02}")
    (tmp_path / "own.py").write_text(OWN)
    (tmp_path / "fail-380").touch()  # 20 gates of 19 dBZ
    changes = {"steps__own__folder": str(tmp_path), "steps__own__on_error": "skip"}
    project = Project(tmp_path, CAMPAIGN, scheduler)
    project.run(outputs={"own": ["zarr", "odim"]}, **changes)
    values = values_in(project.out)
    for sweep in "/sweep_0", "/sweep_2":
        assert values["own.zarr", sweep, "present"].tolist() == [True, False, True]
        np.testing.assert_array_equal(
            values["own.zarr", sweep, "DBZH"][:, 0, 0], [18.5, np.nan, 19.5]
        )
    assert len(list(project.out.glob("own/**/*.h5"))) == 2


def test_a_step_that_always_fails_is_not_skipped(project, tmp_path):
    (tmp_path / "fail-all").touch()
    with pytest.raises(reproc.ReprocError, match="fails on every frame"):
        project.run(steps__own__folder=str(tmp_path), steps__own__on_error="skip")
    assert_same(values_in(project.out), project.first)


@pytest.mark.long
def test_running_out_of_memory_names_the_step_and_the_time(tmp_path):
    """The step ends its worker as the kernel does when memory runs out."""
    project = started(tmp_path, None)
    mark_of(project, "die", 3).touch()
    command = ["run", project.file, "--out", project.out, "--workers", "1"]
    done = reproc_command(*command, "--set", f"steps.own.folder={tmp_path}", expect=1)
    assert "Step 'own' at 2024-06-01T01:30Z killed its workers" in done.stderr


@pytest.mark.long
def test_a_sound_batch_whose_workers_died_is_tried_again_alone(tmp_path, finished):
    """Dask gives up on a task at its worker's seventh death, whichever task was the cause."""
    project = started(tmp_path, None)
    for death in range(7):
        (tmp_path / f"{mark_of(project, 'once', 3).name}.{death}").touch()
    command = ["run", project.file, "--out", project.out, "--workers", "1"]
    reproc_command(*command, "--set", f"steps.own.folder={tmp_path}")
    assert not list(tmp_path.glob("once-*"))
    assert_same(values_in(project.out), finished[1])
