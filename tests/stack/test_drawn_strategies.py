"""Whatever the scan strategy: every scan is used, and steady rain gives the right hourly sums.

REPROC_EXAMPLES=1000 draws more strategies than the usual few.
"""

import os
import tempfile
from dataclasses import replace
from pathlib import Path

import dask
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import reproc
from reproc.archive.containers import Member
from reproc.archive.listing import Listed
from reproc.archive.scanning import ScannedFile, ScannedFrame, ScannedMember
from reproc.archive.tracks import Metadata, Track
from reproc.geometry.sweep import Sweep
from reproc.odim.model import Encoding
from reproc.stack.cache import reading
from reproc.stack.layout import lay_out
from reproc.stack.selection import Selector, select
from reproc.stack.series import Series
from tests.support.archives import MIDNIGHT, index
from tests.support.strategies import (
    MM_PER_HOUR,
    every,
    name_of,
    seconds_of,
    task,
    write_archive,
)

pytestmark = pytest.mark.filterwarnings("ignore::reproc.ReprocWarning")

EXAMPLES = int(os.environ.get("REPROC_EXAMPLES", "25"))
SPELL = 4 * 3600  # a slower cycle must last three hours to be believed
LOW, HIGH = (0.5, 1.5), (4.0, 8.0)
GRID = {"pixel_size": 2000, "size": 2000}


def drawn(examples):
    checks = list(HealthCheck)
    return settings(
        max_examples=examples, derandomize=True, deadline=None, suppress_health_check=checks
    )


@st.composite
def spell(draw, start, by_sweep, random):
    """Each task as its times and its elevations."""
    end, kind = start + SPELL, draw(st.sampled_from(["cycles", "interleaved", "free"]))
    if kind == "free":
        pace, spread = draw(st.integers(200, 660)), draw(st.sampled_from([0.01, 0.04]))
        steps = (pace * random.uniform(1 - spread, 1 + spread, 80)).astype(int)
        return [(every(steps, start + 30, end - 60), LOW + HIGH)]
    quick = draw(st.sampled_from([300, 360, 600] if kind == "cycles" else [600, 900]))
    slow = quick * (draw(st.integers(1, 1200 // quick)) if kind == "cycles" else 1)
    offset, jitter = draw(st.sampled_from([0, 5, 60, 130])), draw(st.sampled_from([0, 3, 15]))
    delay = 40 + quick * draw(st.integers(0, slow // quick - 1))
    if kind == "interleaved":
        delay = 60 * draw(st.integers(2, quick // 60 - 2))
    low, high = (
        [t + int(random.integers(-jitter, jitter + 1)) for t in every(step, start + lag, end - 30)]
        for step, lag in ((quick, offset), (slow, offset + delay))
    )
    if kind == "cycles" and not by_sweep:  # the volume of some turns has more sweeps
        full = low[delay // quick :: slow // quick]
        return [(full, LOW + HIGH), (sorted(set(low) - set(full)), LOW)]
    return [(low, LOW), (high, HIGH)]


@st.composite
def radars(draw, most_spells=2):
    """The files that were due, and those that came."""
    random, by_sweep = np.random.default_rng(draw(st.integers(0, 999))), draw(st.booleans())
    first = draw(st.sampled_from([3600, 22 * 3600]))
    starts = [first + n * SPELL for n in range(draw(st.integers(1, most_spells)))]
    tasks = [one for start in starts for one in draw(spell(start, by_sweep, random))]
    due = [one for own in tasks for one in task(*own, by_sweep=by_sweep)]
    if draw(st.booleans()):  # stamped in blocks of half an hour
        due = [replace(one, nominal=one.nominal // 1800 * 1800) for one in due]
    # Losses at a change of strategy could not be told from the change.
    losable = [one for one in due if 4500 < (one.sweeps[0][1] - first) % SPELL < SPELL - 4500]
    lost = set(draw(st.lists(st.sampled_from(losable), max_size=2)))
    return due, [one for one in due if one not in lost]


def scans_of(deliveries, elevation):
    return np.sort([t for one in deliveries for angle, t in one.sweeps if angle == elevation])


def check_sweep(image, due, came):
    """`image` is the PPI of a sweep that was `due` at these times."""
    frames = np.array(seconds_of(image))[image["present"].values]
    assert frames.size == came.size
    assert (frames - came).max() <= 120
    assert (came - frames).max() < 7 * 60  # a volume of six minutes is dated by its start
    with dask.config.set(scheduler="sync"):
        sums = reproc.accumulate(image, window="1h")["ACRR"][:, 0, 0].compute()
    lost = np.setdiff1d(due, came)
    for end, value in zip(seconds_of(sums), sums.values, strict=True):
        assert np.isnan(value) or value == pytest.approx(MM_PER_HOUR, rel=1e-5)
        start = end - 3600
        if start < due[0] + 420 or end > due[-1] - 420:
            continue
        near = due[max(due.searchsorted(start - 420) - 1, 0) : due.searchsorted(end + 420) + 1]
        cycle = np.diff(near).max()
        if ((lost > start + cycle) & (lost < end - cycle)).any() and cycle > 240:
            assert np.isnan(value), end
        # An hour in which the strategy changes may have a true hole.
        if np.ptp(np.diff(near)) <= 60 and not np.isin(lost, near).any():
            assert not np.isnan(value), end


def headers(deliveries):
    """What reading their headers would give."""
    scan, encoding = ScannedFile(), Encoding("uint8", 0.5, -32, 255, 0)
    for number, one in enumerate(deliveries, 1):
        member = ScannedMember(Member(name_of(one)), number)
        for n, (elevation, start) in enumerate(one.sweeps):
            sweep = Sweep(10, 55, 100, elevation, 8, one.bins, 1000)
            track = Track("test", "PVOL", "", "DBZH", 0, 1, sweep)
            times = MIDNIGHT + one.nominal, one.is_scan, (), 10 * number + n, MIDNIGHT + start
            member.frames.append(ScannedFrame(track, f"dataset{n}", *times))
            scan.metadata[track] = Metadata({"source": "NOD:test"}, {}, None, {"DBZH": encoding})
        scan.files.append((Listed(name_of(one), "1"), [member]))
    return scan


@pytest.mark.long
@drawn(EXAMPLES)
@given(radars())
def test_from_headers(radar):
    due, came = radar
    with tempfile.TemporaryDirectory() as folder, reading(folder, scratch=True) as cache:
        cache.catalogue.record(headers(came))
        lay_out(cache)
        assert cache.catalogue.skipped() == []
        volume = Series(cache, select(cache, Selector())[0], Selector()).dataset()
    for elevation in LOW[0], HIGH[1]:
        image = reproc.ppi(volume, elevation=elevation, grid=GRID).drop_vars("distance")
        rain = np.where(image["present"], 23, np.nan).astype("f4")[:, None, None]
        image["DBZH"] = image["DBZH"].copy(data=rain)
        check_sweep(image, scans_of(due, elevation), scans_of(came, elevation))


@pytest.mark.long
@drawn(max(EXAMPLES // 25, 3))
@given(radars(most_spells=1))
def test_from_files(radar):
    due, came = radar
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        assert index(write_archive(folder / "in", came), folder / "cache")["skipped"] == []
        volume = reproc.open_stack(folder / "cache")
        for elevation in LOW[0], HIGH[1]:
            image = reproc.ppi(volume, elevation=elevation, grid=GRID, method="nearest")
            check_sweep(image, scans_of(due, elevation), scans_of(came, elevation))
