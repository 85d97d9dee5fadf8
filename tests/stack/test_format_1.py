"""Caches of format 1, which had one cadence for a radar and knew no start times."""

import sqlite3
from contextlib import closing
from unittest import mock

import numpy as np
import pytest

import reproc
from reproc.archive.cadence import volume_slots
from reproc.archive.cycles import Slots
from reproc.stack.cache import reading
from reproc.stack.summary import summarise
from tests.support.archives import count_openings, index
from tests.support.campaigns import snapshot
from tests.support.strategies import (
    every,
    seconds_of,
    shared_nominal_times,
    sweden,
    task,
    write_archive,
)


def one_cadence(scans):
    return Slots(*volume_slots(scans.time, scans.is_scan, scans.track), scans.time < 0)


def index_as_format_1(archive, cache):
    with mock.patch("reproc.stack.layout.scan_slots", one_cadence):
        summary = index(archive, cache)
    with closing(sqlite3.connect(cache / "catalogue.sqlite")) as database:
        database.executescript(
            "ALTER TABLE frames DROP COLUMN start; ALTER TABLE segments DROP COLUMN offsets;"
            "PRAGMA user_version = 1"
        )
    return summary


@pytest.mark.parametrize("by_sweep", [False, True])
def test_a_regular_cache_is_left_alone(tmp_path, monkeypatch, by_sweep):
    times = [t for t in every(300, 4, 3600) if t != 904]
    archive = write_archive(tmp_path / "in", task(times, [0.5, 1.5], by_sweep=by_sweep))
    index_as_format_1(archive, tmp_path / "cache")
    before, opened = snapshot(tmp_path / "cache/stack"), count_openings(monkeypatch)
    with reading(str(tmp_path / "cache")) as cache:
        assert summarise(cache)["complete"]
    assert index(archive, tmp_path / "cache")["read"] == 0
    assert not opened
    assert snapshot(tmp_path / "cache/stack") == before


@pytest.mark.parametrize(
    ("deliveries", "times"),
    [
        (sweden(), every(300, 0, 4800)),
        (shared_nominal_times("blocks"), every(300, 0, 5400)),
        (task(every(600, 0, 3000), [0.5, 0.5], spacing=300), every(300, 0, 3000)),
    ],
    ids=["sweden", "shared", "repeated"],
)
def test_scans_that_were_passed_over_are_taken_in(tmp_path, deliveries, times):
    archive = write_archive(tmp_path / "in", deliveries, lambda _, start: 64 + start // 300)
    index_as_format_1(archive, tmp_path / "cache")

    def lowest():
        grid = {"pixel_size": 2000, "size": 2000}
        return reproc.ppi(reproc.open_stack(tmp_path / "cache"), grid=grid, method="nearest")

    assert lowest().sizes["time"] <= len(times) / 2
    assert index(archive, tmp_path / "cache")["skipped"] == []
    assert seconds_of(lowest()) == times
    np.testing.assert_array_equal(lowest()["DBZH"][:, 0, 0], np.array(times) / 600)
