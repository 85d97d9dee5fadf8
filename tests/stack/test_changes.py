"""The stack follows its archive, and never shows a stale or half-written frame."""

import os
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
import xarray as xr

import reproc
from reproc.stack import building
from reproc.stack.cache import updating
from reproc.store.shards import ShardedArray
from tests.support.archives import (
    MIDNIGHT,
    assert_holds,
    count_openings,
    dbz,
    fill,
    frame,
    index,
    minutes_of,
    named,
    raw_at,
    reasons,
)
from tests.support.odim_files import comp_bytes


@pytest.fixture
def archive(tmp_path):
    return tmp_path / "in"


@pytest.fixture
def cache(tmp_path):
    return tmp_path / "cache"


def stores(cache):
    return sorted(cache.glob("stack/*/*.zarr"))


def test_only_new_files_are_read(archive, cache, monkeypatch):
    minutes = [5, 10, 20, 25, 30, 35]
    summary = index(fill(archive, named(minutes)), cache)
    assert summary["series"][0]["gaps"] == [["2024-06-01T00:15Z"] * 2]
    opened = count_openings(monkeypatch)
    assert index(archive, cache)["read"] == 0
    assert not opened
    for late in (15, 1445, -3000, -300_000):  # a gap, the next shard, the start, the year before
        opened.clear()
        index(fill(archive, named([late])), cache)
        assert set(opened) == {f"{late}.h5"}
        minutes.append(late)
        if late > -10_000:
            assert_holds(cache, minutes)
    assert len(stores(cache)) == 2
    assert reproc.open_stack(cache)["present"].sum() == len(minutes)


def test_replaced_and_removed_files(archive, cache):
    index(fill(archive, named([5, 10, 15, 20, 25, 1445])), cache)
    before = os.stat(archive / "10.h5")
    fill(
        archive, {"10.h5": frame(10).replace(np.float64(-32).tobytes(), np.float64(-30).tobytes())}
    )
    os.utime(archive / "10.h5", ns=(before.st_atime_ns, before.st_mtime_ns))
    for name in ("15.h5", "1445.h5"):
        (archive / name).unlink()
    summary = index(archive, cache)
    assert (summary["read"], summary["removed"]) == (1, 2)
    assert_holds(cache, [5, 20, 25], {10: dbz(raw_at(10)) + 2})
    (store,) = stores(cache)
    assert os.listdir(store / "DBZH").count("c.1.0.0") == 0
    assert xr.open_zarr(store)["DBZH"].sel(time="2024-06-01T00:15").isnull().all()


@pytest.mark.parametrize("gone", [[5], [20], [25], [30], [45], [20, 25, 30]], ids=str)
def test_a_removal_is_noticed_among_unchanged_folders(archive, cache, gone):
    paths = {minute: f"{(minute - 5) // 15}/{minute:02}.h5" for minute in range(5, 50, 5)}
    fill(archive, {path: frame(minute) for minute, path in paths.items()})
    twice = [archive, archive / "0/10.h5"]
    index(twice, cache)
    for minute in gone:
        (archive / paths.pop(minute)).unlink()
    summary = index(twice, cache, accept_loss=len(gone) == 3)  # all of a folder
    assert (summary["read"], summary["files"]["total"]) == (0, len(paths))
    assert_holds(cache, list(paths))


def test_a_neighbour_with_a_longer_name_is_not_taken_for_gone(tmp_path, cache):
    index([fill(tmp_path / "a", named([5])), fill(tmp_path / "ab", named([10]))], cache)
    shutil.rmtree(tmp_path / "ab")  # not mounted today
    index(tmp_path / "a", cache)
    assert_holds(cache, [5, 10])


@pytest.mark.parametrize("order", ["ab", "ba"])
def test_duplicates_follow_one_rule_whichever_came_first(archive, cache, order):
    def rival(minute, late=0):
        return comp_bytes(raw_at(999), time=MIDNIGHT + 60 * minute + late)

    deliveries = {
        "a": {f"a/{name}": content for name, content in named([5, 10, 15, 20]).items()},
        "b": {"b/same": frame(5), "b/other": rival(10), "b/late": rival(15, late=8)},
    }
    for turn in order:
        summary = index(fill(archive, deliveries[turn]), cache)
    assert_holds(cache, [5, 15, 20], {10: dbz(raw_at(999))})
    why = reasons(summary)
    assert sorted(why) == ["10.h5", "5.h5", "late"]
    assert "identical duplicate" in why["5.h5"]
    assert f"conflicts with {archive}/b/other" in why["10.h5"]
    shutil.rmtree(archive / "b")
    assert index(archive, cache)["skipped"] == []
    assert_holds(cache, [5, 10, 15, 20])


@pytest.mark.parametrize("date", ["1970-01-01T00:00", "2000-01-01T00:00", "2099-01-01T00:00"])
def test_a_wrong_clock_does_not_inflate_the_stack(archive, cache, date):
    summary = index(fill(archive, {**named([5, 10]), "odd": comp_bytes(time=date)}), cache)
    assert date in reasons(summary)["odd"]
    assert minutes_of(reproc.open_stack(cache)) == [5, 10]


def test_late_files_that_show_a_faster_cadence(archive, cache):
    index(fill(archive, named([15, 30, 45, 60])), cache)
    assert set(assert_holds(cache, [15, 30, 45, 60])["cadence"].values) == {900}
    index(fill(archive, named([5, 10, 20])), cache)
    assert set(assert_holds(cache, [5, 10, 15, 20, 30, 45, 60])["cadence"].values) == {300}
    assert len(stores(cache)) == 1


def with_damaged_array(content):
    at = content.rindex(b"\x78\x01") + 6
    return content[:at] + bytes([content[at] ^ 0xFF]) + content[at + 1 :]


def test_damage_that_shows_only_in_the_data(archive, cache):
    broken = {"z": with_damaged_array(frame(10)), "15.h5": with_damaged_array(frame(15))}
    summary = index(fill(archive, {**named([5, 10, 20, 25]), **broken}), cache)
    assert {name: "is damaged" in why for name, why in reasons(summary).items()} == {
        "z": True,
        "15.h5": True,
    }
    assert_holds(cache, [5, 10, 20, 25])
    assert index(archive, cache)["read"] == 0


def test_a_file_that_changes_between_header_and_data(archive, cache, monkeypatch):
    def lay_out_after_a_change(opened, real=building.lay_out):
        fill(archive, {"10.h5": frame(20)})
        real(opened)

    with monkeypatch.context() as patch:
        patch.setattr(building, "lay_out", lay_out_after_a_change)
        assert "changed while" in reasons(index(fill(archive, named([5, 10, 15])), cache))["10.h5"]
    assert_holds(cache, [5, 15])
    index(archive, cache)
    assert_holds(cache, [5, 15, 20])


def fail_after(patch, count):
    """Let `count` shards be written, then the next too, but without its record."""
    written, real = [], ShardedArray.write

    def write(array, number, frames):
        if len(written) <= count:
            written.append(real(array, number, frames))
        if len(written) > count:
            raise OSError("cut off")
        return written[-1]

    patch.setattr(ShardedArray, "write", write)


def one_by_one(patch):
    patch.setattr("reproc.execution.workers.CPU_COUNT", 1)


def test_an_interrupted_index_says_so_and_goes_on(archive, cache, monkeypatch):
    minutes = [5, 10, 15, 20, 1445, 2890, 4325, 5765]
    with monkeypatch.context() as patch:
        one_by_one(patch)
        fail_after(patch, 3)
        with pytest.raises(OSError, match="cut off"):
            index(fill(archive, named(minutes)), cache)
    with pytest.raises(reproc.InputError, match="interrupted"):
        reproc.open_stack(cache)
    plain = xr.open_zarr(stores(cache)[0])
    assert (plain.attrs["reproc_status"], list(plain.data_vars)) == ("unfinished", [])
    opened = count_openings(monkeypatch)
    assert index(archive, cache)["complete"]
    assert {"4325.h5", "5765.h5"} <= set(opened) <= {"2890.h5", "4325.h5", "5765.h5"}
    assert_holds(cache, minutes)


def test_a_replacement_that_was_cut_off_and_then_undone(archive, cache, monkeypatch):
    index(fill(archive, named([5, 10, 15])), cache)
    with monkeypatch.context() as patch:
        fail_after(patch, 0)
        with pytest.raises(OSError, match="cut off"):
            index(fill(archive, {"10.h5": comp_bytes(time=MIDNIGHT + 600)}), cache)
    index(fill(archive, named([10])), cache)
    assert_holds(cache, [5, 10, 15])


def test_a_lost_shard_is_an_error_and_a_deleted_store_comes_back(archive, cache):
    index(fill(archive, named([5, 10])), cache)
    (stores(cache)[0] / "DBZH/c.0.0.0").unlink()
    with pytest.raises(reproc.ReprocError, match="reproc check DIR --mark"):
        reproc.open_stack(cache).compute()
    shutil.rmtree(stores(cache)[0])
    index(archive, cache)
    assert_holds(cache, [5, 10])


@pytest.mark.parametrize("seed", range(3))
def test_any_history_of_changes_ends_in_the_archives_frames(archive, cache, seed):
    random = np.random.default_rng(seed)
    held = {minute: dbz(raw_at(minute)) for minute in (5, 10, 15, 20)}
    fill(archive, named(held))
    for _ in range(5):
        for minute in random.choice([-1445, -5, 0, 25, 30, 1440, 1445, 2900], 3).tolist():
            gain, raw = random.choice([0.5, 0.5, 0.25, 1 / 3]), raw_at(random.integers(99))
            if minute in held and random.random() < 0.5:
                (archive / f"{minute}.h5").unlink()
                del held[minute]
                continue
            fill(archive, {f"{minute}.h5": comp_bytes(raw, time=MIDNIGHT + 60 * minute, gain=gain)})
            held[minute] = np.where(np.isin(raw, [0, 255]), dbz(raw), raw * gain - 32).astype("f4")
        index(archive, cache)
        assert_holds(cache, [], held)
        assert len(stores(cache)) == 1


def test_a_newer_format_is_refused_by_name(archive, cache):
    index(fill(archive, named([5])), cache)
    with closing(sqlite3.connect(cache / "catalogue.sqlite")) as connection:
        connection.execute("PRAGMA user_version = 99")
    for use in (lambda: index(archive, cache), lambda: reproc.open_stack(cache)):
        with pytest.raises(reproc.InputError, match=r"catalogue\.sqlite has format version 99"):
            use()


def test_a_second_writer_is_refused_while_the_first_lives(archive, cache):
    fill(archive, named([5]))
    with updating(str(cache)), pytest.raises(reproc.InputError, match="Another reproc"):
        index(archive, cache)
    assert index(archive, cache)["complete"]


def test_what_reproc_did_not_write_is_left_alone(archive, cache):
    fill(archive, named([5]))
    fill(cache, {"stack/mine": b"precious"})
    for target, cause in [(cache, "Move it away"), (archive, "the archive itself")]:
        with pytest.raises(reproc.InputError, match=cause):
            index(archive, target)
    assert (os.listdir(cache), os.listdir(archive)) == (["stack"], ["5.h5"])
