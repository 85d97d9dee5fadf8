"""plot and `reproc plot`, and the geography of every map."""

import io

import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.path import Path
from PIL import Image

import reproc
from reproc.geometry.grid import Grid
from reproc.report.colours import DRY, NODATA
from tests.support.datasets import LAEA, frames
from tests.support.gauges import gauges_at
from tests.support.in_process import invoke
from tests.support.odim_files import write_pvol
from tests.support.rain import Archive, random_codes


def line(figure, name):
    return next(one for one in figure.axes[0].lines if one.get_gid() == name).get_xydata()


def pixels_of(figure):
    figure.savefig(buffer := io.BytesIO(), format="png", dpi="figure")
    image, box = np.array(Image.open(buffer))[::-1, :, :3], figure.axes[0].bbox
    return image[int(box.y0) + 2 : int(box.y1) - 2, int(box.x0) + 2 : int(box.x1) - 2]


GRIDS = [
    Grid(LAEA, 200e3, 100e3, 2e3, 2e3, 100, 100),
    Grid("EPSG:3035", 4520e3, 3670e3, 2e3, 2e3, 100, 100),
    Grid("+proj=longlat +datum=WGS84", 13.2, 56, 0.03, 0.02, 100, 100),
]


@pytest.mark.parametrize("grid", GRIDS, ids=["laea", "epsg", "degrees"])
def test_bornholm_lies_where_it_should(grid):
    figure = reproc.plot(frames(np.zeros((1, 100, 100)), "RATE", grid=grid))
    coasts, unit = line(figure, "coasts"), 1 if grid.crs.is_geographic else 1000
    rings = [
        ring[~np.isnan(ring[:, 0])]
        for ring in np.split(coasts, np.flatnonzero(np.isnan(coasts[:, 0])))
    ]
    islands = [Path(ring) for ring in rings if len(ring) > 3 and (ring[0] == ring[-1]).all()]

    def is_land(lon, lat):
        return any(
            own.contains_point(np.divide(grid.from_lonlat(lon, lat), unit)) for own in islands
        )

    places = (14.9, 55.12), (14.62, 55.12), (15.22, 55.12), (14.9, 55.32), (14.9, 54.96)
    assert [is_land(*place) for place in places] == [True, False, False, False, False]
    labels = dict(
        zip(
            (t.get_text() for t in figure.axes[0].get_xticklabels()),
            figure.axes[0].get_xticks(),
            strict=True,
        )
    )
    assert grid.to_lonlat(labels["15°E"] * unit, grid.south)[0] == pytest.approx(15, abs=1e-3)


@pytest.mark.long
@pytest.mark.parametrize("lazy", [False, True])
def test_a_peak_of_one_pixel_shows_in_a_large_grid(lazy):
    rain = np.zeros((1, 3001, 2903), np.float32)
    rain[0, :500], rain[0, 1234, 2001], rain[0, 2000:2100, :100] = np.nan, 80, 1
    data = frames(
        rain, "RATE", grid=Grid("+proj=laea +lat_0=0 +lon_0=-130", 3e5, 1e5, 10, 10, 2903, 3001)
    )
    figure = reproc.plot(data.chunk(y=700, x=900) if lazy else data)
    image = figure.axes[0].images[0].get_array()
    colours, counts = np.unique(image.reshape(-1, 4), axis=0, return_counts=True)
    assert {NODATA, DRY} < {to_hex(colour / 255) for colour in colours}
    assert (counts.size, counts.min()) == (4, 1)
    assert (pixels_of(figure) == colours[counts.argmin(), :3]).all(axis=2).any()


def test_radars_and_own_shapes_are_marked(tmp_path):
    volume = reproc.open_odim(write_pvol(tmp_path / "v.h5", random_codes((36, 20)), lon=10, lat=55))
    river = '{"type": "LineString", "coordinates": [[10, 55], [10, 55.01]]}'
    (tmp_path / "river.geojson").write_text(river)
    overlay = [tmp_path / "river.geojson", gauges_at([10], [55.02], [[1]])]
    for data in volume, reproc.accumulate(reproc.composite([reproc.ppi(volume)]), cadence="1h"):
        figure = reproc.plot(data, overlay=overlay)
        np.testing.assert_allclose(line(figure, "radars"), [[0, 0]], atol=1e-3)
        np.testing.assert_allclose(line(figure, "own lines")[:2], [[0, 0], [0, 1.113]], atol=1e-3)
        points = [own for own in figure.axes[0].lines if own.get_gid() == "own points"]
        np.testing.assert_allclose(points[1].get_xydata(), [[0, 2.226]], atol=1e-3)


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sources")
    Archive(folder / "odim", [1, 2, 3, 4, 5, 7, 8], shape=(20, 30))
    reproc.index(folder / "odim", cache=folder / "cache")
    hourly = reproc.accumulate(reproc.open_stack(folder / "cache"), accept=0.5).compute()
    hourly.to_zarr(folder / "hourly.zarr", consolidated=False)
    reproc.write_netcdf(hourly, folder / "hourly.nc")
    reproc.write_netcdf(reproc.climatology(hourly, by="hour"), folder / "cycle.nc")
    reproc.write_netcdf(reproc.climatology(hourly), folder / "whole.nc")
    return folder


@pytest.mark.parametrize(
    ("source", "name", "start"),
    [
        ("odim/1.h5", "a.png", b"\x89PNG"),
        ("cache", "a.svg", b"<?xml"),
        ("hourly.zarr", "a.pdf", b"%PDF"),
        ("hourly.nc", "a.gif", b"GIF8"),
        ("cycle.nc", "a.png", b"\x89PNG"),
        ("whole.nc", "a.PNG", b"\x89PNG"),
    ],
)
def test_the_command_takes_each_source_and_format(sources, tmp_path, source, name, start):
    invoke("plot", sources / source, "-o", tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)


def test_times_groups_and_a_gif_that_keeps_its_pace(sources, tmp_path):
    figure = reproc.plot(sources / "cache", time="2024-06-01T00:30", bbox=[10, 54.9, 10.2, 55])
    assert figure.axes[0].get_title() == "2024-06-01 00:30 UTC"
    cycle = reproc.climatology(reproc.open_dataset(sources / "hourly.nc"), by="hour")
    assert [axes.get_title() for axes in reproc.plot(cycle).axes] == ["00–01 UTC", "01–02 UTC", ""]
    assert (
        reproc.plot(cycle, select={"hour": 1}, quantity="mean").axes[0].get_title() == "01–02 UTC"
    )
    invoke("plot", sources / "cache", "-o", tmp_path / "a.gif", "--start", "2024-06-01T01:00")
    assert Image.open(tmp_path / "a.gif").n_frames == 5


@pytest.mark.parametrize("by", [None, "hour", ["year", "season"]], ids=str)
def test_a_climatology_has_the_same_titles_from_netcdf(sources, tmp_path, by):
    made = reproc.climatology(reproc.open_dataset(sources / "hourly.nc"), by=by, accept=0)
    reproc.write_netcdf(made, tmp_path / "c.nc")
    stored, direct = (reproc.plot(one, quantity="mean") for one in (tmp_path / "c.nc", made))
    assert [axes.get_title() for axes in stored.axes] == [axes.get_title() for axes in direct.axes]
    assert "2024-06-01" not in stored.axes[0].get_title()


def test_mistakes_name_their_remedy(sources, tmp_path):
    for arguments, cause in (
        (
            (sources / "cache", "-o", tmp_path / "a.png", "--time", "2024-07-01"),
            "nearest is 2024-06",
        ),
        ((sources, "-o", tmp_path / "a.png"), "Name one of its results: cycle.nc"),
        ((sources / "cache", "-o", tmp_path / "a.jpg"), "must end in .png"),
        ((sources / "cycle.nc", "-o", tmp_path / "a.png", "--select", "hour=7"), "only 0, 1"),
    ):
        with pytest.raises(reproc.InputError, match=cause):
            invoke("plot", *arguments)
    assert not list(tmp_path.iterdir())
