import h5py
import numpy as np
import pyproj
import pytest

import reproc
from reproc.conventions.cartesian import grid_of
from reproc.errors import ParameterError, ReprocWarning, UnusableRadarError
from reproc.geometry import footprint
from reproc.gridding import gridded
from tests.support.datasets import nothing_computes
from tests.support.volumes import of_dbz, opened, series

GEOD = pyproj.Geod(ellps="WGS84")


def seen_from(image, lon=10.0, lat=55.0):
    """The azimuth and the distance of each pixel."""
    lons, lats = pyproj.Proj(image.crs.projdef)(*np.meshgrid(image.x, image.y), inverse=True)
    azimuth, _, distance = GEOD.inv(np.full(lons.shape, lon), np.full(lons.shape, lat), lons, lats)
    return azimuth % 360, distance


def test_the_default_grid_and_the_three_states():
    dbz = np.repeat([30, -np.inf, np.nan, 30], 90)[:, None] * np.ones(80)
    with nothing_computes():
        image = reproc.ppi(of_dbz([dbz], rscale=250.0))
    assert (image.sizes["x"], float(image.x[0]), float(image.y[0])) == (40, -19_500, 19_500)
    assert "+proj=aeqd +lat_0=55 +lon_0=10" in image.crs.projdef
    assert (image.product, image.prodpar, image.attrs["object"]) == ("PPI", "0.5", "IMAGE")
    points = [(7500, 7500), (7500, -7500), (-7500, -7500), (19_500, 19_500)]
    values, distances = np.array([image.sel(x=x, y=y).to_array()[:, 0] for x, y in points]).T
    np.testing.assert_array_equal(values, [30, -np.inf, np.nan, np.nan])
    np.testing.assert_allclose(distances, [10_606.6, 10_606.6, np.nan, np.nan], atol=0.1)


@pytest.mark.parametrize(
    ("nrays", "astart", "rstart", "grid"),
    [
        (360, 0.0, 0.0, None),
        (720, 0.0, 2.0, {"projection": "EPSG:3035", "pixel_size": [1500, 700]}),
        (361, 0.0, 0.0, {"projection": "+proj=stere +lat_0=90 +lon_0=-40 +ellps=WGS84"}),
        (360, -0.5, 0.5, {"projection": 4326, "pixel_size": 0.02}),
        (90, 0.0, 0.0, {"projection": "EPSG:3857", "pixel_size": 2000}),
    ],
)
def test_each_pixel_gets_the_gate_over_it_in_any_projection(nrays, astart, rstart, grid):
    numbers = np.arange(nrays)[:, None] * 100 + np.arange(50)
    tree = of_dbz([numbers], [0.0], rstart=rstart, how={"astart": astart}, height=0.0)
    image = reproc.ppi(tree, grid=grid, method="nearest").isel(time=0)
    azimuth, distance = seen_from(image)
    # Over 50 km a level beam is longer than its ground range by under a metre.
    ray, gate = (azimuth - astart) % 360 * nrays / 360, distance / 1000 - rstart
    expected = np.where((gate >= 0) & (gate < 50), ray // 1 * 100 + gate // 1, np.nan)
    clear = (abs(ray - ray.round()) > 1e-3) & (abs(gate - gate.round()) > 1e-3)
    np.testing.assert_array_equal(image.DBZH.values[clear], expected[clear])
    assert np.nanmax(image.distance) > 49_900 + rstart * 1000
    rim = np.r_[distance[0], distance[-1], distance[:, 0], distance[:, -1]]
    assert rim.min() > 49_000 + rstart * 1000, "the grid holds the whole sweep"


@pytest.mark.filterwarnings("ignore::reproc.ReprocWarning")
@pytest.mark.parametrize("name", ["metno-pvol-720-rays.hdf", "riga-pvol-361-rays.h5"])
def test_real_rays_land_at_their_azimuths(samples, name):
    path = samples / "quirks" / name
    tree = reproc.open_odim(path, quantity="DBZH")
    image = reproc.ppi(tree, method="nearest", grid={"size": 160_000}).isel(time=0)
    with h5py.File(path) as file:
        site, scan = dict(file["where"].attrs), file["dataset1"]
        (field,) = (
            g for g in scan.values() if "what" in g and g["what"].attrs.get("quantity") == b"DBZH"
        )
        raw, what, where = field["data"][()], dict(field["what"].attrs), dict(scan["where"].attrs)
    assert len(raw) in (720, 361)
    azimuth, distance = seen_from(image, site["lon"], site["lat"])
    gate = ((distance - where["rstart"] * 1000) // where["rscale"]).astype(int)
    echo = np.isfinite(image.DBZH.values)

    def agreement(turn):
        ray = ((azimuth * len(raw) / 360).astype(int) + turn) % len(raw)
        dbz = raw[ray[echo], gate[echo]] * what["gain"] + what["offset"]
        return np.mean(abs(dbz - image.DBZH.values[echo]) < 1e-3)

    assert agreement(0) > 0.95
    assert max(agreement(-1), agreement(1)) < 0.5


def test_a_pixel_with_more_than_two_gates_takes_their_mean_in_linear_z():
    dbz = np.random.default_rng(0).choice([-np.inf, np.nan, 10, 25, 40], (360, 80))
    quality = np.random.default_rng(1).random(dbz.shape)
    tree = of_dbz([dbz], [0.0], rscale=250.0, height=0.0, qind=quality)
    image = reproc.ppi(tree).isel(time=0)
    angle, far = np.meshgrid(np.radians(np.arange(360) + 0.5), np.arange(0.125, 20, 0.25))
    y, x, valid = (20 - far * np.cos(angle)).T, (20 + far * np.sin(angle)).T, ~np.isnan(dbz)

    def total(weights):
        return np.histogram2d(y[valid], x[valid], 40, [[0, 40]] * 2, weights=weights[valid])[0]

    counts = total(np.ones(dbz.shape))
    with np.errstate(all="ignore"):
        mean_dbz = 10 * np.log10(total(10 ** (dbz / 10)) / counts)
        mean_quality = total(quality) / counts
    np.testing.assert_allclose(image.DBZH.values[counts > 2], mean_dbz[counts > 2], atol=1e-3)
    np.testing.assert_allclose(image.QIND.values[counts > 2], mean_quality[counts > 2], atol=1e-5)


def test_elsewhere_it_is_bilinear_in_linear_z_also_across_north():
    across, along = np.array([4.0, 1, 2, 3, 9, 5, 7, 6]), 100.0 * np.arange(1, 6)
    tree = of_dbz([10 * np.log10(np.outer(across, along))], [0.0], rscale=4000.0, height=0.0)
    image = reproc.ppi(tree).isel(time=0)
    azimuth, distance = seen_from(image)
    z = np.interp(azimuth, np.arange(22.5, 360, 45), across, period=360)
    z *= np.interp(distance, np.arange(2000, 20_000, 4000), along, right=500)
    expected = np.where(distance < 20_000, 10 * np.log10(z), np.nan)
    np.testing.assert_allclose(image.DBZH, expected, atol=1e-3)


def test_the_sweep_is_the_lowest_or_the_one_asked_for():
    tree = of_dbz([np.full((36, 5), dbz) for dbz in (30, 10, 20)], [3.0, 0.5, 1.5])
    assert reproc.ppi(tree).DBZH.max() == 10
    assert reproc.ppi(tree, elevation=1.45).DBZH.max() == 20
    with pytest.raises(UnusableRadarError, match=r"Choose `elevation` from: 0\.5, 1\.5, 3"):
        reproc.ppi(tree, elevation=2)


def test_only_a_low_sweep_stands_in_for_a_missing_lowest():
    tree = series([of_dbz([np.full((36, 5), dbz) for dbz in (10, 20, 30)], [0.5, 0.9, 3.0])] * 3)
    tree["sweep_0"].coords["present"] = "time", [True, False, False]
    tree["sweep_1"].coords["present"] = "time", [True, True, False]
    with pytest.warns(ReprocWarning, match="no sweep up to 1°"):
        image = reproc.ppi(tree)
    np.testing.assert_array_equal(image.DBZH[:, 4, 4], [10, 20, np.nan])
    np.testing.assert_array_equal(image.elevation, [0.5, 0.9, np.nan])
    assert image.present.values.tolist() == [True, True, False]
    assert reproc.ppi(tree, max_elevation=3).DBZH[2, 4, 4] == 30


@pytest.mark.parametrize("step", [reproc.ppi, reproc.column_products])
@pytest.mark.parametrize("method", ["mean", "nearest"])
def test_tiles_and_chunks_change_nothing(monkeypatch, step, method):
    raw = np.random.default_rng(0).integers(0, 256, (3, 90, 60), np.uint8)
    tree = series([opened(frame, rscale=500.0, elevations=[2.0, 9.0]) for frame in raw])
    grid = {"projection": "EPSG:3035", "size": [190_000, 70_000], "pixel_size": [1500, 800]}
    whole = step(tree, grid=grid, method=method).compute()
    monkeypatch.setattr(gridded, "_TILE_SIDE", 30)
    tiled = step(tree.chunk(time=2, azimuth=40), grid=grid, method=method)
    assert tiled.DBZH.data.numblocks == (2, 3, 5)
    assert np.isfinite(whole.DBZH).sum() > 5000
    assert tiled.compute().identical(whole)


def test_the_geometry_of_a_scan_strategy_is_computed_once(monkeypatch):
    tree = opened(lon=11.125)
    first = reproc.ppi(tree).compute()
    for name in ("GEOD", "points_around", "beam_above"):
        monkeypatch.setattr(footprint, name, None)
    assert reproc.ppi(series([tree] * 3)).DBZH[2].variable.equals(first.DBZH[0].variable)


def test_velocity_has_no_mean():
    tree = opened(quantity="VRADH")
    assert reproc.ppi(tree).VRADH.max() == 23
    with pytest.raises(ParameterError, match="Use nearest"):
        reproc.ppi(tree, method="mean")


@pytest.mark.parametrize("longitudes", [(9.0, 10.5), (179.5, -179.0)])
def test_a_list_of_volumes_gives_one_grid_that_just_covers_them(longitudes):
    trees = [opened(lon=lon, lat=lat) for lon, lat in zip(longitudes, (-40.0, -41.0), strict=True)]
    images = [reproc.ppi(tree, grid=trees, method="nearest") for tree in trees]
    assert grid_of(images[0]) == grid_of(reproc.ppi(trees[0], grid=trees[::-1]))
    covered = reproc.composite(images).DBZH[0].notnull().values
    assert covered.sum() == pytest.approx(2 * np.pi * 20**2, rel=0.01)
    assert all(edge.any() for edge in (covered[:2], covered[-2:], covered[:, :2], covered[:, -2:]))


def test_the_grid_may_be_anothers_or_an_extent():
    grid = {"projection": "EPSG:3035", "extent": [4.3e6, 3.5e6, 4.35e6, 3.56e6], "pixel_size": 2000}
    image = reproc.ppi(opened(), grid=grid)
    assert (image.DBZH.shape, float(image.x[0]), float(image.y[0])) == ((1, 30, 25), 4301e3, 3559e3)
    assert reproc.ppi(opened(), grid=image).identical(image)
    assert reproc.ppi(opened(lon=-60.0), grid=image).DBZH.isnull().all()


@pytest.mark.parametrize(
    ("grid", "cause"),
    [
        ({"pixelsize": 500}, "Did you mean 'pixel_size'"),
        ({"pixel_size": 1}, "Write 1000 for 1 km"),
        ({"pixel_size": "1 km"}, "without a unit"),
        ({"projection": "EPSG:4326"}, "in degrees"),
        ({"projection": "nowhere"}, "is not known"),
        ({"extent": [0, 0, 1e5, 1e5]}, "goes with a `projection`"),
        ({"projection": 3035, "extent": [2, 49, 7, 52]}, "less than a pixel"),
        ({"size": 1e9}, "over the limit"),
        ([opened(), opened(lon=150.0, lat=-30.0)], "too far for one map"),
    ],
)
def test_a_wrong_grid_is_explained(grid, cause):
    with pytest.raises(ParameterError, match=cause):
        reproc.ppi(opened(), grid=grid)
