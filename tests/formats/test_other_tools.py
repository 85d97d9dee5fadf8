"""Our outputs in GDAL, rasterio, CDO, xradar and tensorstore."""

import json
import shutil
import subprocess

import numpy as np
import pyproj
import pytest
import xarray as xr

import reproc
from reproc.geometry.grid import Grid
from tests.support.campaigns import Project, computed, snapshot
from tests.support.cdo import cdo
from tests.support.datasets import frames
from tests.support.odim_files import write_pvol
from tests.support.rain import MIDNIGHT, Archive, random_codes

rasterio = pytest.importorskip("rasterio")
LON, LAT = 5.1, 52.2
PROJECTIONS = {
    "around a radar": "+proj=aeqd +lat_0=51 +lon_0=4 +ellps=WGS84 +units=m",
    "equal area": "EPSG:3035",
    "stereographic on a sphere": "+proj=stere +lat_0=90 +lat_ts=60 +lon_0=10 +R=6370040",
    "another datum": "EPSG:28992",
    "degrees": "+proj=longlat +datum=WGS84",
}


def gdal(*words):
    if not shutil.which(words[0]):
        pytest.skip(f"{words[0]} is not installed")
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, check=True)
    assert "ERROR" not in done.stderr
    return done.stdout


def numbered(projection):
    """The known place lies in the middle of pixel 23, and pixel 0 is nodata."""
    x, y = pyproj.Transformer.from_crs(4326, projection, always_xy=True).transform(LON, LAT)
    size = 0.01 if abs(x) < 180 else 1000
    values = np.arange(60.0).reshape(1, 6, 10)
    values[0, 0, 0] = np.nan
    return frames(
        values, "ACRR", grid=Grid(projection, x - 3.5 * size, y + 2.5 * size, size, size, 10, 6)
    )


@pytest.mark.parametrize("form", ["tif", "nc"])
@pytest.mark.parametrize("projection", PROJECTIONS.values(), ids=PROJECTIONS)
def test_gdal_and_rasterio_find_the_value_at_a_known_place(tmp_path, projection, form):
    path = tmp_path / f"rain.{form}"
    (reproc.write_geotiff if form == "tif" else reproc.write_netcdf)(numbered(projection), path)
    source = path if form == "tif" else f"NETCDF:{path}:ACRR"
    with rasterio.open(source) as file:
        place = pyproj.Transformer.from_crs(4326, file.crs, always_xy=True).transform(LON, LAT)
        assert (next(file.sample([place]))[0], file.read(1, masked=True).count()) == (23, 59)
    (band,) = json.loads(gdal("gdalinfo", "-json", source))["bands"]
    assert (band["unit"], str(band["noDataValue"]).lower()) == ("mm", "nan")
    box = LON - 1e-3, LAT - 1e-3, LON + 1e-3, LAT + 1e-3
    gdal("gdalwarp", "-t_srs", "EPSG:4326", "-te", *box, "-ts", 1, 1, source, tmp_path / "one.tif")
    with rasterio.open(tmp_path / "one.tif") as file:
        assert file.read(1).item() == 23


GEOTIFFS = """\
inputs:
  radar: {archive: odim}
undetect: -30
steps:
  hourly: {use: accumulate, input: radar}
  cycle: {use: climatology, input: hourly, by: hour, statistics: [maximum, count], thresholds: 0.5}
outputs: {radar: [geotiff, netcdf], hourly: [geotiff, zarr], cycle: [geotiff]}
"""


@pytest.mark.long
def test_a_campaign_writes_series_and_climatologies_as_geotiff(tmp_path):
    archive, project = (
        Archive(tmp_path / "odim", range(1, 9), shape=(600, 8)),
        Project(tmp_path, GEOTIFFS),
    )
    project.run()
    before = snapshot(project.out / "hourly-geotiff")
    archive.write(7, seed=1)
    assert computed(project.run())["hourly"] == 1
    assert len(snapshot(project.out / "hourly-geotiff").items() - before.items()) == 1
    sums = archive.sums([1, 2])
    with rasterio.open(project.out / "hourly-geotiff/2024/06/01/ACRR_20240601T020000Z.tif") as file:
        assert (file.descriptions, file.units[0]) == (("ACRR", "valid_count", "wet_count"), "mm")
        assert (file.tags()["start_time"], file.overviews(1)) == ("2024-06-01T01:00Z", [2])
        assert file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        np.testing.assert_allclose(file.read(1), sums[1], rtol=1e-6)
    with rasterio.open(project.out / "cycle.tif") as file:
        assert file.descriptions[:3] == (
            "maximum hour=0",
            "maximum hour=1",
            "count hour=0 threshold=0.5",
        )
        np.testing.assert_allclose(file.read([1, 2]), sums, rtol=1e-6)
    with rasterio.open(next(project.out.glob("radar-geotiff/*/*/*/*001500Z.tif"))) as file:
        assert np.array_equal(file.read(1) == -30, archive.codes[1] == 0)
    assert xr.load_dataset(project.out / "radar.nc")["DBZH"].min() == -30


def test_a_finite_undetect_gives_cdo_a_mean_and_comes_back(tmp_path):
    data, path = frames([[[-np.inf, 10], [np.nan, 40]]]), tmp_path / "dbz.nc"
    reproc.write_netcdf(data, path, undetect=-32)
    for opened in reproc.open_dataset(path), xr.open_dataset(path):
        np.testing.assert_array_equal(
            reproc.rain_rate(opened)["RATE"], reproc.rain_rate(data)["RATE"]
        )
    mean = cdo("output", "-fldmean,weights=false", "-selname,DBZH", path)
    assert float(mean) == pytest.approx(6)
    assert "STATISTICS_MEAN=6" in gdal("gdalinfo", "-stats", f"NETCDF:{path}:DBZH")


VOLUMES = """\
inputs:
  radar: {archive: odim}
steps:
  lowest: {use: ppi, input: radar, grid: radar}
  mosaic: {use: composite, input: lowest}
outputs: {mosaic: zarr}
"""


@pytest.mark.long
def test_tensorstore_opens_every_array_and_the_radars_names_come_back(tmp_path):
    tensorstore = pytest.importorskip("tensorstore")
    for n, (name, minutes) in enumerate([("west", 5), ("west", 10), ("east", 10)]):
        site = {"source": f"NOD:{name}", "lon": 10 + (name == "east") / 10}
        write_pvol(
            tmp_path / f"odim/{n}.h5", random_codes((36, 20)), time=MIDNIGHT + 60 * minutes, **site
        )
    project = Project(tmp_path, VOLUMES)
    project.run()
    mosaic = project.load("mosaic")
    for name in mosaic.variables:
        spec = {"driver": "zarr3", "kvstore": f"file://{project.out}/mosaic.zarr/{name}"}
        assert tensorstore.open(spec).result().read().result().shape == mosaic[name].shape
    assert mosaic["nodes"].values.tolist() == [[0, 1], [1, 1]]
    assert reproc.rain_rate(mosaic)["nodes"].values.tolist() == ["'west'", "'east', 'west'"]


def test_xradar_georeferences_a_volume_and_its_netcdf(tmp_path):
    pytest.importorskip("xradar")
    volume = reproc.open_odim(
        write_pvol(tmp_path / "v.h5", random_codes((36, 20)), elevations=[30])
    )
    reproc.write_netcdf(volume, tmp_path / "v.nc")
    for tree in volume, xr.open_datatree(tmp_path / "v.nc"):
        sweep = tree.xradar.georeference()["sweep_0"]
        np.testing.assert_allclose(sweep["z"][0] - sweep["altitude"], sweep["range"] / 2, rtol=0.01)
