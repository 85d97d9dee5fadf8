import dask
import numpy as np
import pyproj
import pytest
import xarray as xr

import reproc
from reproc.conventions.cartesian import grid_of
from reproc.errors import InputError
from reproc.geometry import overlap
from reproc.geometry.grid import Grid
from tests.support.datasets import LAEA, frames, nothing_computes

SOURCE = Grid(LAEA, 400_000.0, 900_000.0, 1000.0, 1000.0, 60, 50)
STEREO = "+proj=stere +lat_0=90 +lon_0=-20 +lat_ts=45 +ellps=WGS84"
LONLAT = "+proj=longlat +datum=WGS84"
WGS84 = pyproj.Geod(ellps="WGS84")


def around(projdef, step, size, source=SOURCE):
    x, y = pyproj.Proj(projdef)(*source.to_lonlat(source.x.mean(), source.y.mean()))
    return Grid(projdef, x - step * size / 2, y + step * size / 2, step, step, size, size)


def blank(grid):
    return frames(np.zeros((1, *grid.shape)), "RATE", grid=grid)


def radii(earth, latitude):
    """The product of the two radii of curvature. FMI's sphere has 0.6 % less of Finland."""
    return earth.b**2 / (1 - earth.es * np.sin(np.radians(latitude)) ** 2) ** 2


def ground_areas(grid):
    """On WGS84, from PROJ's scale factors or the geodesic outline, which regrid does not use."""
    if not grid.crs.is_geographic:
        lon, lat = grid.to_lonlat(*np.meshgrid(grid.x, grid.y))
        areas = grid.dx * grid.dy / pyproj.Proj(grid.projdef).get_factors(lon, lat).areal_scale
        return areas * radii(WGS84, lat) / radii(grid.crs.get_geod(), lat)
    geod, half = WGS84, grid.dy / 2
    outlines = ([lat - half] * 2 + [lat + half] * 2 for lat in grid.y)
    areas = [geod.polygon_area_perimeter([0, grid.dx, grid.dx, 0], lats)[0] for lats in outlines]
    return np.array(areas)[:, None]


def volume(data, name="RATE"):
    return np.nansum(data[name].values * ground_areas(grid_of(data)))


def showers():
    values = np.zeros((2, *SOURCE.shape))
    values[:, 15:35, 20:40] = np.random.default_rng(1).gamma(0.3, 5, (2, 20, 20))
    return frames(values, "RATE", grid=SOURCE)


@pytest.fixture
def small_tiles(monkeypatch):
    from reproc.steps import regrid

    regrid._tiling.cache_clear()
    yield lambda: (monkeypatch.setattr(regrid, "_TILE_SIDE", 20), regrid._tiling.cache_clear())
    regrid._tiling.cache_clear()


@pytest.mark.parametrize(
    "target", [around(STEREO, 2300.0, 40), around(STEREO, 400.0, 200), around(LONLAT, 0.03, 50)]
)
def test_the_volume_of_rain_is_conserved_between_projections(target):
    there = reproc.regrid(showers(), like=blank(target)).compute()
    assert grid_of(there).same_as(target)
    assert volume(there) == pytest.approx(volume(showers()), rel=1e-5)
    back = reproc.regrid(there, like=showers())
    assert volume(back) == pytest.approx(volume(showers()), rel=1e-5)


@pytest.mark.parametrize("projdef", [LAEA, LONLAT])
def test_the_volume_of_finnish_rain_is_conserved(samples, projdef):
    rain = reproc.rain_rate(reproc.open_odim(min((samples / "fmi-1km").iterdir()))).compute()
    target = around(projdef, *((2500.0, 700) if projdef == LAEA else (0.05, 500)), grid_of(rain))
    moved = reproc.regrid(rain, like=blank(target))
    assert volume(moved) == pytest.approx(volume(rain), rel=1e-3)


def test_large_cells_follow_their_curved_edges_and_weigh_by_ground_area():
    source = Grid(LONLAT, -40.0, 80.0, 0.25, 0.25, 400, 200)
    values = np.zeros((1, 200, 400))
    values[0, 60:120:7, 150:250] = 1
    data = frames(values, "RATE", grid=source)
    target = Grid(LAEA, -1.8e6, 2e6, 3e5, 3e5, 12, 11)
    assert volume(reproc.regrid(data, like=blank(target))) == pytest.approx(volume(data), rel=2e-4)


def test_weights_are_the_shared_areas():
    data = frames([[[0, 4, np.nan], [8, 16, np.nan]]], "RATE")
    like = blank(Grid(LAEA, 250.0, -500.0, 1000.0, 1000.0, 3, 1))
    result = reproc.regrid(data, like=like)["RATE"][0, 0]
    np.testing.assert_allclose(result, [0.75 * 4 + 0.25 * 10, 10, np.nan], rtol=1e-4)
    assert np.isnan(reproc.regrid(data, like=like, accept=0.8)["RATE"][0, 0, 1])


def test_reflectivity_is_averaged_in_z_and_rounded_corners_do_not_smear():
    data = frames([[[30, -np.inf, -np.inf, -np.inf, np.nan], [30, *[-np.inf] * 3, np.nan]]])
    like = blank(Grid(f"{LAEA} +no_defs", 2.5, -2.5, 2000.0, 2000.0, 2, 1))
    result = reproc.regrid(data, like=like, accept=1)["DBZH"]
    np.testing.assert_allclose(result[0, 0], [10 * np.log10(500), -np.inf], rtol=1e-5)


def test_classes_take_the_pixel_under_the_centre():
    classes = frames(np.arange(3000).reshape(1, 50, 60), "CLASS", grid=SOURCE)
    target = around(STEREO, 1700.0, 50)
    transformer = pyproj.Transformer.from_crs(STEREO, LAEA)
    x, y = transformer.transform(*np.meshgrid(target.x, target.y))
    row, column = (SOURCE.north - y) // 1000, (x - SOURCE.west) // 1000
    inside = (row >= 0) & (row < 50) & (column >= 0) & (column < 60)
    result = reproc.regrid(classes, like=blank(target))["CLASS"][0]
    np.testing.assert_array_equal(result, np.where(inside, row * 60 + column, np.nan))
    with pytest.raises(InputError, match="Use nearest"):
        reproc.regrid(classes, like=blank(target), method="conservative")


@pytest.mark.parametrize("method", ["conservative", "nearest"])
def test_tiles_and_chunks_leave_no_seams(small_tiles, method):
    data, like = showers() + 1, blank(around(STEREO, 1300.0, 90))
    whole = reproc.regrid(data, like=like, method=method).compute()
    small_tiles()
    with nothing_computes():
        tiled = reproc.regrid(data.chunk(time=1, y=17, x=23), like=like, method=method)
    assert tiled["RATE"].data.npartitions > 20
    xr.testing.assert_allclose(tiled, whole, rtol=1e-5)


def test_weights_are_computed_once(monkeypatch):
    calls, real = [], overlap.mesh
    monkeypatch.setattr(overlap, "mesh", lambda *grids: calls.append(1) or real(*grids))
    like = blank(around(STEREO, 3100.0, 20))
    with dask.config.set(scheduler="threads"):
        for data in (showers().chunk(time=1), showers().chunk(y=20)):
            reproc.regrid(data, like=like).compute()
    assert len(calls) == 1


def test_a_global_map_without_time_and_a_global_target():
    world = Grid(LONLAT, -180.0, 90.0, 2.0, 2.0, 180, 90)
    latitudes = frames(np.tile(world.y[:, None], (1, 1, 180)), "RATE", grid=world)
    local = reproc.regrid(latitudes.isel(time=0, drop=True), like=showers())["RATE"]
    assert local.dims == ("y", "x")
    assert float(local.min()) == float(local.max()) == pytest.approx(63)
    spread = reproc.regrid(showers(), like=latitudes, accept=0)["RATE"][0]
    assert spread.dropna("y", how="all").y.values.tolist() == [63]
    assert np.isfinite(spread).sum() <= 2


def test_grids_that_do_not_meet_are_refused():
    with pytest.raises(InputError, match="do not overlap"):
        reproc.regrid(showers(), like=frames(np.zeros((1, 5, 5))))
