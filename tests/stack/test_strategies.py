"""Radars as they scan, from their files to hourly sums. Two codes make 1 dB, and 64 is 0 dBZ."""

import shutil

import h5py
import numpy as np
import pytest

import reproc
from tests.support.archives import MIDNIGHT, count_openings, fill, index, raw_at, reasons
from tests.support.odim_files import comp_bytes
from tests.support.strategies import (
    MM_PER_HOUR,
    RAIN,
    Delivery,
    every,
    free_running,
    name_of,
    seconds_of,
    shared_nominal_times,
    sweden,
    task,
    two_tasks,
    write_archive,
)

pytestmark = pytest.mark.filterwarnings("ignore::reproc.ReprocWarning")

# Eastwards from the radar, 1, 3, 5 and 7 km away.
GRID = {"pixel_size": 2000, "size": [16000, 2000]}


def stacked(folder, deliveries, code=lambda *_: RAIN, **keys):
    summary = index(write_archive(folder / "in", deliveries, code), folder / "cache")
    assert summary["skipped"] == []
    return reproc.open_stack(folder / "cache", **keys)


def ppi(volume, **keys):
    return reproc.ppi(volume, grid=GRID, method="nearest", **keys)


def hourly(image, hour=1, **keys):
    sums = reproc.accumulate(image, window="1h", **keys)
    return sums["ACRR"].values[seconds_of(sums).index(3600 * hour), 0, 4:]


def by_minute(_, start):
    return 64 + 2 * (start // 60 % 90)


def shown(image, name="DBZH"):
    """The value next to the radar at each minute; None if absent."""
    values = [None if np.isnan(value) else value for value in image[name].values[:, 0, 4]]
    return dict(zip(np.array(seconds_of(image)) / 60, values, strict=True))


@pytest.mark.parametrize("keys", [{}, {"cadence": "5min"}])
def test_a_low_sweep_between_volumes(tmp_path, keys):
    volume = stacked(tmp_path, sweden(), lambda _, t: RAIN * (t % 900 >= 300), **keys)
    np.testing.assert_allclose(hourly(ppi(volume)), MM_PER_HOUR * 8 / 12, rtol=1e-5)
    assert seconds_of(ppi(volume)) == every(300, 0, 4800)
    high = ppi(volume, elevation=4)
    assert seconds_of(high) == every(900, 0, 4800)
    assert high["present"].all()
    assert set(high["cadence"].values) == {900}


def test_a_missed_low_sweep_is_a_gap_unless_another_stands_in(tmp_path):
    came = [one for one in sweden() if one.sweeps[0] not in ((0.5, 600), (0.5, 1800))]
    image = ppi(stacked(tmp_path, came, by_minute))
    assert [shown(image)[minute] for minute in (5, 10, 30)] == [5, None, 30]
    assert image["elevation"].values[6] == 1
    assert set(image["cadence"].values) == {300}
    assert np.isnan(hourly(image)).all()


@pytest.mark.parametrize("keys", [{}, {"cadence": "10min"}])
def test_the_outer_ring_has_its_sum_beside_a_doppler_task(tmp_path, keys):
    volume = stacked(tmp_path, two_tasks(), **keys)
    np.testing.assert_allclose(hourly(ppi(volume)), MM_PER_HOUR, rtol=1e-5)
    doppler = ppi(volume, elevation=1.5)
    scanned = seconds_of(doppler.isel(time=doppler["present"].values))
    assert scanned == every(600, 600 if keys else 420, 8000)
    np.testing.assert_allclose(hourly(doppler)[:2], MM_PER_HOUR, rtol=1e-5)


def test_the_doppler_task_stands_in_while_the_other_is_out_of_service(tmp_path):
    came = [one for one in two_tasks(5) if one.bins == 4 or not 3600 < one.nominal < 14400]
    sums = hourly(ppi(stacked(tmp_path, came)), hour=3)
    np.testing.assert_allclose(sums, [MM_PER_HOUR, MM_PER_HOUR, np.nan, np.nan], rtol=1e-5)


@pytest.mark.parametrize("by_sweep", [False, True])
def test_a_free_running_radar_that_speeds_up(tmp_path, by_sweep):
    times = free_running()
    lost = times[-20]
    volume = stacked(tmp_path, task(sorted(set(times) - {lost}), [0.5, 1.5], by_sweep=by_sweep))
    image = ppi(volume)
    assert seconds_of(image.isel(time=image["present"].values)) == [t for t in times if t != lost]
    assert seconds_of(volume["sweep_1"]) == seconds_of(image)
    assert image.sizes["time"] == len(times)
    sums = reproc.accumulate(image)["ACRR"].values[1:-1, 0, 4]
    expected = [np.nan if lost // 3600 == n else MM_PER_HOUR for n in range(sums.size)]
    np.testing.assert_allclose(sums, expected, rtol=1e-5)
    declared = ppi(reproc.open_stack(tmp_path / "cache", cadence="10min"))
    assert not any(time % 600 for time in seconds_of(declared))
    np.testing.assert_allclose(hourly(declared, hour=3), MM_PER_HOUR, rtol=1e-5)


def test_each_scan_weighs_what_it_stands_for(tmp_path):
    """One sweep at :x0 and :x7. It rains in those that follow seven minutes."""
    deliveries = task(every([420, 180], 0, 7300), [0.5])
    image = ppi(stacked(tmp_path, deliveries, lambda _, t: RAIN * (t % 600 > 0)))
    np.testing.assert_allclose(hourly(image), 0.7 * MM_PER_HOUR, rtol=1e-5)


def test_images_of_a_free_running_radar(tmp_path):
    times = free_running()
    files = {f"{t}.h5": comp_bytes(raw_at(t), time=MIDNIGHT + t) for t in times}
    assert index(fill(tmp_path / "in", files), tmp_path / "cache")["skipped"] == []
    data = reproc.open_stack(tmp_path / "cache")
    assert seconds_of(data) == times
    assert data["cadence"].values[1:].tolist() == np.diff(times).tolist()
    np.testing.assert_array_equal(data["DBZH"][:, 2, 2], [raw_at(t)[2, 2] / 2 - 32 for t in times])


@pytest.mark.parametrize(("kind", "step"), [("blocks", 5), ("last", 6)])
def test_scans_that_share_a_nominal_time(tmp_path, kind, step):
    image = ppi(stacked(tmp_path, shared_nominal_times(kind), by_minute))
    assert shown(image) == {minute: minute for minute in range(0, 90, step)}


@pytest.mark.parametrize("by_sweep", [False, True])
@pytest.mark.parametrize("later", [120, 300])
def test_an_elevation_that_is_scanned_twice(tmp_path, by_sweep, later):
    deliveries = task(every(600, 0, 4500), [0.5, 3, 0.5], by_sweep=by_sweep, spacing=later // 2)
    volume = stacked(tmp_path, deliveries, by_minute)
    minutes = [t / 60 + lag for t in every(600, 0, 4500) for lag in (0, later / 60)]
    assert shown(ppi(volume)) == {minute: minute for minute in minutes}
    assert not np.isnan(hourly(ppi(volume))).any()


def test_files_by_sweep_and_quantity_beside_a_precipitation_scan(tmp_path):
    """As in Germany: the lowest sweep of the volume comes in its middle."""
    times = every(300, 0, 3900)
    deliveries = task([t + 35 for t in times], [0.8], by_sweep=True, bins=6)
    for late, quantity in enumerate(["DBZH", "VRADH"]):
        starts = [t + 58 + late for t in times]
        deliveries += task(starts, [2.5, 0.5, 25], by_sweep=True, spacing=95, quantity=quantity)
    volume = stacked(tmp_path, deliveries)
    for sweep in volume.children.values():
        assert seconds_of(sweep) == times
        assert sweep["present"].all()
    np.testing.assert_allclose(hourly(ppi(volume)), MM_PER_HOUR, rtol=1e-5)


def test_only_the_same_observation_conflicts(tmp_path):
    archive = write_archive(tmp_path / "in", task(every(300, 0, 1800), [0.5, 1.5], spacing=100))
    alone, extra = Delivery(400, ((1.5, 400),), True), Delivery(720, ((0.5, 720),), True)
    write_archive(archive, [alone, extra], lambda *_: 64)
    shutil.copy(archive / "900_0.5_8_DBZH_2.h5", archive / "again.h5")
    with h5py.File(archive / "again.h5", "r+") as file:
        file["what"].attrs["time"] = np.bytes_("001540")
    why = reasons(index(archive, tmp_path / "cache"))
    assert sorted(why) == [name_of(alone), "again.h5"]
    assert all("conflicts with" in reason for reason in why.values())
    image = ppi(reproc.open_stack(tmp_path / "cache"))
    assert shown(image) == {0: 23, 5: 23, 10: 23, 12: 0, 15: 23, 20: 23, 25: 23}
    assert image["cadence"].values.tolist() == [300, 300, 300, 120, 180, 300, 300]


def test_a_growing_archive_ends_as_one_indexed_at_once(tmp_path, monkeypatch):
    deliveries = task(free_running()[:40], [0.5])
    for part in deliveries[:3], deliveries[20:], deliveries[3:20]:
        volume = stacked(tmp_path, part, by_minute)
    assert shown(ppi(volume)) == {d.nominal / 60: d.nominal // 60 % 90 for d in deliveries}
    opened = count_openings(monkeypatch)
    stacked(tmp_path, task(free_running()[40:41], [0.5]))
    assert list(opened.values()) == [2]


@pytest.mark.parametrize(
    ("max_age", "expected"),
    [
        (None, [0, 0, 0, 15, 15, 15, None, None, None, 45]),
        ("5min", [0, 0, None, 15, 15, None, None, None, None, 45]),
        ("20min", [0, 0, 0, 15, 15, 15, 15, 15, None, 45]),
    ],
)
def test_column_products_take_each_sweeps_latest(tmp_path, max_age, expected):
    """Only the sweep at 40° reaches the layer. That of 00:30 is missed."""
    came = [one for one in sweden() if not (one.sweeps[0][0] == 40 and one.nominal // 900 == 2)]
    volume = stacked(tmp_path, came, lambda _, start: 64 + 2 * (start // 900 * 15))
    keys = {"method": "nearest", "max_layer": (0.7, 15), "max_age": max_age}
    columns = reproc.column_products(volume, grid=GRID, **keys)
    assert list(shown(columns).values())[:10] == expected
    assert set(columns["cadence"].values) == {300}


def test_column_products_make_no_frame_of_old_scans_alone(tmp_path):
    volume = stacked(tmp_path, task([0, 300, 900, 1200], [0.5, 40]))
    columns = reproc.column_products(volume, grid=GRID, max_age="1h")
    assert columns["present"].values.tolist() == [True, True, False, True, True]


def test_corrected_volumes_are_written_and_read_back(tmp_path):
    corrected = reproc.correct_attenuation(stacked(tmp_path, two_tasks()))
    assert len(reproc.write_odim(corrected, tmp_path / "out")) == len(two_tasks())
    assert index(tmp_path / "out", tmp_path / "again")["skipped"] == []
    again = ppi(reproc.open_stack(tmp_path / "again"))
    assert shown(again) == shown(ppi(corrected))
    classes = reproc.classify_convection(corrected, grid=GRID)
    assert classes["cadence"].values[1:5].tolist() == [420, 180, 420, 180]


def test_grids_of_one_size_are_told_apart(tmp_path):
    grids = {t: {"scale": 1000 * (1 + t // 900)} for t in every(300, 0, 1800)}
    files = {f"{t}.h5": comp_bytes(time=MIDNIGHT + t, **grid) for t, grid in grids.items()}
    index(fill(tmp_path / "in", files), tmp_path / "cache")
    with pytest.raises(reproc.InputError, match="6x4#1, 6x4#2"):
        reproc.open_stack(tmp_path / "cache")
    assert seconds_of(reproc.open_stack(tmp_path / "cache", grid="6x4#2")) == [900, 1200, 1500]
