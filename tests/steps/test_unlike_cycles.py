"""Composites of radars that do not scan together, and sums over irregular time axes."""

import dask
import numpy as np
import pytest

import reproc
from reproc.conventions.timeline import time_coords, times_of
from tests.support.datasets import frames, nothing_computes

NOON = 1_717_243_200
pytestmark = pytest.mark.usefixtures("synchronous")


@pytest.fixture
def synchronous():
    with dask.config.set(scheduler="sync"):
        yield


def series(seconds, cadence, values, missed=(), **others):
    present = ~np.isin(seconds, missed)
    values = np.where(present[:, None, None], values, np.nan)
    coords = time_coords(NOON + seconds, cadence=cadence, present=present)
    return frames(values, "RATE", **others).assign_coords(coords)


def rate_of(minutes, side):
    return 1 + side + (minutes * 7 % 11) / 4


def radar(side, cycle, offset=0, missed=(), until=180):
    """Of four pixels it alone sees the one at its edge, and is the nearer one for the next."""
    minutes = np.arange(offset, until + 1, cycle)
    distance = np.array([[1, 2, 3, np.nan], [np.nan, 3, 2, 1]][side]) * np.ones(
        (minutes.size, 1, 1)
    )
    values = rate_of(minutes, side)[:, None, None] + 0 * distance
    data = series(60 * minutes, 60 * cycle, values, 60 * np.array(missed), distance=distance)
    return data.assign_attrs(source_id=f"radar{side}").chunk(time=5)


def by_minutes(side, cycle, offset=0):
    """The rate in each minute of two hours: that of the scan which ends its cycle."""
    ends = np.arange(1, 121)
    return rate_of(ends + (offset - ends) % cycle, side).reshape(2, 60)


def sums(data, **options):
    hourly = reproc.accumulate(data, **options)["ACRR"]
    return hourly.values[np.isin(times_of(hourly), NOON + np.array([3600, 7200])), 0]


@pytest.mark.parametrize(
    ("one", "other"),
    [
        *(((a, 0), (b, 0)) for a, b in [(10, 15), (6, 10), (5, 6), (5, 10), (5, 5)]),
        *(((5, 0), (5, 2)), ((10, 0), (15, 7)), ((7, 3), (10, 0))),
    ],
)
def test_each_scan_counts_for_its_own_time(one, other):
    with nothing_computes():
        mosaic = reproc.composite([radar(0, *one), radar(1, *other)])
    expected = [by_minutes(0, *one).mean(1)] * 2 + [by_minutes(1, *other).mean(1)] * 2
    np.testing.assert_allclose(sums(mosaic, accept=1), np.transpose(expected), rtol=1e-6)
    scans = np.union1d(np.arange(one[1], 181, one[0]), np.arange(other[1], 181, other[0]))
    np.testing.assert_array_equal(times_of(mosaic), NOON + 60 * scans)


def test_the_frames_of_ten_and_fifteen_minutes():
    mosaic = reproc.composite([radar(0, 10), radar(1, 15)]).isel(time=slice(1, 5))
    assert mosaic["cadence"].values.tolist() == [600, 300, 300, 600]
    np.testing.assert_array_equal(mosaic["RATE"][:, 0, 0], rate_of(np.array([10, 20, 20, 30]), 0))
    np.testing.assert_array_equal(mosaic["RATE"][:, 0, 3], rate_of(np.array([15, 15, 30, 30]), 1))
    assert set(mosaic["nodes"].values) == {"'radar0', 'radar1'"}


@pytest.mark.parametrize("has_slot", [True, False])
def test_a_missed_scan_is_a_gap_of_its_own_length(has_slot):
    patchy = radar(1, 6, missed=[18])
    patchy = patchy if has_slot else patchy.isel(time=patchy["present"].values)
    mosaic = reproc.composite([radar(0, 10), patchy])
    assert np.isnan(sums(mosaic)).tolist() == [[False, False, False, True], [False] * 4]
    assert np.isnan(sums(mosaic, accept=0.91)[0, 3])
    own, gap = by_minutes(1, 6)[0], slice(12, 18)
    seen = own.sum() - own[gap].sum()
    expected = [(seen + by_minutes(0, 10)[0, gap].sum()) / 60, seen / 54]
    np.testing.assert_allclose(sums(mosaic, accept=0.9)[0, 2:], expected, rtol=1e-6)


def test_the_last_scan_stands_in_only_until_the_next_is_due():
    ends_on_time = reproc.composite([radar(0, 10, until=120), radar(1, 10, 2, until=120)])
    minutes = by_minutes(1, 10, 2)[1]
    minutes[52:] = rate_of(112, 1)
    assert sums(ends_on_time)[1, 3] == pytest.approx(minutes.mean())
    ends_early = reproc.composite([radar(0, 5, until=120), radar(1, 15, until=105)])
    assert np.isnan(sums(ends_early)[1, 3])
    assert sums(ends_early, accept=0.75)[1, 3] == pytest.approx(by_minutes(1, 15)[1, :45].mean())


def test_like_cycles_keep_their_axis_and_their_gaps():
    mosaic = reproc.composite([radar(0, 5, missed=[10, 15]), radar(1, 5, missed=[15, 20])])
    assert set(mosaic["cadence"].values) == {300}
    assert np.flatnonzero(~mosaic["present"].values).tolist() == [3]
    assert mosaic["nodes"].values[2:5].tolist() == ["'radar1'", "", "'radar0'"]


@pytest.mark.parametrize(
    "steps",
    [[420, 180], [582, 591, 576], [582, 591, 576, 585] * 2 + [264, 276] * 30, [420, 240, 60, 660]],
    ids=["interleaved", "free", "speeding up", "ragged"],
)
@pytest.mark.parametrize("first", [-500, -131, -7])
def test_steady_rain_on_an_irregular_axis(steps, first):
    cadence = np.resize(steps, 40)
    seconds = first + np.cumsum(cadence) - cadence[0]
    rain = np.full((40, 1, 1), 2.0)
    np.testing.assert_allclose(sums(series(seconds, cadence, rain), accept=1), 2, rtol=1e-6)
    lost = seconds[np.argmax(cadence * (seconds > 600) * (seconds < 3000))]
    patchy = series(seconds, cadence, rain, [lost])
    for data in patchy, patchy.isel(time=patchy["present"].values):
        assert np.isnan(sums(data)).ravel().tolist() == [True, False]
        np.testing.assert_allclose(sums(data, accept=0.75), 2, rtol=1e-6)


def test_hours_at_the_ends_of_an_irregular_record_are_incomplete():
    cadence = np.resize([420, 180], 18)
    data = series(900 + np.cumsum(cadence), cadence, np.ones((18, 1, 1)))
    assert np.isnan(sums(data)).all()
    # 12:15 to 12:55 and 12:55 to 13:45 were seen, and each hour lacks 15 minutes.
    seen = sums(data, accept=0.7, fill_gaps=False).ravel()
    np.testing.assert_allclose(seen, [40 / 55, 50 / 65], rtol=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_free_running_radars_give_the_same_hour_from_its_frames_and_the_next(seed):
    """That is all that a batch gets."""
    random, radars = np.random.default_rng(seed), []
    for side in range(3):
        cadence = random.integers(200, 900) + random.integers(-20, 20, 70)
        values = np.where(np.arange(3) == side, 1.0 + side, np.nan) * np.ones((70, 1, 1))
        radars.append(series(np.cumsum(cadence) - 1800, cadence, values))
    mosaic = reproc.composite(radars, method="maximum")
    np.testing.assert_allclose(sums(mosaic, accept=1), [[1, 2, 3]] * 2, rtol=1e-6)
    first, stop = times_of(mosaic).searchsorted([NOON, NOON + 3600], "right")
    batch = mosaic.isel(time=slice(first, stop + 1))
    np.testing.assert_allclose(sums(batch, accept=1)[0], [1, 2, 3], rtol=1e-6)
