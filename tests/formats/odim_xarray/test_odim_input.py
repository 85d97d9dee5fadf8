import warnings

import numpy as np
import pytest
from numpy import inf, nan
from numpy.testing import assert_array_equal

import reproc
from reproc.conventions.variables import how_of
from tests.support.odim_files import comp_bytes, put, write_comp, write_pvol, write_scan
from tests.support.odim_reading import edited

RAW = np.array([[0, 111], [255, 64]], np.uint8)


def test_an_image_is_a_dataset_of_physical_values(tmp_path):
    path = write_comp(
        tmp_path / "a.h5",
        {"DBZH": RAW, "RATE": RAW},
        origin=(5000, 9000),
        distance=[[0, 1], [2, 3]],
        how={"nodes": "a,b"},
        attrs={"dataset1/data1/how/task": "filter"},
    )
    with warnings.catch_warnings(action="error"):
        data = reproc.open_odim(path)
    assert_array_equal(data["DBZH"], [[[-inf, 23.5], [nan, 0]]])
    assert_array_equal(data["RATE"], [[[0, 23.5], [nan, 0]]])
    assert_array_equal(data["distance"], [[[0, 1000], [2000, 3000]]])
    assert (list(data["x"]), list(data["y"])) == ([5500, 6500], [8500, 7500])
    assert data["time"] == np.datetime64("2024-06-01T00:05")
    assert (data["DBZH"].dims, data["DBZH"].dtype) == (("time", "y", "x"), np.float32)
    assert (how_of(data), how_of(data["DBZH"])) == ({"nodes": "a,b"}, {"task": "filter"})
    assert list(reproc.open_odim(path, quantity="rate")) == ["RATE", "distance"]
    with pytest.raises(reproc.InputError, match="no TH, only DBZH, RATE"):
        reproc.open_odim(path, quantity="TH")


def test_a_sum_has_its_start_and_repairs_are_warnings(tmp_path):
    path = write_comp(tmp_path / "a.h5", quantity="ACRR", start="2024-06-01T00:01")
    with pytest.warns(reproc.ReprocWarning, match=r"a\.h5: .*made whole"):
        assert reproc.open_odim(path)["start_time"] == np.datetime64("2024-06-01T00:00")


@pytest.mark.parametrize("prodpar", [1000.0, 2000.0])
def test_a_second_field_of_a_quantity_can_be_chosen(tmp_path, prodpar):
    def add(file):
        file.copy("dataset1", "dataset2")
        put(file, "dataset2/what", {"prodpar": prodpar})
        file["dataset2/data1/data"][:] = 84

    path = tmp_path / "a.h5"
    path.write_bytes(edited(comp_bytes([[74]], product="CAPPI", prodpar=1000.0), add))
    with pytest.warns(reproc.ReprocWarning, match="`variant` chooses another"):
        assert [reproc.open_odim(path, variant=n)["DBZH"].item() for n in (1, 2)] == [5, 10]
    with pytest.raises(reproc.InputError, match="no variant 3"):
        reproc.open_odim(path, variant=3)


def test_a_volume_is_a_tree_by_rising_elevation(tmp_path):
    raw = [np.full((4, 3), code, np.uint8) for code in (70, 80, 90)]
    broken = {"dataset3/how/malfunc": "True"}
    path = write_pvol(tmp_path / "v.h5", raw, elevations=[3, 0.5, 1.5], rstart=1.0, attrs=broken)
    with pytest.warns(reproc.ReprocWarning, match="dataset3.*malfunction"):
        tree = reproc.open_odim(path)
    sweeps = [tree[f"sweep_{number}"] for number in range(3)]
    assert [float(sweep["sweep_fixed_angle"]) for sweep in sweeps] == [0.5, 1.5, 3]
    assert_array_equal([sweep["DBZH"][0, 0, 0] for sweep in sweeps], [8, nan, 3])
    assert [sweep["present"].item() for sweep in sweeps] == [True, False, True]
    assert list(sweeps[0]["range"]) == [1500, 2500, 3500]
    assert list(sweeps[0]["azimuth"]) == [45, 135, 225, 315]
    assert (tree.attrs["source_id"], sweeps[0].attrs["wavelength"]) == ("test", 5.3)


def test_a_scan_without_a_time_opens_with_a_warning(tmp_path):
    with pytest.warns(reproc.ReprocWarning, match="no date and time"):
        assert list(reproc.open_odim(write_scan(tmp_path / "s.h5", time=None))) == ["sweep_0"]


def test_a_forecast_is_refused(tmp_path):
    with pytest.raises(reproc.InputError, match=r"a\.h5: it is a forecast"):
        reproc.open_odim(write_comp(tmp_path / "a.h5", how={"simulated": "True"}))
