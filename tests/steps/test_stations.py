"""extract, and the steps that take series at stations as they take maps."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import reproc
from reproc.conventions.cartesian import grid_of
from reproc.geometry.grid import Grid
from tests.support.datasets import LAEA, frames, nothing_computes
from tests.support.gauges import gauges_at, gauges_on

pytestmark = pytest.mark.filterwarnings("error::reproc.ReprocWarning")
NAN = np.nan


def ramp(hours=2):
    values = np.arange(hours * 16.0).reshape(hours, 4, 4)
    values[:, 0, 0] = NAN
    return frames(values, "ACRR", "2024-06-01T01:00", 3600).chunk(y=3, x=1)


def box(west, north, east, south):
    """In pixels of `ramp`."""
    corners = [(west, north), (east, north), (east, south), (west, south), (west, north)]
    return [[1000.0 * x, -1000.0 * y] for x, y in corners]


def write_shapes(path, geometries, **fields):
    features = [
        {"type": "Feature", "geometry": own, "properties": {k: v[n] for k, v in fields.items()}}
        for n, own in enumerate(geometries)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def polygons(*rings):
    return [{"type": "Polygon", "coordinates": own} for own in rings]


def test_points_take_their_pixel_from_stations_a_table_or_shapes(tmp_path):
    maps = ramp()
    at = gauges_on(maps, [0, 1, 3], [0, 2, 3], np.zeros((1, 3)))
    table = pd.DataFrame({"name": list("abc"), "lon": at["longitude"], "lat": at["latitude"]})
    table.to_csv(tmp_path / "points.csv", index=False)
    points = [
        {"type": "Point", "coordinates": own} for own in table[["lon", "lat"]].values.tolist()
    ]
    sources = [at, tmp_path / "points.csv", write_shapes(tmp_path / "points.geojson", points)]
    for source, names in zip(sources, (["g0", "g1", "g2"], list("abc"), [0, 1, 2]), strict=True):
        with nothing_computes():
            series = reproc.extract(maps, at=source)
        assert (series["ACRR"].dims, series["station"].values.tolist()) == (
            ("time", "station"),
            names,
        )
        np.testing.assert_array_equal(series["ACRR"], [[NAN, 6, 15], [NAN, 22, 31]])


def test_polygons_give_weighted_means_and_their_valid_share(tmp_path):
    shapes = polygons(
        [box(1.5, 1, 3, 2)],  # half of 5, and 6
        [box(0, 0, 2, 1)],  # nodata, and 1
        [box(3, 3, 6, 4)],  # 15, and two pixels off the grid
        [box(1, 1, 4, 4), box(2, 2, 3, 3)],  # around 10
        [box(2.2, 2.2, 2.3, 2.3)],
        [box(7, 7, 8, 8)],
    )
    path = write_shapes(tmp_path / "a.geojson", shapes, basin=list("abcdef"))
    with pytest.warns(reproc.ReprocWarning, match="1 polygon: f"):
        series = reproc.extract(ramp(1), at=path, crs=LAEA, id="basin").isel(time=0)
    np.testing.assert_allclose(series["ACRR"], [17 / 3, 1, NAN, 10, 10, NAN], rtol=1e-5)
    np.testing.assert_allclose(series["valid_share"], [1, 0.5, 1 / 3, 1, 1, 0], atol=1e-5)


def test_reflectivity_is_averaged_in_z_and_pixels_in_degrees_by_their_area(tmp_path):
    path = write_shapes(tmp_path / "a.geojson", polygons([box(0, 0, 2, 1)]))
    mean = reproc.extract(frames([[[-np.inf, 30]]]), at=path, crs=LAEA)["DBZH"]
    np.testing.assert_allclose(mean, [[30 - 10 * np.log10(2)]], rtol=1e-5)
    grid = Grid("+proj=longlat +datum=WGS84", 340, 90, 10, 60, 1, 2)
    ring = [[-20, 90], [-10, 90], [-10, -30], [-20, -30], [-20, 90]]
    path = write_shapes(tmp_path / "b.geojson", polygons([ring]))
    mean = reproc.extract(frames([[[3], [0]]], "RATE", grid=grid), at=path)["RATE"]
    np.testing.assert_allclose(mean, [[1]], rtol=1e-5)  # cos 60° against cos 0°


def test_layers_and_mistakes(tmp_path):
    pyogrio, shapely = map(pytest.importorskip, ("pyogrio", "shapely"))
    path = tmp_path / "basins.gpkg"
    for layer, west in ("left", 1), ("right", 2):
        packed = np.array([shapely.Polygon(box(west, 1, west + 1, 2)).wkb], object)
        pyogrio.raw.write(path, packed, [], [], layer=layer, geometry_type="Polygon", crs=LAEA)
    assert reproc.extract(ramp(1), at=path, layer="right")["ACRR"].values == pytest.approx(6)
    with pytest.raises(reproc.InputError, match=r"basins.gpkg.*`layer`: left, right"):
        reproc.extract(ramp(), at=path)
    with pytest.raises(reproc.InputError, match="no field name"):
        reproc.extract(ramp(), at=path, layer="left", id="name")
    with pytest.raises(reproc.InputError, match=r"not in degrees.*`crs`"):
        reproc.extract(ramp(), at=write_shapes(tmp_path / "m.json", polygons([box(1, 1, 2, 2)])))


def test_the_freiberger_mulde_and_the_agger(samples, tmp_path):
    reproc.index(samples / "gauges-dwd/odim", cache=tmp_path)
    hour = reproc.accumulate(reproc.open_stack(tmp_path), start_hour="00:50").compute()
    folder = samples / "catchments"
    means = reproc.extract(hour, at=folder / "freiberger_mulde.shp")["ACRR"][0]
    expected = pd.read_csv(folder / "expected_freiberger_mulde.csv")
    np.testing.assert_allclose(
        means.sel(station=expected["id"].values), expected["mean"], atol=0.02
    )
    with pytest.raises(reproc.InputError, match="`crs`"):
        reproc.extract(hour, at=folder / "agger_merge.shp")
    shp = reproc.extract(hour, at=folder / "agger_merge.shp", crs="EPSG:31466")
    geojson = reproc.extract(hour, at=folder / "agger_merge.geojson")
    np.testing.assert_allclose(shp["longitude"], geojson["longitude"], atol=1e-4)


def test_accumulate_and_climatology_give_at_stations_what_they_give_on_maps():
    rain = np.random.default_rng(0).gamma(0.3, 2, (24 * 70, 2, 3))
    rain[100:130, 1, 1] = NAN
    maps = frames(rain, "ACRR", "2024-01-01T01:00", 3600)
    at = gauges_on(maps, [0, 1], [2, 1], np.zeros((1, 2)))
    for step, options in (
        (reproc.accumulate, {"window": "1d"}),
        (reproc.accumulate, {"window": "3h", "every": "1h"}),
        (reproc.climatology, {"by": "month", "thresholds": [1], "accept": 0.9}),
        (reproc.rain_rate, {}),
    ):
        first = reproc.extract(step(maps, **options), at=at).compute()
        xr.testing.assert_allclose(step(reproc.extract(maps, at=at), **options)[list(first)], first)


def test_scores_at_gauges_pooled_by_station_and_by_hour():
    maps = ramp()
    halves = [[3, 7], [4, 7], [11, NAN], [9, 20]]  # the radar has 6 and 15, then 22 and 31
    gauges = gauges_on(maps, [1, 3], [2, 3], halves, first="2024-06-01T00:30", seconds=1800)
    for data in maps, reproc.extract(maps, at=gauges).isel(station=[1, 0]):
        pooled = reproc.verify(data, reference=gauges)
        assert (pooled["n"], pooled["bias"], pooled["mae"]) == pytest.approx((3, 2 / 3, 4 / 3))
        each = reproc.verify(data, reference=gauges, by="station")
        assert each["bias"].to_series().to_dict() == {"g0": 0.5, "g1": 1}
        assert reproc.verify(data, reference=gauges, by="hour")["n"].values.tolist() == [2, 1]


def test_periods_that_do_not_match_are_refused_with_the_remedy():
    maps = ramp(30)
    days = gauges_on(maps, [1], [1], [[5]], first="2024-06-02T06:00", seconds=86400)
    with pytest.raises(reproc.InputError, match="`window: 1d` and `start_hour: 06:00`"):
        reproc.verify(maps, reference=days)
    with pytest.raises(reproc.InputError, match=r"across the border.*`start_hour: 06:00`"):
        reproc.verify(reproc.accumulate(maps, window="1d"), reference=days)
    assert (
        reproc.verify(reproc.accumulate(maps, window="1d", start_hour=6), reference=days)["n"] == 1
    )


def test_scoring_at_the_gauges_that_were_used_warns():
    maps = ramp()
    used = gauges_on(maps, [1, 2, 3], [1, 2, 3], np.ones((2, 3)))
    adjusted = reproc.accumulate(reproc.adjust(maps, gauges=used), window="2h")
    for data in adjusted, reproc.extract(adjusted, at=used):
        with pytest.warns(reproc.ReprocWarning, match=r"3 gauges.*flatters.*cross_validate"):
            reproc.verify(data, reference=used)
    grid = grid_of(maps)
    others = gauges_at(*grid.to_lonlat(grid.x[[0]], grid.y[[3]]), np.ones((2, 1)))
    assert reproc.verify(adjusted, reference=others)["n"] == 1
    assert reproc.verify(reproc.cross_validate(maps, gauges=used), reference=used)["n"] == 6
