"""Grids from corners and scales, and sweeps from their rays."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from reproc.odim.reader import read_bytes
from tests.support.odim_files import comp_bytes
from tests.support.odim_reading import comp, edited, pvol, refused, repaired, values

GRID = {"shape": (40, 60), "origin": (-30_000.0, 20_000.0)}
EDGES = (-30_000, 20_000, 1000, 1000)


def edges(file):
    grid = file.fields[0].geometry
    return pytest.approx((grid.west, grid.north, grid.dx, grid.dy), abs=0.01)


def without(*corners):
    return {f"where/{corner}_{part}": None for corner in corners for part in ("lon", "lat")}


@pytest.mark.parametrize(
    ("attrs", "repair"),
    [
        ({}, None),
        (without("UL", "LR"), None),
        (without("LL", "LR", "UR"), None),
        ({"where/xsize": 60.0, "where/ysize": None}, None),
        ({"where/xscale": 1.0, "where/yscale": 1.0}, "in km"),
        ({"where/yscale": -1000.0}, "negative"),
        ({"where/xscale": 1990.0, "where/yscale": 2000.0}, "contradicts the corners"),
        ({"where/xscale": None, "where/yscale": 0.0}, "missing"),
        ({"where/xsize": 61}, "xsize"),
        ({"where/UL_lon": 9.3}, "no rectangle"),
    ],
)
def test_the_same_grid_however_it_is_stated(attrs, repair):
    file = comp(**GRID, attrs=attrs)
    assert edges(file) == EDGES
    assert repaired(file, repair) if repair else not file.repairs


@pytest.mark.parametrize(
    "projdef",
    [
        " +proj=laea  +lat_0=55 +lon_0=10 +ellps=WGS84",
        "+proj=laea +lat_0=55 +lon_0=10 +ellps=WGS84 +units=km",
        "+proj=laea +lat_0=55 +lon_0=10 +a=6378.137 +b=6356.752314",
    ],
)
def test_projections_come_out_in_metres(projdef):
    assert edges(comp(**GRID, attrs={"where/projdef": projdef})) == EDGES


def test_where_in_the_dataset_or_on_two_levels():
    moved = edited(comp_bytes(**GRID), lambda file: file.move("where", "dataset1/where"))
    assert edges(read_bytes(moved, "c")) == EDGES
    split = {"where/xscale": 5.0, "dataset1/where/xscale": 1000.0}
    assert edges(comp(**GRID, attrs=split)) == EDGES


@pytest.mark.parametrize("extra", [-1, 1])
def test_corners_one_pixel_off_keep_the_lower_left_and_the_scale(extra):
    def cut(file):
        del file["dataset1/data1/data"]
        file["dataset1/data1/data"] = np.zeros((40, 60), np.uint8)

    shape, origin = (40 + extra, 60 + extra), (-30_000, 20_000 + 1000 * extra)
    content = comp_bytes(shape=shape, origin=origin, attrs={"where/xsize": 60, "where/ysize": 40})
    file = read_bytes(edited(content, cut), "c")
    assert edges(file) == EDGES
    assert repaired(file, "one pixel off")


def test_corners_at_pixel_centres():
    sizes = {"where/xscale": 1000.0, "where/yscale": 1000.0}
    scale = (59_000 / 60, 39_000 / 40)
    file = comp(shape=(40, 60), origin=(-29_500, 19_500), scale=scale, attrs=sizes)
    assert edges(file) == EDGES


def test_a_longitude_latitude_grid_across_the_date_line():
    file = comp(shape=(4, 8), projdef="+proj=longlat +ellps=WGS84", origin=(178, -40), scale=0.5)
    assert edges(file) == (178, -40, 0.5, 0.5)


@pytest.mark.parametrize(
    ("attrs", "cause"),
    [
        ({"where/projdef": None}, "projdef is missing"),
        ({"where/projdef": "+proj=nonsense"}, "no projection"),
        (without("UL", "UR", "LL", "LR"), "no usable corner"),
        ({"where/UL_lat": 54.0, "where/UR_lat": 54.0}, "swapped"),
        ({"where/UL_lon": 9.3, "where/UR_lat": 56.0}, "no rectangle"),
        ({"where/xsize": 30, "where/xscale": 2000.0}, "not the size of the array"),
    ],
)
def test_a_grid_that_cannot_be_known_is_refused(attrs, cause):
    with refused(cause):
        comp(**GRID, attrs=attrs)


def rays(centres, **attrs):
    """A sweep whose every ray holds its own azimuth, as the reader delivers it."""
    raw = np.repeat(np.float32(centres)[:, None] % 360, 2, axis=1)
    attrs = {f"dataset1/{key.replace('_', '/')}": value for key, value in attrs.items()}
    field = pvol(raw, gain=1, offset=0, nodata=None, undetect=None, attrs=attrs).fields[0]
    return field.geometry, values(field)[:, 0]


@pytest.mark.parametrize("count", [360, 361, 720])
def test_rays_divide_the_circle_and_a1gate_turns_nothing(count):
    centres = (np.arange(count) + 0.5) * 360 / count
    sweep, held = rays(centres, where_a1gate=17)
    assert sweep.azimuth == pytest.approx(centres)
    assert held == pytest.approx(centres)


@pytest.mark.parametrize(("astart", "first"), [(-0.5, 0), (359.5, 0), (0.5, 1), (180.0, 0.5)])
def test_astart(astart, first):
    sweep, held = rays(astart + 0.5 + np.arange(360), how_astart=astart)
    assert sweep.azimuth[0] == first
    assert_array_equal(held, sweep.azimuth % 360)


@pytest.mark.parametrize("turn", [0, 2, 123])
@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("form", ["both", "start", "azangles"])
def test_each_rays_own_angles(turn, direction, form):
    centres = turn + direction * np.arange(360.0)
    starts, stops = (centres - direction / 2) % 360, (centres + direction / 2) % 360
    angles = {
        "both": {"how_startazA": starts, "how_stopazA": stops, "how_astart": 0.0},
        "start": {"how_startazA": starts},
        "azangles": {"how_azangles": ",".join(map("{}:{}".format, starts, stops))},
    }
    sweep, held = rays(centres, **angles[form])
    assert_array_equal(sweep.azimuth, np.arange(360))
    assert_array_equal(held, np.arange(360))


def test_jitter_neither_moves_nor_loses_rays():
    starts = np.arange(360) + np.random.default_rng(1).uniform(-0.3, 0.3, 360)
    sweep, held = rays(np.arange(360), how_startazA=starts % 360, how_stopazA=(starts + 1) % 360)
    assert abs(sweep.astart) < 0.03
    assert_array_equal(held, np.arange(360))


@pytest.mark.parametrize("form", ["angles", "where"])
def test_a_sector_is_not_stretched_round_the_circle(form):
    starts = np.arange(330.0, 420)
    angles = {"how_startazA": starts % 360, "how_stopazA": (starts + 1) % 360}
    stated = angles if form == "angles" else {"where_startaz": 330.0, "where_stopaz": 60.0}
    sweep, held = rays(starts + 0.5, **stated)
    centres = np.arange(360) + 0.5
    assert_array_equal(sweep.azimuth, centres)
    assert_array_equal(held, np.where((centres < 60) | (centres > 330), centres, np.nan))


def test_rays_that_overlap_keep_their_azimuths():
    starts = np.arange(100.0, 466)
    sweep, held = rays(starts + 0.5, how_startazA=starts % 360, how_stopazA=(starts + 1) % 360)
    assert_array_equal(sweep.azimuth, np.arange(360) + 0.5)
    assert_array_equal(held, sweep.azimuth)


@pytest.mark.parametrize("starts", [np.zeros(360), np.arange(10.0), np.full(360, np.nan)])
def test_placeholders_for_angles_are_ignored(starts):
    sweep, held = rays(np.arange(360) + 0.5, how_startazA=starts)
    assert_array_equal(held, sweep.azimuth)


def test_sweeps_differ_and_an_elevation_may_repeat():
    raw = [np.ones(shape, np.uint8) for shape in ((36, 20), (72, 9), (36, 20))]
    file = pvol(raw, elevations=[0.5, 0.5, 0.5], rscale=[1000, 250, 1000])
    found = [(field.geometry.shape, field.geometry.rscale, field.variant) for field in file.fields]
    assert found == [((36, 20), 1000, 1), ((72, 9), 250, 1), ((36, 20), 1000, 2)]


def test_a_transposed_sweep_is_refused():
    with refused("nrays"):
        pvol(attrs={"dataset1/where/nrays": 20, "dataset1/where/nbins": 36})
