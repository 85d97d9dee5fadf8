"""Longitudes and latitudes are WGS 84, wherever they meet a map in another datum."""

import h5py
import numpy as np
import pyproj
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import reproc
from reproc.campaign.plan.recipes import shifts_between
from reproc.conventions.cartesian import grid_of
from reproc.geometry.cropping import crop_window
from reproc.geometry.datums import datum_shift, proj_string, projection
from reproc.geometry.grid import Grid
from tests.support.odim_files import LAEA, write_comp
from tests.support.odim_reading import comp, repaired
from tests.support.volumes import opened

BRITISH = "+proj=tmerc +lat_0=49 +lon_0=-2 +k=0.9996012717 +x_0=400000 +y_0=-100000"
PLACES = {
    "EPSG:27700": (-1.0, 52.0),
    "EPSG:2056": (8.5, 47.3),
    "EPSG:28992": (5.2, 52.1),  # rotations in microradians, and in the other sense
    "EPSG:31467": (9.0, 50.0),  # northing first
    "EPSG:27572": (2.0, 47.0),  # from the meridian of Paris
    "EPSG:3021": (16.0, 59.0),
    f"{BRITISH} +datum=OSGB36": (-1.0, 52.0),
    f"{BRITISH} +ellps=airy +towgs84=375,-111,431": (-1.0, 52.0),
}


def to_map(crs):
    return pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform


def mapped(crs, size=4000, pixel_size=50):
    """One strong gate, 1.5 km north-east of the radar."""
    raw = np.zeros((360, 40), np.uint8)
    raw[45, 15] = 200
    lon, lat = PLACES.get(crs, (10, 55))
    volume = opened(raw, elevations=[0.0], rscale=100, lon=lon, lat=lat)
    grid = {"projection": crs, "pixel_size": pixel_size, "centre": [lon, lat], "size": size}
    return reproc.ppi(volume, grid=grid, method="nearest").compute(scheduler="sync")


def echo_at(data):
    rows, columns = np.nonzero(data["DBZH"].values[0] > 0)
    return data.x.values[columns].mean(), data.y.values[rows].mean()


@pytest.mark.parametrize(
    ("crs", "degrees", "metres"),
    [  # The old observatory of Bern and the tower of Amersfoort, from swisstopo and the Kadaster
        ("EPSG:2056", (7.43863242, 46.95108277), (2_600_000, 1_200_000)),
        ("EPSG:28992", (5.38720621, 52.15517440), (155_000, 463_000)),
    ],
)
def test_published_origins(crs, degrees, metres):
    assert_allclose(projection(crs)(*degrees), metres, rtol=0, atol=1)


@pytest.mark.parametrize("crs", PLACES)
def test_an_echo_and_the_centre_lie_where_they_should(crs):
    data, site = mapped(crs, pixel_size=10), PLACES[crs]
    rows, columns = np.nonzero(data["DBZH"].values[0] > 0)
    lon, lat = to_map(crs)(data.x.values[columns], data.y.values[rows], direction="INVERSE")
    radar = (np.full(rows.size, degrees) for degrees in site)
    azimuth, _, distance = pyproj.Geod(ellps="WGS84").inv(*radar, lon, lat)
    assert rows.size > 15  # the gate covers 27 pixels
    assert_allclose(distance, 1550, rtol=0, atol=50 + 2)
    assert_allclose(azimuth, 45.5, rtol=0, atol=0.5 + 0.07)  # 2 m again
    assert_allclose((data.x.mean(), data.y.mean()), to_map(crs)(*site), rtol=0, atol=3)


@pytest.mark.parametrize("crs", PLACES)
def test_a_written_map_keeps_its_shift(crs, tmp_path):
    data = mapped(crs)
    grid, (path,) = grid_of(data), reproc.write_odim(data, tmp_path / "map.h5")
    with h5py.File(path) as file:
        where = dict(file["where"].attrs)
    assert where["projdef"].startswith(b"+proj=")
    for stated in crs, where["projdef"].decode():
        corner = to_map(stated)(where["UL_lon"], where["UL_lat"])
        assert_allclose(corner, (grid.west, grid.north), rtol=0, atol=3)
    back = grid_of(reproc.open_odim(path))
    assert_allclose((back.west, back.north), (grid.west, grid.north), rtol=0, atol=0.03)
    assert back.same_as(grid)


def test_regridding_crosses_the_shift():
    data, site = mapped("EPSG:2056", pixel_size=10), PLACES["EPSG:2056"]
    echo = pyproj.Geod(ellps="WGS84").fwd(*site, 45.5, 1550)[:2]
    x, y = to_map("EPSG:3035")(*echo)
    target = Grid("EPSG:3035", x - 500, y + 500, 10, 10, 100, 100)
    moved = reproc.regrid(data, like=target, method="nearest").compute(scheduler="sync")
    assert_allclose(echo_at(moved), (x, y), rtol=0, atol=8)


def test_a_box_in_degrees():
    grid = Grid("EPSG:2056", 2_599_025, 1_201_025, 50, 50, 40, 40)
    box = (7.43863, 46.95108, 7.43864, 46.95109)  # the origin, in the middle of a pixel
    assert crop_window(grid, box) == (slice(20, 21), slice(19, 20))


@pytest.mark.parametrize("own_datum", [False, True])
def test_corners_in_either_datum(own_datum):
    """Format 1 wrote corners in the map's own."""
    shifted = proj_string("EPSG:27700")
    options = {"shape": (40, 60), "origin": (400_000, 300_000)}
    projdef = "EPSG:27700" if own_datum else shifted
    file = comp(projdef=projdef, attrs={"where/projdef": "EPSG:27700"}, **options)
    grid = file.fields[0].geometry
    assert (grid.west, grid.north) == (400_000, 300_000)
    assert repaired(file, "own datum") == own_datum


@pytest.mark.parametrize(
    "crs",
    [
        "+proj=stere +lat_0=90 +lat_ts=60 +lon_0=10 +R=6370040",
        "+proj=stere +lat_ts=60 +ellps=bessel +lon_0=14 +lat_0=90",
        pyproj.CRS(f"{BRITISH} +ellps=airy").to_wkt(),
        *("EPSG:3006", "EPSG:3035", "EPSG:3857", "EPSG:4326"),
    ],
)
def test_no_shift_without_a_datum_that_needs_one(crs):
    assert datum_shift(crs) == ""
    assert_array_equal(projection(crs)(10, 55), pyproj.Proj(crs)(10, 55))
    assert proj_string(crs).startswith("+proj=")
    assert_allclose(pyproj.Proj(proj_string(crs))(10, 55), pyproj.Proj(crs)(10, 55), rtol=1e-12)


def test_proj_is_offline_while_a_shift_is_chosen(monkeypatch):
    real, online = pyproj.transformer.TransformerGroup, []

    def watched(*arguments, **options):
        online.append(pyproj.network.is_network_enabled())
        assert not online[-1]
        return real(*arguments, **options)

    monkeypatch.setattr(pyproj.transformer, "TransformerGroup", watched)
    pyproj.network.set_network_enabled(True)
    try:
        shift = datum_shift.__wrapped__("EPSG:27700")
        assert pyproj.network.is_network_enabled()  # the user's own setting stays
    finally:
        pyproj.network.set_network_enabled(None)
    assert online == [False]
    assert shift.startswith("446.448,-125.157,542.06,")


def test_only_steps_that_cross_a_shift_rest_on_it(tmp_path):
    british, volume = mapped("EPSG:27700"), opened()
    plain = reproc.open_odim(write_comp(tmp_path / "a.h5"))
    assert shifts_between([volume], british) == shifts_between([british], plain) != []
    assert shifts_between([british, british], british) == []
    assert shifts_between([volume], mapped(LAEA)) == []
    assert shifts_between([volume], mapped(list(PLACES)[-1])) == []
