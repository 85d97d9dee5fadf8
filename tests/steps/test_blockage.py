"""correct_blockage, behind a made-up ridge and in the Ardennes."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import reproc
from reproc.conventions import polar
from reproc.conventions.timeline import time_coords
from reproc.conventions.variables import how_attrs, variable
from reproc.geometry.sweep import Sweep
from tests.support.datasets import nothing_computes

rasterio = pytest.importorskip("rasterio")
pytestmark = pytest.mark.filterwarnings("error::reproc.ReprocWarning")
AROUND = "+proj=aeqd +lat_0=50 +lon_0=7 +ellps=WGS84"


def radar(longitude=7.0, dbz=30.0, name="xxone"):
    """A level beam of 1° from 500 m, out to 40 km."""
    values = np.full((1, 72, 80), dbz, np.float32)
    values[0, :, -1] = -np.inf
    attrs = {"source_id": name, **how_attrs({"beamwidth": 1.0})}
    coords = {
        **time_coords([0]),
        **polar.sweep_coords(Sweep(longitude, 50, 500, 0, 72, 80, 500, 0, -2.5)),
    }
    return polar.volume(
        [xr.Dataset({"DBZH": variable("DBZH", polar.DIMS, values)}, coords, attrs)], attrs
    )


def write_ridge(folder, height, columns=(0, 1000)):
    """From north to south, between 10 and 10.5 km east of the radar. Each tile has some columns."""
    terrain = np.zeros((1000, 1000), np.float32)
    terrain[:, 600:605] = height
    for left, right in pairwise(columns):
        where = {
            "crs": AROUND,
            "transform": rasterio.Affine(100, 0, 100 * left - 5e4, 0, -100, 5e4),
        }
        with rasterio.open(
            folder / f"{left}.tif", "w", "GTiff", right - left, 1000, 1, dtype="float32", **where
        ) as file:
            file.write(terrain[:, left:right], 1)
    return folder / "*.tif"


CENTRE = 500 + 10250**2 / (2 * 8494667)  # of the beam, over the ridge
RADIUS = 10250 * np.radians(0.5)


@pytest.mark.parametrize("columns", [(0, 1000), (0, 602, 603, 1000)], ids=["one file", "tiles"])
@pytest.mark.parametrize(("up", "share"), [(-0.5, 0.1955), (0, 0.5), (0.5, 0.8045)])
def test_behind_a_ridge(tmp_path, columns, up, share):
    with nothing_computes():
        volume = reproc.correct_blockage(
            radar(), terrain=write_ridge(tmp_path, CENTRE + up * RADIUS, columns)
        )
    sweep = polar.sweeps_of(volume)[0].isel(time=0).compute()
    east, west = sweep.sel(azimuth=90), sweep.sel(azimuth=270)
    np.testing.assert_allclose(east["BLOCKAGE"], [0] * 20 + [share] * 60, atol=2e-3)
    behind = [30 - 10 * np.log10(1 - share), -np.inf] if share < 0.7 else [np.nan] * 2
    np.testing.assert_allclose(east["DBZH"][[19, 50, -1]], [30, *behind], atol=0.02)
    assert east["QIND"][50] == pytest.approx((1 - share) * (share < 0.7), abs=2e-3)
    assert (west["DBZH"][50], west["QIND"][50], west["BLOCKAGE"].max()) == (30, 1, 0)


def test_a_composite_by_quality_prefers_the_radar_that_sees(tmp_path):
    terrain, radars = write_ridge(tmp_path, CENTRE), [radar(), radar(7.6, 20, "xxtwo")]
    with pytest.warns(reproc.ReprocWarning, match=r"covers [56]\d % of the gates of xxtwo"):
        volumes = [reproc.correct_blockage(own, terrain=terrain) for own in radars]
    grid = {"projection": AROUND, "pixel_size": 1000, "extent": [0, -1000, 20000, 1000]}
    merged = reproc.composite([reproc.ppi(own, grid=grid) for own in volumes], method="quality")
    np.testing.assert_allclose(merged["DBZH"][0, 0, [2, 15]], [30, 20], atol=1e-3)
    with pytest.raises(reproc.InputError, match="already"):
        reproc.correct_blockage(volumes[0], terrain=terrain)


def test_helchteren(samples):
    volume = reproc.open_odim(samples / "volumes-belgium/behel.pvol.hdf", quantity="DBZH")
    with pytest.warns(reproc.ReprocWarning, match="WGS 84|terrain covers"):
        corrected = reproc.correct_blockage(volume, terrain=samples / "terrain/bonn_gtopo.tif")
    lowest = min(polar.sweeps_of(corrected), key=lambda sweep: float(sweep["sweep_fixed_angle"]))
    expected = pd.read_csv(samples / "terrain/expected_behel.csv")
    np.testing.assert_allclose(lowest["azimuth"], expected["azimuth"], atol=0.1)
    np.testing.assert_allclose(lowest["BLOCKAGE"][0, :, -1], expected["cbb_last_gate"], atol=0.01)
