"""campaigns/reanalysis.yaml, on small volumes and on real ones."""

import json
from itertools import combinations
from pathlib import Path

import numpy as np
import pyproj
import pytest
import xarray as xr

import reproc
from reproc.conventions.polar import sweeps_of
from reproc.conventions.variables import how_of
from reproc.times import parse_instant
from tests.support.campaigns import Project
from tests.support.odim_files import write_comp, write_pvol

CAMPAIGN = (Path(__file__).parents[2] / "campaigns/reanalysis.yaml").read_text()
START = parse_instant("2024-06-01T00:00")
SITES = {"west": (-70.0, -33.0), "east": (-69.7, -33.0), "mute": (-69.85, -33.2)}


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """An hour. West sees 23 dBZ and changes its scan; east sees storms, and pauses."""
    folder, random = tmp_path_factory.mktemp("volumes"), np.random.default_rng(0)

    def write(radar, slot, raw=None, elevations=(0.5, 12.0), **options):
        lon, lat = SITES[radar]
        options |= {"lon": lon, "lat": lat, "source": f"NOD:{radar}", "elevations": elevations}
        write_pvol(folder / f"{radar}{slot}.h5", raw, time=START + 300 * slot + 4, **options)

    for slot in range(1, 13):
        later = {"shape": (72, 40), "rscale": 500.0, "elevations": (0.7, 12.0)}
        write("west", slot, **(later if slot > 7 else {}))
        if slot not in (1, 4, 5, 6):
            write("east", slot, random.integers(100, 170, (36, 20), np.uint8))
    for slot in (1, 2):
        write("mute", slot, wavelength=None)
    return folder


@pytest.fixture(scope="module")
def finished(archive, scheduler, tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("whole"), CAMPAIGN, scheduler)
    return project, project.run(inputs__radar__archive=str(archive))


def at(data, lon, lat):
    x, y = pyproj.Proj(data.crs.projdef)(lon, lat)
    return data.sel(x=x, y=y, method="nearest")


def test_rain_and_distance_come_from_the_nearest_radar_that_is_on(finished):
    project, _ = finished
    west = at(project.load("hourly"), -70.0, -32.9)  # 11.1 km north of it
    assert west.ACRR.values == pytest.approx([0.99852], abs=1e-5)
    assert west.distance.values == pytest.approx([11_090], abs=710)
    assert at(project.load("hourly"), -69.6, -33.0).ACRR.isnull().all(), "east alone has 8 of 12"
    between = at(project.load("reflectivity"), -69.82, -33.0)  # 16.8 km from west, 11.2 from east
    expected = [16_820 if slot in (1, 4, 5, 6) else 11_210 for slot in range(1, 13)]
    assert between.distance.values == pytest.approx(expected, abs=710)


def test_a_radar_without_a_wavelength_is_reported_and_left_out(finished):
    project, record = finished
    assert "mute states no wavelength" in json.dumps(record["warnings"])
    assert at(project.load("reflectivity"), *SITES["mute"]).DBZH.isnull().all()
    first, second, *_ = map(reproc.open_odim, sorted(project.out.glob("classes/*/*/*/*.h5")))
    assert [how_of(one)["nodes"] for one in (first, second)] == ["'west'", "'east', 'west'"]
    assert [np.nanmax(one.CLASS) for one in (first, second)] == [1, 2]


@pytest.mark.long
def test_results_do_not_depend_on_the_batch(finished, archive, scheduler, tmp_path):
    project = Project(tmp_path, CAMPAIGN, scheduler)
    project.run(inputs__radar__archive=str(archive), batch="15min")
    for name in ("reflectivity", "hourly", "classes"):
        xr.testing.assert_equal(project.load(name), finished[0].load(name))


def test_corrected_volumes_and_standard_plus_equal_the_functions(archive, scheduler, tmp_path):
    around = "+proj=laea +lat_0=-33 +lon_0=-69.7 +ellps=WGS84 +units=m"
    place = {"projdef": around, "origin": (-3e4, 3e4), "scale": 3e4, "gain": 1.0, "offset": 0.0}
    for minute, code in ((5, 14), (35, 19)):
        path = tmp_path / f"clouds/{minute}.h5"
        write_comp(path, [[code] * 2] * 2, quantity="CT", time=START + 60 * minute, **place)
    text = f"""
    name: plus
    batch: 15min
    inputs:
      radar: {{archive: '{archive}', source: east, cache: volumes}}
      clouds: {{archive: clouds, cache: satellite}}
    steps:
      corrected: {{use: correct_attenuation, input: radar, ATT_Sum: 2}}
      classes: {{use: classify_convection, input: corrected, cloud_type: clouds}}
    outputs: {{corrected: [zarr, odim], classes: [zarr]}}
    """
    project = Project(tmp_path, text, scheduler)
    project.run()
    corrected = reproc.correct_attenuation(reproc.open_odim(archive / "east12.h5"), ATT_Sum=2)
    written = reproc.open_odim(max(project.out.glob("corrected/*/*/*/*.h5")))
    stored = xr.open_datatree(project.out / "corrected.zarr", engine="zarr")
    for tree in (written, stored):
        np.testing.assert_array_equal(tree["sweep_1"].DBZH[-1], corrected["sweep_1"].DBZH[0])
    clouds = reproc.open_odim(tmp_path / "clouds/35.h5")
    expected = reproc.classify_convection(corrected, cloud_type=clouds)
    np.testing.assert_allclose(project.load("classes").QIND[-1], expected.QIND[0], atol=1e-6)


def test_one_volume_alone_gives_no_sum_until_its_cadence_is_stated(archive):
    image = reproc.ppi(reproc.open_odim(archive / "west1.h5"))
    with pytest.warns(reproc.ReprocWarning, match="Give `cadence`"):
        assert reproc.accumulate(image, accept=0).ACRR.isnull().all()
    stated = reproc.accumulate(image, accept=0, cadence="5min")
    assert float(stated.ACRR.max()) == pytest.approx(0.99852, abs=1e-5)


@pytest.mark.long
def test_the_belgian_radars_line_up_in_one_composite(samples, scheduler, tmp_path):
    project = Project(tmp_path, CAMPAIGN, scheduler)
    record = project.run(
        inputs__radar__archive=str(samples / "volumes-belgium"), outputs__lowest=["zarr"]
    )
    mosaic = project.load("reflectivity")
    assert list(mosaic.time.values) == [np.datetime64("2019-06-06T00:00")]
    radars = [project.load(f"lowest_radar-{id}") for id in ("behel", "bejab", "bewid")]
    nearest = np.fmin.reduce([radar.distance.values for radar in radars])
    np.testing.assert_array_equal(mosaic.distance, nearest)
    for pair in combinations(radars, 2):
        assert np.abs(_best_shift(*pair)).max() <= 1
    assert project.load("hourly").ACRR.isnull().all()
    assert "One frame does not tell" in json.dumps(record["warnings"])


def _best_shift(one, other):
    """The pixels by which `other` must move to correlate best, where both see low enough."""
    rows, columns = np.nonzero(((one.distance < 160e3) & (other.distance < 160e3)).values[0])
    a, b = (np.maximum(radar.DBZH.values[0], 0) for radar in (one, other))
    shifts = [(down, across) for down in range(-5, 6) for across in range(-5, 6)]
    scores = [np.corrcoef(a[rows, columns], b[rows + i, columns + j])[0, 1] for i, j in shifts]
    assert max(scores) > 0.8
    return shifts[np.argmax(scores)]


@pytest.mark.long
def test_a_real_series_of_volumes(samples, scheduler, tmp_path):
    project = Project(tmp_path, CAMPAIGN, scheduler)
    archive = str(samples / "volumes-behel-series")
    lighter = {"steps__lowest__grid": {"size": 100_000}, "steps__hourly__accept": 0.5}
    project.run(inputs__radar__archive=archive, **lighter)
    dbz, hourly = project.load("reflectivity").DBZH, project.load("hourly")
    times = np.datetime64("2020-02-07T13:00") + np.arange(0, 40, 5)
    np.testing.assert_array_equal(dbz.time, times)
    assert project.load("classes").CLASS.notnull().any(["y", "x"]).all()
    assert hourly.image_count.values.tolist() == [1, 7]
    rain = ((10 ** (dbz[1:].astype(float) / 10) / 200) ** (1 / 1.6)).mean("time")
    np.testing.assert_allclose(hourly.ACRR[1], rain, rtol=1e-4)


def test_french_scans_become_two_volumes_of_five_sweeps(samples, scheduler, tmp_path):
    reproc.index(samples / "scans-meteofrance", cache=tmp_path, scheduler=scheduler)
    sweeps = sweeps_of(reproc.open_stack(tmp_path, quantity="DBZH"))
    times = np.array(["2023-04-20T06:50", "2023-04-20T06:55"], "datetime64[s]")
    np.testing.assert_array_equal(sweeps[0].time, times)
    angles = [[float(s.sweep_fixed_angle) for s in sweeps if s.present[n]] for n in (0, 1)]
    assert angles == [[0.4, 1.0, 1.6, 3.6, 8.0], [0.4, 1.0, 1.6, 2.6, 6.0]]
