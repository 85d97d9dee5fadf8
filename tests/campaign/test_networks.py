"""Networks whose radars scan in unlike cycles, and networks that grow."""

import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import reproc
from tests.release.record import START
from tests.support.campaigns import Project, computed, without_report
from tests.support.odim_files import write_comp, write_pvol

NOON = 1_717_243_200
NETWORK = """\
inputs:
  radar: {archive: odim, quantity: DBZH}
batch: 1h
steps:
  lowest:
    use: ppi
    input: radar
    method: nearest
    grid: {centre: [10.2, 55], size: [48000, 4000], pixel_size: 4000}
  mosaic: {use: composite, input: lowest}
  hourly: {use: accumulate, input: mosaic}
  climate: {use: climatology, input: hourly, statistics: [maximum], accept: 0.1}
outputs: [mosaic, hourly, climate]
"""
CORRECTED = NETWORK.replace("input: radar", "input: corrected").replace(
    "steps:\n", "steps:\n  corrected: {use: correct_attenuation, input: radar}\n"
)
WEST, EAST = 1, 10  # columns that one radar alone sees


def code(minute):
    return 90 + minute * 7 % 31


def rain(minutes):
    return (10 ** ((code(minutes) / 2 - 32) / 10) / 200) ** (1 / 1.6)


def scan(folder, radar, minutes, elevations=(0.5,), bins=16, **options):
    site = {"source": f"NOD:{radar}", "lon": {"west": 10.0, "east": 10.4, "middle": 10.2}[radar]}
    for minute in minutes:
        path, raw = folder / f"odim/{radar}{minute}.h5", np.full((8, bins), code(minute), np.uint8)
        write_pvol(path, raw, time=NOON + 60 * minute, elevations=elevations, **site, **options)


def due(record):
    counts = computed(record)
    return counts["mosaic"], counts["hourly"], counts["climate"]


def assert_as_if_new(project, folder, scheduler, names):
    with without_report():
        reproc.run(project.file, out=folder / "new", scheduler=scheduler)
    for name in names:
        kept, new = (
            xr.open_datatree(out / f"{name}.zarr", engine="zarr").load()
            for out in (project.out, folder / "new")
        )
        xr.testing.assert_equal(kept, new)


@pytest.mark.long
def test_volumes_of_unlike_cycles(tmp_path, scheduler):
    scan(tmp_path, "west", range(10, 121, 10))
    scan(tmp_path, "east", [minute for minute in range(6, 121, 6) if minute != 78])
    project = Project(tmp_path, NETWORK, scheduler)
    project.run(batch="15min")
    west = rain(np.arange(10, 121, 10)).reshape(2, 6).mean(1)
    east = rain(np.arange(6, 61, 6)).mean(), np.nan
    found = project.load()["ACRR"][:, 0, [WEST, EAST]]
    np.testing.assert_allclose(found, np.transpose([west, east]), rtol=1e-5)


@pytest.mark.parametrize("batch", ["15min", "1d"])
def test_cycles_that_never_meet_the_hour_whatever_the_batch(tmp_path, scheduler, batch):
    cycles = {"a": range(5, 190, 10), "b": range(7, 190, 15)}
    for side, (name, minutes) in enumerate(cycles.items()):
        for minute in minutes:
            raw = np.roll([[code(minute), 255]], side).tolist()
            write_comp(tmp_path / f"{name}/{minute}.h5", raw, time=NOON + 60 * minute)
    text = """\
inputs: {a: {archive: a}, b: {archive: b}}
steps:
  mosaic: {use: composite, input: [a, b], method: maximum}
  hourly: {use: accumulate, input: mosaic}
"""
    project = Project(tmp_path, text, scheduler)
    project.run(batch=batch)
    minutes = np.arange(-4, 176)  # each hour's last frame is that of five minutes to
    expected = [rain(minutes + (own.start - minutes) % own.step) for own in cycles.values()]
    found = project.load()["ACRR"][:3, 0]
    np.testing.assert_allclose(found, np.reshape(expected, (2, 3, 60)).mean(2).T, rtol=1e-5)


def test_an_hour_is_whole_once_a_slower_scan_reaches_back_over_its_end(tmp_path, scheduler):
    for minute in range(5, 51, 5):
        write_comp(tmp_path / f"quick/{minute}.h5", time=NOON + 60 * minute)
    for minute in 65, 80, 95:
        write_comp(tmp_path / f"slow/{minute}.h5", time=NOON + 60 * minute)
    text = """\
inputs: {quick: {archive: quick}, slow: {archive: slow}}
batch: 1h
steps:
  both: {use: join, input: [quick]}
  hourly: {use: accumulate, input: both}
"""
    project = Project(tmp_path, text, scheduler)
    project.run()
    assert project.load()["ACRR"].isnull().all()
    project.run(steps__both__input=["quick", "slow"])
    np.testing.assert_allclose(project.load()["ACRR"][0], (10**2.3 / 200) ** (1 / 1.6), rtol=1e-6)


@pytest.mark.long
def test_a_new_radar_or_sweep_computes_only_its_own_times(tmp_path, scheduler):
    scan(tmp_path, "west", range(15, 181, 15))
    project = Project(tmp_path, CORRECTED, scheduler)
    assert due(project.run()) == (12, 3, 3)
    scan(tmp_path, "east", [75, 90, 120])
    assert due(project.run()) == (3, 1, 1)
    # Lower than the others, so that they get new numbers, and of a longer range.
    scan(tmp_path, "west", [165, 180], elevations=(0.3, 0.5), bins=20)
    assert due(project.run()) == (2, 1, 1)
    assert_as_if_new(project, tmp_path, scheduler, ["mosaic", "hourly", "climate"])


@pytest.mark.long
def test_stored_volumes_and_a_quality_field_follow_the_growth(tmp_path, scheduler):
    scan(tmp_path, "west", range(15, 61, 15))
    scan(tmp_path, "west", [75, 90], elevations=(0.5, 2.0))
    project = Project(tmp_path, NETWORK.replace("[mosaic,", "[radar, mosaic,"), scheduler)
    project.run(batch="1d")
    # It takes the number of the sweep at 2°, and has another shape.
    scan(tmp_path, "west", [105, 120], elevations=(0.8,), bins=9, qind=np.ones((8, 9), np.uint8))
    record = project.run(batch="1d")
    assert (computed(record)["radar"], *due(record)[:2]) == (4, 2, 1)  # two are renumbered
    assert_as_if_new(project, tmp_path, scheduler, ["radar", "mosaic", "hourly"])


def test_what_lies_outside_the_period_makes_nothing_due_unless_the_grid_follows_it(
    tmp_path, scheduler
):
    scan(tmp_path, "west", range(15, 61, 15))
    text = NETWORK + "period: {end: 2024-06-01 13:00}\n"
    text = text.replace("steps:\n", "steps:\n  fitted: {use: ppi, input: radar}\n")
    project = Project(tmp_path, text.replace("[mosaic,", "[fitted, mosaic,"), scheduler)
    project.run()
    scan(tmp_path, "west", [300, 315], bins=24)
    scan(tmp_path, "west", [330], gain=0.4)
    scan(tmp_path, "east", [300, 315])
    record = project.run(dry_run=True)
    assert (due(record), computed(record)["fitted"]) == ((0, 0, 0), 4)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::reproc.ReprocWarning")
def test_a_network_that_has_grown_since_format_1(tmp_path, scheduler):
    """The new radar lies between the others, so the grid around them stays as it is."""
    with tarfile.open(Path(__file__).parents[1] / "release/format-1/stores.tar.xz") as tar:
        tar.extractall(tmp_path, filter="data")
    before = xr.load_dataset(tmp_path / "out-volumes/hourly.zarr", engine="zarr")["ACRR"]
    for n in 7, 8:
        site = {"source": "NOD:middle", "lon": 10.05, "elevations": (0.5, 4.0)}
        write_pvol(tmp_path / f"volumes/m{n}.h5", shape=(12, 6), time=START + 900 * n, **site)
    site = {"source": "NOD:west", "lon": 10.0, "elevations": (0.3,)}
    write_pvol(tmp_path / "volumes/west9.h5", shape=(12, 6), time=START + 900 * 9, **site)
    with without_report():
        record = reproc.run(
            tmp_path / "volumes.yaml", out=tmp_path / "out-volumes", scheduler=scheduler
        )
    counts = computed(record)
    assert (counts["mosaic"], counts["hourly"], counts["classes"]) == (3, 2, 3)
    after = xr.load_dataset(tmp_path / "out-volumes/hourly.zarr", engine="zarr")["ACRR"]
    assert after[0].equals(before[0])
    assert not after[1].equals(before[1])


def test_a_month_that_is_closed_on_the_left_has_its_last_day(tmp_path, scheduler):
    first = NOON - 12 * 3600 + 28 * 86400  # 29 June, 00:00
    for n in range(8):
        write_comp(tmp_path / f"odim/{n}.h5", [[100 + n]], time=first + n * 12 * 3600)
    text = """\
inputs: {radar: {archive: odim}}
batch: 1d
steps:
  monthly: {use: accumulate, input: radar, window: month, closed: left, accept: 0}
"""
    project = Project(tmp_path, text, scheduler)
    project.run()
    assert project.load("monthly")["valid_count"].values.ravel().tolist() == [4, 4]
