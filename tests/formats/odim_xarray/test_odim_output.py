from pathlib import Path

import dask
import h5py
import numpy as np
import pyproj
import pytest
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal

import reproc
from reproc.conventions.variables import encoding_attrs, how_attrs, how_of
from reproc.formats.odim_xarray.writing import odim_paths, odim_writes
from reproc.geometry.grid import Grid
from reproc.odim.model import Encoding
from tests.support.datasets import LAEA, frames, nothing_computes
from tests.support.odim_files import write_pvol, write_scan

RAIN = [[[0, 0.123456], [nan, 250.5], [1, 2]]]
RAW = np.arange(36 * 20).reshape(36, 20).astype(np.uint8)


@pytest.fixture
def accumulation():
    grid = Grid(LAEA, -3000.0, 8000.0, 1000.0, 2000.0, 2, 3)
    distance = [[[0, 1500], [nan, 3], [4, 5]]]
    data = frames(RAIN, "ACRR", "2024-06-01T01:00", 3600, grid, distance=distance)
    data["valid_count"] = data["ACRR"].dims, np.array([[[12, 12], [0, 70_000], [1, 1]]], np.uint32)
    data["expected_count"], data["image_count"] = ("time", [12]), ("time", [11])
    how = how_attrs({"zr_a": 200.0, "zr_b": 1.6, "place": "Härnösand", "checked": True})
    data = data.assign_coords(nodes=("time", ["'a','b'"]))
    return data.assign_attrs(product="RR", prodpar="1", **how)


@pytest.fixture
def volume(tmp_path):
    options = {"rstart": 0.5, "how": {"astart": -5.0}, "qind": np.ones(RAW.shape)}
    return reproc.open_odim(write_pvol(tmp_path / "in.h5", {"DBZH": RAW, "TH": RAW}, **options))


@pytest.fixture
def classes():
    data = frames([[[0, 1], [2, nan]]], "CLASS", QIND=[[[0, 0.5], [1, nan]]])
    data["CLASS"].attrs |= {"flag_values": [1, 2], "flag_meanings": "stratiform convective"}
    for name in data:
        data[name].attrs |= how_attrs({"task": "classify", "task_args": "a=1"})
    return data.assign_attrs(object="IMAGE")


def written(data, folder):
    return reproc.write_odim(data, folder / "out.h5")[0]


@pytest.mark.parametrize("product", ["accumulation", "volume", "classes"])
def test_attribute_types_follow_the_strict_rules(product, request, tmp_path):
    with h5py.File(written(request.getfixturevalue(product), tmp_path)) as file:
        names = ["/"]
        file.visit(names.append)
        for member in map(file.get, names):
            for key, value in member.attrs.items():
                stored = member.attrs.get_id(key).get_type()
                assert np.ndim(value) == 0 or key in ("startazA", "stopazA")
                if isinstance(stored, h5py.h5t.TypeStringID):
                    assert not stored.is_variable_str()
                    assert stored.get_strpad() == h5py.h5t.STR_NULLTERM
                    assert stored.get_size() == len(value) + 1
                elif key in ("gain", "offset", "nodata", "undetect", "xscale", "rscale", "prodpar"):
                    assert stored.dtype == np.float64
                else:
                    assert stored.dtype in (np.float64, np.int64)
            if member.name.endswith("/data"):
                assert (member.compression, 1 <= member.compression_opts <= 6) == ("gzip", True)
                image = {"CLASS": b"IMAGE", "IMAGE_VERSION": b"1.2"}
                assert dict(member.attrs) == (image if member.dtype.itemsize == 1 else {})
                codes = {"gain", "offset", "nodata", "undetect"}
                assert codes <= set(member.parent["what"].attrs)
        assert file.attrs["Conventions"] == b"ODIM_H5/V2_3"
        assert set(file["what"].attrs) == {"object", "version", "date", "time", "source"}
        period = {"product", "startdate", "starttime", "enddate", "endtime"}
        assert period <= set(file["dataset1/what"].attrs)


def test_an_accumulation_has_the_cookbooks_metadata(accumulation, tmp_path):
    with h5py.File(written(accumulation, tmp_path)) as file:
        what, how = file["dataset1/what"].attrs, file["how"].attrs
        assert (what["product"], what["prodpar"]) == (b"RR", 1.0)
        assert (what["starttime"], what["endtime"]) == (b"000000", b"010000")
        assert (how["ACCnum"], how["zr_a"], how["zr_b"]) == (11, 200, 1.6)
        assert (how["nodes"], how["checked"]) == (b"'a','b'", b"True")
        distance, counts = file["dataset1/data1/quality1"], file["dataset1/data1/quality2"]
        assert distance["how"].attrs["task"] == b"se.smhi.composite.distance.radar"
        assert distance["data"][0, 1] * distance["what"].attrs["gain"] == 1500
        assert counts["how"].attrs["task"] == b"reproc.valid_count"
        assert_array_equal(counts["data"], accumulation["valid_count"][0])


def test_an_accumulation_comes_back_as_it_was(accumulation, tmp_path):
    back = reproc.open_odim(written(accumulation, tmp_path))
    for name in ("ACRR", "distance", "x", "y", "time", "start_time"):
        assert_array_equal(back[name], accumulation[name])
    assert how_of(back)["place"] == "Härnösand"


@pytest.mark.parametrize("encoding", [None, Encoding("uint16", 0.5, -0.5, 65535, 0)])
def test_pysteps_reads_our_accumulation(accumulation, tmp_path, encoding):
    from pysteps.io.importers import import_odim_hdf5

    rain = np.round(np.float32(RAIN)) if encoding else np.float32(RAIN)
    accumulation["ACRR"] = accumulation["ACRR"].dims, rain, encoding_attrs(encoding)
    read, quality, meta = import_odim_hdf5(written(accumulation, tmp_path), qty="ACRR")
    assert_array_equal(read, rain[0])
    assert quality is None  # neither the distance nor a counter is taken for one
    corners = [meta[key] for key in ("x1", "y1", "x2", "y2", "xpixelsize", "ypixelsize")]
    assert_allclose(corners, [-3000, 2000, -1000, 8000, 1000, 2000], atol=0.01)
    lower_left = pyproj.Proj(LAEA)(-3000, 2000, inverse=True)
    assert (meta["ll_lon"], meta["ll_lat"]) == pytest.approx(lower_left)


@pytest.mark.filterwarnings("ignore:xradar")
def test_xradar_reads_our_volume(volume, tmp_path):
    import xradar

    tree = xradar.io.open_odim_datatree(written(volume, tmp_path))
    assert [float(tree[f"sweep_{n}"]["sweep_fixed_angle"]) for n in range(3)] == [0.5, 1.5, 3]
    sweep = tree["sweep_1"]
    assert_allclose(sweep["azimuth"], np.arange(36) * 10)
    assert_allclose(sweep["range"], 1000 + np.arange(20) * 1000)
    assert_array_equal(sweep["DBZH"], np.where(RAW == 255, nan, RAW / 2 - 32))


def test_a_volume_keeps_its_raw_values_and_omits_absent_sweeps(volume, tmp_path):
    volume["sweep_1"] = volume["sweep_1"].to_dataset().assign_coords(present=("time", [False]))
    with h5py.File(written(volume, tmp_path)) as file:
        assert [file[f"dataset{n}/where"].attrs["elangle"] for n in (1, 2)] == [0.5, 3]
        assert_array_equal(file["dataset2/data2/data"], RAW, strict=True)
        assert file["dataset2/quality1/what"].attrs["quantity"] == b"QIND"
        assert (file["what"].attrs["object"], file["how"].attrs["wavelength"]) == (b"PVOL", 5.3)


def test_one_sweep_is_a_scan_even_far_from_the_radar(tmp_path):
    sweep = reproc.open_odim(write_scan(tmp_path / "in.h5", shape=(4, 90)))["sweep_0"].to_dataset()
    back = reproc.open_odim(written(sweep.isel(range=slice(60, None)), tmp_path))
    assert (back.attrs["object"], back["sweep_0"]["range"][0]) == ("SCAN", 60_500)


def test_classes_have_a_legend_and_their_task(classes, tmp_path):
    with h5py.File(written(classes, tmp_path)) as file:
        legend = file["dataset1/data1/legend"][:]
        assert legend.dtype == np.dtype([("key", "S64"), ("value", "S32")])
        assert legend.tolist() == [(b"stratiform", b"1"), (b"convective", b"2")]
        assert_array_equal(file["dataset1/data1/data"], np.uint8([[0, 1], [2, 255]]), strict=True)
    back = reproc.open_odim(tmp_path / "out.h5")
    assert back["CLASS"].attrs["flag_meanings"] == "stratiform convective"
    assert_array_equal(back["QIND"], classes["QIND"])
    assert how_of(back["CLASS"]) == how_of(back["QIND"]) == {"task": "classify", "task_args": "a=1"}


@pytest.mark.parametrize(
    ("value", "nodata", "dtype"),
    [
        (23.5, 255, "u1"),
        (23.5, None, "u1"),
        (23.6, 255, "f4"),
        (-32, 255, "f4"),  # would be the undetect code
        (95.5, 255, "f4"),  # would be the nodata code
        (95.5, None, "f4"),
        (200, 255, "f4"),
    ],
)
def test_the_files_encoding_is_kept_only_if_nothing_is_lost(tmp_path, value, nodata, dtype):
    data = frames([[[nan, -inf, value]]])
    data["DBZH"].attrs |= encoding_attrs(Encoding("uint8", 0.5, -32, nodata, 0))
    path = written(data, tmp_path)
    assert_array_equal(reproc.open_odim(path)["DBZH"], data["DBZH"])
    with h5py.File(path) as file:
        assert file["dataset1/data1/data"].dtype == dtype


def test_variables_may_be_different_products(tmp_path):
    data = frames([[[30]]], HGHT=[[[9]]]).assign_attrs(product="MAX")
    data["HGHT"].attrs |= {"product": "ETOP", "prodpar": "4"}
    back = reproc.open_odim(written(data, tmp_path))
    assert (back.attrs["product"], back["HGHT"].attrs["product"]) == ("MAX", "ETOP")
    assert back["HGHT"].item() == 9


def test_an_array_of_several_chunks(tmp_path):
    data = frames(np.random.default_rng(0).random((1, 700, 500)), "RATE")
    with h5py.File(written(data.transpose("x", "y", "time"), tmp_path)) as file:
        assert_array_equal(file["dataset1/data1/data"], data["RATE"][0])


@pytest.mark.parametrize("chunks", [None, {"time": 2, "x": 2}])
def test_a_folder_gets_a_file_per_present_frame(tmp_path, chunks):
    data = frames(np.arange(60).reshape(5, 3, 4), first="2024-06-01T23:50")
    data = data.assign_coords(present=("time", [True, False, True, True, True]))
    data = data.assign_attrs(source_id="../ORG:1")
    paths = reproc.write_odim(data.chunk(chunks) if chunks else data, tmp_path)
    assert sorted(map(str, tmp_path.rglob("*.*"))) == paths
    assert [str(Path(path).relative_to(tmp_path)) for path in paths[:2]] == [
        "2024/06/01/ORG_1_COMP_DBZH_20240601T235000Z.h5",
        "2024/06/02/ORG_1_COMP_DBZH_20240602T000000Z.h5",
    ]
    assert odim_paths(data, tmp_path, [1717286400]) == [paths[1]]
    assert [reproc.open_odim(path)["DBZH"][0, 2, 3] for path in paths] == [11, 35, 47, 59]


def test_writes_are_lazy_and_run_on_a_cluster(accumulation, tmp_path, scheduler):
    from distributed import Client

    lazy = accumulation.chunk(x=1).assign_coords(accumulation.coords)
    with nothing_computes():
        writes = odim_writes(lazy, tmp_path)
    assert not list(tmp_path.iterdir())
    with Client(scheduler):
        ((path,),) = dask.compute(*writes)
    assert_array_equal(reproc.open_odim(path)["ACRR"], accumulation["ACRR"])


def test_what_odim_cannot_hold_is_refused(tmp_path):
    data = frames(np.ones((2, 2, 2)))
    with pytest.raises(reproc.InputError, match="holds one time"):
        reproc.write_odim(data, tmp_path / "a.HDF5")
    with pytest.raises(reproc.InputError, match="dimension month"):
        reproc.write_odim(data.expand_dims(month=[1]), tmp_path)
    assert not list(tmp_path.iterdir())
    assert Path(written(data.isel(time=1)["DBZH"], tmp_path)).exists()


def test_urls_are_written_and_read(accumulation):
    (url,) = reproc.write_odim(accumulation, "memory://odim-output/hourly")
    assert url.startswith("memory://odim-output/hourly/2024/06/01/")
    assert_array_equal(reproc.open_odim(url)["ACRR"], accumulation["ACRR"])
    with pytest.raises(reproc.InputError, match="no such file"):
        reproc.open_odim(f"{url}.absent")
