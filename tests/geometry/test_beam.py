"""Gate positions, against xradar and wradlib."""

import numpy as np
import pyproj
import pytest

import reproc
from reproc.conventions.polar import sweep_of
from reproc.geometry.beam import beam_above, gate_heights, ground_ranges, points_around
from reproc.geometry.sweep import Sweep
from tests.support.odim_files import write_pvol

GEOD = pyproj.Geod(ellps="WGS84")
pytestmark = pytest.mark.filterwarnings("ignore:xradar. Equal ODIM")


@pytest.mark.parametrize(
    ("version", "rstart", "metres"), [("2.2", 0.0, 0), ("2.2", 1.5, 1500), ("2.4", 1500.0, 1500)]
)
def test_gates_lie_within_50_m_of_xradars_out_to_200_km(tmp_path, version, rstart, metres):
    xradar = pytest.importorskip("xradar")
    options = {"shape": (36, 200), "elevations": [0.5, 4.0], "height": 590.0, "lat": 50.0}
    path = write_pvol(tmp_path / "v.h5", version=version, rstart=rstart, **options)
    theirs = xradar.io.open_odim_datatree(path).xradar.georeference()
    for name, data in reproc.open_odim(path).children.items():
        sweep, peer = sweep_of(data.to_dataset()), theirs[name].to_dataset()
        assert sweep.range[0] == metres + 500
        ours = points_around(sweep.longitude, sweep.latitude, sweep.azimuth, ground_ranges(sweep))
        place = pyproj.Proj(peer.xradar.get_crs())(peer.x.values, peer.y.values, inverse=True)
        assert np.hypot(GEOD.inv(*ours, *place)[2], gate_heights(sweep) - peer.z.values).max() < 50


def test_the_beam_over_a_ground_range_is_wradlibs():
    georef = pytest.importorskip("wradlib.georef")
    sweep, ground = Sweep(10.0, 55.0, 590.0, 2.0, 360, 250, 1000.0), np.array([1e4, 1e5, 2e5])
    slant, height = beam_above(sweep, ground)
    beam = slant, sweep.elevation, sweep.altitude
    np.testing.assert_allclose(georef.bin_altitude(*beam, re=6_371_000), height, atol=1)
    np.testing.assert_allclose(
        georef.site_distance(*beam[:2], height, re=6_371_000), ground, atol=1
    )


def test_xradar_reads_a_corrected_volume(tmp_path):
    xradar = pytest.importorskip("xradar")
    source = write_pvol(tmp_path / "a.h5", [[160, 160, 255]] * 36, rstart=1.5)
    corrected = reproc.correct_attenuation(reproc.open_odim(source), ATT_a=100, ATT_b=1)
    (written,) = reproc.write_odim(corrected, tmp_path / "b.h5")
    tree = xradar.io.open_odim_datatree(written)
    sweeps = [tree[f"sweep_{number}"] for number in range(3)]
    assert [float(sweep.sweep_fixed_angle) for sweep in sweeps] == [0.5, 1.5, 3.0]
    np.testing.assert_array_equal(sweeps[2].DBZH, [[49, 50, np.nan]] * 36)
    np.testing.assert_allclose(sweeps[2].range, [2000, 3000, 4000])
    np.testing.assert_allclose(sweeps[2].azimuth, np.arange(5, 360, 10))
